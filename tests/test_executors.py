"""Both executors against NumPy and each other, and the shape of what a GPU would be given."""

import json
import re
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from csva.master import workload
from csva.master.sampling.links import packed, unpacked
from csva.studies import doctor
from csva_kernels.jitting import known_options
from csva_kernels.master import machine, serial
from csva_kernels.master.polynomials import ONE, inputs
from csva_kernels.master.replicas import Replicas
from csva_kernels.master.shapes import shape_of
from csva_kernels.master.tape import record
from harness import command, long, master

KERNELS = list(workload.calls(13, 1, np.float64))
SMALL = {"trajectory", "diffusion", "metrics"}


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
@pytest.mark.parametrize("name", [own if own in SMALL else long(own) for own in KERNELS])
def test_a_kernel_has_the_shape_for_a_gpu_and_the_serial_executors_numbers(name):
    """In float32 and in batches, against float64 and one replica at a time."""
    work, leaves = workload.calls(13, 2, np.float32, 32)[name].as_on_a_gpu()
    shape = shape_of(work := jax.jit(work), leaves)
    assert (shape.branches, shape.shortened) == (0, 0)
    assert shape.sequential > 10
    module = jax.export.export(work, platforms=["cuda"])(*leaves).mlir_module()
    assert not re.findall(r"stablehlo\.(case|if)\b|custom_call @\w*callback", module)
    quickly = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    found = work.lower(*leaves).compile(known_options(quickly))(*leaves)
    right = Replicas(1, 1, "serial").map(*workload.calls(13, 2, np.float64)[name])
    assert doctor.deviation(found, right) < doctor.tolerance_of(name)


def test_the_audit_sees_a_branch_an_open_loop_and_a_short_mantissa():
    def careless(x, n):
        return jax.lax.fori_loop(
            0, n, lambda _, y: jax.lax.cond(n > 1, lambda: y @ y, lambda: y), x
        )

    assert shape_of(careless, (np.eye(2, dtype=np.float32), 3))[2:] == (2, 1)


def test_generators_that_only_pad_a_shape_cost_no_product():
    call = workload.calls(13, 1, np.float32, 4)["metrics"]
    weights = call.shared[0]
    padded, tight = (
        shape_of(*call._replace(shared=(own, 5)).as_on_a_gpu()).flops
        for own in (weights, weights[:5])
    )
    assert (
        padded - tight == 2 * 2 * (len(weights) ** 2 - 5**2) * 4 * 13**2
    )  # The two Gram matrices.


@pytest.mark.slow
def test_an_ensemble_has_the_same_draws_in_blocks():
    system, how = master("YM1e", 13), {"samples": "8+11", "replicas": 2, "precision": "float64"}
    first, second = (system.sample(3, executor=own, **how) for own in machine.EXECUTORS)
    assert_allclose(first.links[1, 10], second.links[1, 10], atol=1e-6)


@pytest.mark.slow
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
    monkeypatch.setattr("csva_kernels.master.replicas.name_of", lambda _: None)
    monkeypatch.setattr(doctor, "_CHECKED_SIZE", 13)
    status, out, _ = command("doctor", capsys)
    assert (status, "FAILED" in out) == (1, True)
