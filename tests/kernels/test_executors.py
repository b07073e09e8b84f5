"""Both executors against NumPy and each other, and all that a GPU would be given, on the CPU."""

import json
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva.master import memory, workload
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.links import first_links, packed, unpacked
from csva.master.hmc.streams import keys_of
from csva.master.observables.glueballs import trials_of
from csva.studies import doctor
from csva.studies.deconfinement import umbrella
from csva.studies.deconfinement.journal import Journal
from csva.theory.channels import channels_named
from csva.theory.theories import theory_named
from csva_kernels.devices.transfers import counting_downloads
from csva_kernels.gauge import hmc, langevin, moments, responses, slab, stacks
from csva_kernels.tape import launches, machine, serial
from csva_kernels.tape.polynomials import ONE, inputs
from csva_kernels.tape.replicas import Replicas, download
from csva_kernels.tape.stages import record
from harness import command, master
from shapes import shape_of

SIZE = 8
KERNELS = list(workload.calls(SIZE, 1, np.float64))


@pytest.fixture
def launched(monkeypatch):
    """The program of every launch."""
    programs, compiled = [], launches.compiled
    monkeypatch.setattr(launches, "compiled", lambda x: programs.append(x) or compiled(x))
    return programs


def assert_a_gpu_would_not_wait(programs, open_loops=0):
    shapes = [shape_of(x.of_leaves, x.shapes()) for x in set(programs) if x.executor == "direct"]
    assert any(shape.products for shape in shapes)
    assert {shape[1:] for shape in shapes} == {(open_loops, 0)}


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("executor", machine.EXECUTORS)
@pytest.mark.parametrize("seed", range(3))
def test_random_polynomials_equal_numpys(executor, seed):
    """They repeat their own parts, with daggers, so that there is much to simplify."""
    random, given = np.random.default_rng(seed), inputs(2)
    matrices = random.normal(size=(2, 4, 4, 2)) @ [0.3, 0.3j]
    pool = [*zip(given, matrices, strict=True), (ONE, np.eye(4))]

    def drawn():
        x, value = pool[random.integers(len(pool))]
        return (x.dagger, value.conj().T) if random.integers(2) else (x, value)

    for _ in range(8):
        (a, A), (b, B), (c, C), z = drawn(), drawn(), drawn(), complex(*random.normal(size=2))
        pool += [
            (z * (a @ c) + b @ c - c.dagger, z * A @ C + B @ C - C.conj().T),
            (1j * (a @ b + b.dagger @ a.dagger), 1j * (A @ B + (A @ B).conj().T)),
            ((a @ b).dagger - a, (A @ B).conj().T - A),
        ]
    outputs, right = zip(*pool, strict=True)
    with machine.executing(executor):
        found = jax.jit(partial(machine.evaluate, record((given, outputs))))(packed(matrices))
    assert_allclose(unpacked(np.asarray(found)), right, rtol=1e-9, atol=1e-12)


def test_a_common_factor_and_an_adjoint_cost_one_product():
    a, b, c = given = inputs(3)
    for polynomial in (a @ c + 2j * (b @ c), a @ b.dagger + b @ a.dagger):
        assert record((given, [polynomial])).stages[0].products == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_has_the_shape_for_a_gpu_and_the_serial_executors_numbers(name, launched):
    """In float32 and in a batch, against float64 and one replica at a time."""
    batched = Replicas(1, 1, "direct").map(*workload.calls(SIZE, 2, np.float32)[name])
    assert_a_gpu_would_not_wait(launched, open_loops=name == "wilson")  # It tests its residual.
    right = Replicas(1, 1, "serial").map(*workload.calls(SIZE, 2, np.float64)[name])
    assert doctor.deviation(batched, right) < doctor.tolerance_of(name)


def test_the_audit_sees_a_branch_an_open_loop_and_a_short_mantissa():
    def careless(x, n):
        return jax.lax.fori_loop(
            0, n, lambda _, y: jax.lax.cond(n > 1, lambda: y @ y, lambda: y), x
        )

    assert shape_of(careless, (np.eye(2, dtype=np.float32), 3))[1:] == (2, 1)


EXACT = {"samples": 4, "precision": "float64", "seed": 1}


def assert_same_numbers(first, second):
    """A short chain in float64 magnifies rounding to far below its errors."""
    (ours,), (theirs,) = first.points, second.points
    assert ours.errors.keys() == theirs.errors.keys()
    for name, error in ours.errors.items():
        assert theirs.errors[name] == pytest.approx(error, rel=1e-3, nan_ok=True), name
    assert_allclose(
        second.to_pandas().select_dtypes(float),
        first.to_pandas().select_dtypes(float),
        rtol=1e-3,
        atol=1e-7,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theory", "asked"),
    [
        ("YM1h", {"spectrum": "A1+", "project": True, "replicas": 5, "devices": 2}),
        ("YM1e", {"words": "xx", "replicas": 4, "devices": 3}),
        ("QCD1h", {"spectrum": "pi", "mass": 1, "replicas": 3}),
    ],
)
def test_a_scan_on_a_gpus_branches_has_the_numbers_of_a_cpus(theory, asked, launched):
    system = master(theory, SIZE)
    direct = system.scan(4, executor="direct", **asked, **EXACT)
    assert {len(program.devices) for program in launched} == {asked.get("devices", 1)}
    assert_a_gpu_would_not_wait(launched)
    assert_same_numbers(system.scan(4, **asked, **EXACT), direct)


@pytest.mark.slow
def test_a_sharded_ensemble_has_the_draws_and_the_measurements_of_a_plain_one(tmp_path):
    """Its chains are of two lengths, so the projection's copies thin out on the way."""
    system, sharded = master("YM1h", SIZE), {"executor": "direct", "devices": 2}
    plain, direct = (system.sample(4, replicas=5, **EXACT, **way) for way in ({}, sharded))
    assert_allclose(direct.links[4, 3], plain.links[4, 3], atol=1e-7)
    both = csva.merge([plain.like(seed=2, replicas=2, samples=6), plain], tmp_path / "a.h5")
    results = (both.result(spectrum="A1+", project=True, **way) for way in ({}, sharded))
    assert_same_numbers(*results)


@pytest.mark.slow
def test_a_slab_on_a_gpus_branches_has_the_numbers_of_a_cpus(launched):
    def readings(executor):
        journal, workers = Journal(), Replicas(2, 1, executor)
        chains = umbrella.warmed(theory_named("YM3e"), 2, SIZE, 1.5, workers, journal, "test", 3)
        return journal.readings["test 0"][0], chains.measured(
            1.5, 1, partial(slab.rectangles, chains.slab, 1, 2)
        )

    (first, loops), (right, _) = readings("direct"), readings("serial")
    assert_a_gpu_would_not_wait(launched)
    assert_allclose(first, right, atol=1e-3)
    assert (loops[:, 1] > 0).all()
    assert (loops[:, 1] < loops[:, 0]).all()


@pytest.mark.long
def test_what_a_run_downloads_does_not_grow_with_the_matrices_unless_they_are_stored():
    def downloaded(size, work):
        with counting_downloads() as sizes:
            work(
                master("YM1h", size), samples=6, replicas=5, executor="direct", precision="float64"
            )
        return sum(sizes)

    def scan(system, samples, **options):
        return system.scan(4, spectrum="A1+", project=True, samples=f"8+{samples}", **options)

    def longer(work):
        return lambda system, samples, **options: work(system, samples + 4, **options)

    def sample(system, samples, **options):
        return system.sample(4, samples=f"8+{samples}", **options)

    small, large = (downloaded(K, longer(scan)) - downloaded(K, scan) for K in (SIZE, 13))
    assert 0 < small == large
    links = 4 * 5 * 2 * SIZE**2 * 8
    assert links < downloaded(SIZE, longer(sample)) - downloaded(SIZE, sample) < 1.01 * links


@pytest.mark.slow
@pytest.mark.parametrize("executor", machine.EXECUTORS)
def test_other_counts_of_steps_noises_and_replicas_compile_nothing(executor, launched):
    ansatz = ansatz_at(theory_named("YM1h"), MasterTruncation(SIZE), 4)
    model, (channel,) = ansatz.model(), channels_named("A1+", ansatz.theory)
    parts, workers = ansatz.generators(channel).parts, Replicas(1, 1, executor, batch=2)

    def work(count, links, w, key):
        links = hmc.trajectory(model, None, links, w, key, 0.1, 2 * count, 0.0)[0]
        end = langevin.evolved(model, links, w, key, stacks.zeros(1, links), 0.01, count)
        first = trials_of(np.float32, [channel], parts[:1], 1)
        some = trials_of(np.float32, [channel] * count, parts[:count], len(parts))
        spectral = ansatz.spectral_model(channel)
        responses.responses(model, spectral, 1, end[2], w, key, end[3], 0.01, first, count)
        return moments.moments(spectral, links, w, key, some, 1.0, count)

    def programs(count):
        launched.clear()
        streams = list("abcde"[:count])
        w = np.zeros((count, *parts.shape[2:]))
        workers.apply(
            partial(work, count),
            first_links(ansatz, streams, False, np.float32),
            w,
            keys_of(streams),
        )
        return set(launched)

    assert programs(3) == programs(1) == programs(5)


@pytest.mark.parametrize(("executor", "devices"), [("serial", 1), ("direct", 1), ("direct", 3)])
def test_replicas_are_taken_in_the_largest_chunks_that_fit(executor, devices, launched):
    rows = np.arange(23.0)[:, None] * np.ones(1000)

    def sums(room):
        def work(row):
            return stacks.added(row, launches.per_replica(lambda numbers: rows[numbers]))

        launched.clear()
        return download(Replicas(devices, 4, executor, 8, room).apply(work, rows))

    one = 3 * rows[0].nbytes
    for room, batch in ((np.inf, 8), (5 * one, 4), (1.5 * one, 1)):
        assert_allclose(sums(room), 2 * rows)
        assert launched[-1].leaves[0][0] == (devices * batch, 1000)[executor == "serial" :]
    with pytest.raises(MemoryError, match="a kernel needs"):
        sums(0.5 * one)


@pytest.mark.slow
def test_the_default_replicas_fill_a_gpu_and_a_resumed_scan_keeps_its_own(monkeypatch, tmp_path):
    system, stored = master("YM1e", 13), {"out": tmp_path / "a.h5", "resume": True}
    with monkeypatch.context() as patch:
        patch.setattr(memory, "usual_executor", lambda: "direct")
        counts = [memory.usual_replicas(K, 2) for K in (13, 55, 144, 610)]
        assert counts == [1024, 512, 64, 16]
        patch.setattr(memory, "usual_replicas", lambda *_: 11)
        first = system.scan(3, samples=4, executor="serial", **stored)
    longer = system.scan(3, samples=6, **stored)
    assert first.request["replicas"] == longer.request["replicas"] == 11
    assert longer.points == system.scan(3, samples=6, replicas=11).points


@pytest.mark.long
def test_the_doctor_passes_this_machine_and_fails_one_that_shortens_mantissas(capsys, monkeypatch):
    calls = workload.calls
    monkeypatch.setattr(
        workload,
        "calls",
        lambda *a: dict(
            [own for own in calls(*a).items() if own[0] in ("trajectory", "responses")]
        ),
    )
    status, out, _ = command("doctor --json", capsys)
    assert (status, json.loads(out)["passed"]) == (0, True)

    def shortened(*operands):
        own = (jax.lax.reduce_precision(x, 8, 10) if x.dtype == "float32" else x for x in operands)
        return jax.numpy.matmul(*own)

    monkeypatch.setattr(serial, "_OPERATIONS", [shortened, *serial._OPERATIONS[1:]])
    monkeypatch.setattr("csva_kernels.tape.launches.name_of", lambda _: None)
    monkeypatch.setattr(doctor, "_CHECKED_SIZE", 13)
    status, out, _ = command("doctor", capsys)
    assert (status, "FAILED" in out) == (1, True)
