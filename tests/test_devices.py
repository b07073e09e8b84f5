"""The kernel in all its forms, on several devices and in several processes."""

import gc
import json
import os
import signal
import socket
from contextlib import contextmanager
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva_kernels import chunks
from csva_kernels.jitting import jit
from csva_kernels.master.replicas import Replicas
from csva_kernels.placement import Placement
from harness import finish, start, wait_until


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize(("devices", "stream"), [(1, False), (1, True), (3, False)])
def test_the_kernel_equals_a_plain_sum(packed, devices, stream, monkeypatch):
    monkeypatch.setattr(chunks, "PAGE", 16)
    monkeypatch.setattr(chunks, "SEGMENT", 20)
    random = np.random.default_rng(1)
    columns, classes = (random.integers(0, n, (101, 8), np.uint32) for n in (40, 5))
    rows, monomials = (
        np.sort(random.integers(0, 30, 101, np.int32)),
        random.integers(0, 30, (10, 3), np.int32),
    )
    owners, coefficients = random.integers(0, 2, 5, np.int32), random.normal(size=5)
    coefficients[0] = 0  # The padding's class.
    state, c = random.normal(size=30), random.normal(size=2)
    terms = (c[owners] * coefficients)[classes] * np.append(state, state[monomials].prod(axis=1))[
        columns
    ]
    stored = (columns | classes << 6, None) if packed else (columns, classes.astype(np.uint16))
    with jax.enable_x64(True):
        flow = chunks.sparse_flow(
            *stored, rows, owners, coefficients, monomials, 6, Placement.on(devices), stream
        )
        found = jax.jit(lambda *arguments: flow(*arguments))(state, c)
    assert all(len(segment.rows) <= 20 * devices for segment in flow.segments)
    assert_allclose(found, np.bincount(rows, terms.sum(axis=1), 30), atol=1e-12)


def one_term(column, row=0):
    """state -> [the state's entry `column`, 0]."""
    terms, rows = np.array([[column | 1 << 6]], np.uint32), np.array([row], np.int32)
    tables = np.zeros(2, np.int32), np.array([0, 1], np.float32), np.zeros((1, 3), np.int32)
    return chunks.sparse_flow(terms, None, rows, *tables, 6, Placement.on(1), stream=True)


def test_streams_share_their_compiled_code_and_need_no_cpu_device(monkeypatch):
    def no_cpu(*_, backend=None, **__):
        assert backend != "cpu"
        return jax.devices()

    monkeypatch.setattr("jax._src.xla_bridge.local_devices", no_cpu)
    traced, before = [], set(chunks._streamed)
    apply = jit(lambda flow: traced.append(1) or flow(jnp.array([5.0, 7.0]), jnp.ones(1)))
    assert [float(apply(one_term(column))[0]) for column in (0, 1)] == [5, 7]
    assert len(traced) == 1
    gc.collect()
    assert set(chunks._streamed) <= before


def test_replicas_run_on_the_default_device():
    with jax.default_device(jax.devices()[1]):
        assert Replicas(1, 1).devices == [jax.devices()[1]]
    assert Replicas(2, 1).devices == jax.devices()[:2]


def test_a_device_without_memory_statistics_has_a_stated_size(monkeypatch, caplog):
    """As under XLA's platform allocator."""
    silent = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    monkeypatch.setattr("csva_kernels.placement.default_device", lambda: silent)
    assert Placement.on(1).capacity() == 16e9
    assert "CSVA_DEVICE_MEMORY_GB" in caplog.text
    monkeypatch.setenv("CSVA_DEVICE_MEMORY_GB", "80")
    assert Placement.on(1).capacity() == 80e9


def test_an_index_never_wraps():
    with jax.enable_x64(False):
        assert Placement.on(1).replicate(np.array([2**31 - 1]))[0] == 2**31 - 1
        with pytest.raises(MemoryError, match="64 bits"):
            Placement.on(1).replicate(np.array([2**31]))
    with pytest.raises(MemoryError, match="entries"):
        one_term(0, row=2**31 - 1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"devices": 3}, {"stream": True}])
def test_sharded_and_streamed_scans_equal_the_plain_one(options):
    system = csva.build("QCD2h", 4, 12, fermion_generators=1, fermion_observables=8)
    plain, other = (system.scan([4, 3], spectrum="A1+", **o).to_pandas() for o in ({}, options))
    assert_allclose(
        other.drop(columns="warnings"), plain.drop(columns="warnings"), rtol=1e-12, atol=1e-12
    )


@contextmanager
def two_processes(line, firsts=(None, None)):
    """On a loopback port, and with no launcher for JAX to ask."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    foreign = ("proxy", "slurm", "ompi")
    direct = {k: v for k, v in os.environ.items() if not any(f in k.lower() for f in foreign)}
    direct |= {"JAX_NUM_CPU_DEVICES": "1", "JAX_COORDINATOR_BIND_ADDRESS": address}
    processes = [
        start(f"{line} --distributed {address},{rank},2", first, env=direct)
        for rank, first in enumerate(firsts)
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()


deadlocks = pytest.mark.xfail(
    jax.__version_info__ >= (0, 12), run=False, reason="JAX 0.12.1 hangs in the first step"
)


def preparing(code):
    return (
        "import csva, os, time; from csva.loops.representation import LoopList;"
        f" LoopList.prepare = lambda _: {code}"
    )


@pytest.mark.slow
def test_an_error_in_one_process_ends_both():
    with two_processes("run YM1e", (preparing("csva.load('absent.h5')"), None)) as processes:
        assert all("no result file absent.h5" in finish(p, 2)[1] for p in processes)


@pytest.mark.slow
def test_sigterm_ends_a_process_that_waits_for_another(tmp_path):
    busy = preparing(f"(os.mkdir('{tmp_path}/busy'), time.sleep(300))")
    with two_processes("run YM1e", (busy, None)) as processes:
        wait_until((tmp_path / "busy").exists, processes[0])
        for process in reversed(processes):
            process.send_signal(signal.SIGTERM)
            finish(process, 143)


@pytest.mark.slow
@deadlocks
def test_the_first_process_keeps_its_points_when_another_dies():
    dying = (
        "import os; from csva.scan.recorder import Recorder;"
        " Recorder.record = lambda _, result: len(result) and os._exit(9)"
    )
    line = "run YM2e --generators 2 --observables 8 --lambda 10,3 --json"
    with two_processes(line, (None, dying)) as (first, _):
        out, err = finish(first, 2)
    assert [point["lambda"] for point in json.loads(out)["points"]] == [10]
    assert "another process" in err


@pytest.mark.slow
@deadlocks
def test_two_processes_equal_one_and_no_collective_waits_for_the_first(tmp_path):
    plain = csva.build("YM2h", 4, 12).scan([4, 3], spectrum="A1+")
    slow = preparing(f"(time.sleep(2), os.mkdir('{tmp_path}/ready'))")
    strict = (
        "import os; from jax.experimental import multihost_utils as m; s = m.sync_global_devices;"
        f" m.sync_global_devices = lambda name: (os.stat('{tmp_path}/ready'), s(name))"
    )
    line = "run YM2h --observables 12 --lambda 4,3 --spectrum A1+ --json"
    with two_processes(line, (slow, strict)) as processes:
        first, second = (finish(process)[0] for process in processes)
    points = json.loads(first)["points"]
    assert second == ""
    assert_allclose([point["energy"] for point in points], plain.energy, rtol=0, atol=1e-12)
    assert_allclose(
        [point["spectrum"]["A1+"] for point in points], plain.spectrum["A1+"], rtol=1e-12
    )
