"""The kernel in all its forms, on several devices and in several processes."""

import gc
import json
import os
import pickle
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
from csva_kernels.devices.jitting import jit
from csva_kernels.devices.placement import Placement
from csva_kernels.devices.transfers import counting_downloads
from csva_kernels.sparse import chunks, streaming, sums
from csva_kernels.sparse.polynomials import PaddedPolynomials
from csva_kernels.tape.replicas import Replicas
from harness import finish, start, wait_until


@pytest.fixture
def card(monkeypatch):
    """The loop list places its equations as it would on an accelerator."""
    monkeypatch.setattr(Placement, "is_cpu", False)
    monkeypatch.setenv("CSVA_DEVICE_MEMORY_GB", "1")


@pytest.mark.parametrize("is_cpu", [True, False])
@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize(("devices", "stream"), [(1, False), (1, True), (3, False)])
def test_the_kernel_equals_a_plain_sum(packed, devices, stream, is_cpu, monkeypatch):
    monkeypatch.setattr(Placement, "is_cpu", is_cpu)
    monkeypatch.setattr(sums, "_WIDTH", 2)
    monkeypatch.setattr(chunks, "PAGE", 7)
    monkeypatch.setattr(chunks, "LARGE_PAGE", 7)
    monkeypatch.setattr(chunks, "SEGMENT", 20)
    random = np.random.default_rng(1)
    columns, classes = (random.integers(0, n, (101, 8), np.uint32) for n in (40, 5))
    rows, monomials = (
        np.sort(random.choice(np.int32([1, 2, 3, 8, 28]), 101, p=[0.02, 0.5, 0.03, 0.05, 0.4])),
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
    assert len(flow.segments) == -(-101 // (20 * devices))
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
    traced, before = [], set(streaming._readers)
    apply = jit(lambda flow: traced.append(1) or flow(jnp.array([5.0, 7.0]), jnp.ones(1)))
    assert [float(apply(one_term(column))[0]) for column in (0, 1)] == [5, 7]
    assert len(traced) == 1
    gc.collect()
    assert set(streaming._readers) <= before


@pytest.mark.parametrize("terms", [0, 1, 700])
def test_an_accelerators_polynomials_equal_a_plain_sum(terms, card):
    random = np.random.default_rng(terms)
    targets = random.choice(np.int32([0, 2, 3, 4]), terms, p=[0.01, 0.9, 0.06, 0.03])
    coefficients, factors = random.normal(size=terms), random.integers(0, 9, (terms, 3), np.int32)
    state = random.normal(size=9)
    with jax.enable_x64(True):
        polynomials = PaddedPolynomials.of(targets, coefficients, factors, (2, 3), Placement.on(1))
        values = jax.jit(PaddedPolynomials.__call__)(polynomials, state)
    plain = np.bincount(targets, coefficients * state[factors].prod(axis=1), 6)
    assert_allclose(values, plain.reshape(2, 3), atol=1e-12)


def test_a_stream_has_its_next_page_before_it_is_asked_for():
    lines = np.arange(10)
    reader = streaming._Reader([lines], [0, 4, 6], 4)
    assert reader.page(0)[0].tolist() == [0, 1, 2, 3]
    reader._thread.submit(lambda: None).result()
    lines[:] = 0
    assert reader.page(4)[0].tolist() == [4, 5, 6, 7]


@pytest.mark.parametrize(("in_use", "streamed"), [(0, False), (200_000, True)])
def test_terms_are_streamed_only_if_the_card_has_no_room(in_use, streamed, card, monkeypatch):
    """They fill four fifths of it."""
    statistics = {"bytes_limit": 1_000_000, "bytes_in_use": in_use}
    monkeypatch.setattr(Placement, "first_device", SimpleNamespace(memory_stats=lambda: statistics))
    terms, rows = np.ones((25_000, 8), np.uint32), np.zeros(25_000, np.int32)
    tables = np.zeros(2, np.int32), np.array([0, 1], np.float32), np.zeros((1, 3), np.int32)
    (segment,) = chunks.sparse_flow(terms, None, rows, *tables, 6, Placement.on(1)).segments
    assert isinstance(segment.source, streaming.Stream) == streamed


@pytest.mark.slow
def test_a_scan_in_an_accelerators_form_equals_the_cpus(request):
    def scanned():
        return csva.build("YM2h", 2, 8).scan([8, 5], spectrum="all").to_pandas()

    plain = scanned()
    request.getfixturevalue("card")
    assert_allclose(
        scanned().select_dtypes(float), plain.select_dtypes(float), rtol=1e-12, atol=1e-12
    )


def test_a_system_places_its_equations_once_and_leaves_them_behind_when_pickled(monkeypatch):
    placed, put = [], jax.device_put
    monkeypatch.setattr(jax, "device_put", lambda a, **k: placed.append(a.nbytes) or put(a, **k))
    system = csva.build("YM2h", 2, 8)

    def uploads(system):
        placed.clear()
        system.scan(6, spectrum="all")
        return sum(placed)

    first, second = uploads(system), uploads(system)
    assert second < 5000 < 4 * system.counts["terms"] + second < first
    assert uploads(pickle.loads(pickle.dumps(system))) == first


def test_a_scan_downloads_one_state_however_many_steps_and_points_it_has():
    system = csva.build("YM2h", 4, 16)
    with counting_downloads() as sizes:
        result = system.scan("10:3:1", spectrum="A1+")
    state = result.state.gauge.values.nbytes
    assert sizes[-1] == state
    assert max(sizes[:-1]) < state / 10
    assert sizes.count(17) >= result.evaluations // 6  # A flag and two numbers for each step.


@pytest.mark.slow
def test_nothing_leaves_the_devices_but_by_a_download(monkeypatch):
    """NumPy reads one CPU device's array in place, but has to ask for one that is on several."""
    kind, device_get, depth = type(jnp.zeros(1)), jax.device_get, []

    def inside(tree):
        depth.append(1)
        try:
            return device_get(tree)
        finally:
            depth.pop()

    def guarded(method):
        def call(array, *arguments, **options):
            assert depth or len(array.devices()) == 1
            return method(array, *arguments, **options)

        return call

    monkeypatch.setattr(jax, "device_get", inside)
    for name in ("__array__", "__bool__", "__float__", "__int__"):
        monkeypatch.setattr(kind, name, guarded(getattr(kind, name)))
    with pytest.raises(AssertionError):
        np.asarray(Placement.on(3).replicate(np.zeros(3)))
    system = csva.build("QCD2h", 4, 12, fermion_generators=1, fermion_observables=8)
    assert len(system.scan([4, 3], spectrum="A1+", diagnostics=True, devices=3)) == 2


def test_replicas_run_on_the_default_device():
    with jax.default_device(jax.devices()[1]):
        assert Replicas(1, 1).devices == [jax.devices()[1]]
    assert Replicas(2, 1).devices == jax.devices()[:2]


def test_a_device_without_memory_statistics_has_a_stated_size(monkeypatch, caplog):
    """As under XLA's platform allocator."""
    silent = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    monkeypatch.setattr("csva_kernels.devices.placement.default_device", lambda: silent)
    assert Placement.on(1).room() == 16e9
    assert "CSVA_DEVICE_MEMORY_GB" in caplog.text
    monkeypatch.setenv("CSVA_DEVICE_MEMORY_GB", "80")
    assert Placement.on(1).room() == 80e9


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
