import gc
import os
import shutil

# Before JAX starts. The sharding tests use these devices, and all others only the first.
os.environ["JAX_NUM_CPU_DEVICES"] = "3"
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores, and idle threads spin.
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

from csva.loops.versions import compiler_version

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000, 20, 100)  # JAX's tracing makes many objects, and little garbage.


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Equations and XLA's programs are kept in pytest's cache, never in the user's.

    Workers, the processes that tests start and later runs all share them. `--cache-clear` starts
    afresh, and so does a change to the compiler.
    """
    if hasattr(config, "workerinput"):  # It has inherited the variables.
        return
    if config.option.markexpr == "gpu":
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # The workers share the card.
    else:
        os.environ["JAX_PLATFORMS"] = "cpu"
    caches = config.cache.mkdir("csva")
    for stale in set(caches.iterdir()) - {caches / compiler_version()}:
        shutil.rmtree(stale)
    os.environ["CSVA_CACHE_DIR"] = str(caches / compiler_version())
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(config.cache.mkdir("jax"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The default selection leaves out the slow tests, and so must leave out the long ones."""
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker("slow")


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CSVA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"
