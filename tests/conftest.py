import os

# Before JAX starts. The sharding tests use these devices, and all others only the first.
os.environ["JAX_NUM_CPU_DEVICES"] = "3"
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory, worker_id):
    """One cache for the whole run, which its workers share, and never the user's."""
    base = tmp_path_factory.getbasetemp()
    os.environ["CSVA_CACHE_DIR"] = str((base if worker_id == "master" else base.parent) / "cache")


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CSVA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"
