"""csva's side: `worker.py THEORY GENERATORS OBSERVABLES [approximate]`, commands on stdin."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import csva
from csva.loops.representation import LoopList
from csva.system import System
from csva.theory.theories import theory_named

theory = theory_named(sys.argv[1])
orders = {"generators": int(sys.argv[2]), "observables": int(sys.argv[3])}
loops = LoopList.of(theory, orders | {"approximate": "approximate" in sys.argv})
model = loops.model


def best_times(**jobs: Callable[[], Any]) -> dict[str, float]:
    """In turns, so that a busy moment on the machine hits them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(12):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - began)
    return {name: min(taken) for name, taken in times.items()}


def warm_up() -> None:
    """Load the compiler's machine code, or compile it on a new machine."""
    csva.build("YM2h", 2, 8)


def observables() -> int:
    return model.gauge.observables.word_set.size


def equations() -> dict[str, int]:
    """Geodesics, gradient, curvature and, for a Hamiltonian, the forms of every channel."""
    from csva.loops.spectrum.basis import Basis
    from csva.loops.spectrum.sectors import sector_forms

    model.compiled()
    if theory.hamiltonian:
        sector_forms(model.gauge, Basis.of(model.gauge.shapes, theory.lattice))
    return model.counts


def scan(couplings: str, method: str) -> dict[str, Any]:
    import jax.monitoring

    compiling: list[float] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration_secs, **_: compiling.append(duration_secs * ("compile" in event))
    )
    result = System(loops).scan(couplings, method=method)
    return {
        "energy": result.energy.tolist(),
        "evaluations": result.evaluations,
        "jit": sum(compiling),
        "device": jax.devices()[0].device_kind,
        "stopped": result.stopped,
    }


def kernel() -> dict[str, float]:
    """Seconds for one flow evaluation, by the kernel and by SciPy, and to read as many bytes."""
    import jax
    import scipy.sparse

    from csva.budget import cores
    from csva.loops.compiled import in_parallel
    from csva.loops.flow.settings import loop_settings
    from csva_kernels.devices.jitting import jit

    random, terms = np.random.default_rng(0), model.geodesics(model.gauge)
    state, direction = (
        random.normal(size=model.gauge.size),
        random.normal(size=len(model.gauge.shapes)),
    )
    with jax.enable_x64(True):
        flow = loops.resident(loop_settings()).landscape(model, model.gauge).flow
        call, arguments = jit(lambda f, *a: f(*a)), jax.device_put((state, direction))

    def ours() -> jax.Array:
        with jax.enable_x64(True):
            return call(flow, *arguments).block_until_ready()

    packed = terms.classes is None
    classes = terms.terms >> terms.column_bits if packed else terms.classes
    weights = (direction[terms.generators] * terms.coefficients)[classes].ravel()
    columns = (terms.terms & (1 << terms.column_bits) - 1).ravel().view(np.int32)
    starts = np.searchsorted(terms.rows, np.arange(len(state) + 1)) * terms.terms.shape[1]
    x = np.append(state, state[terms.monomials].prod(axis=1))
    matrix = scipy.sparse.csr_array(
        (weights, columns, starts.astype(np.int32)), (len(state), len(x))
    )
    matrix.eliminate_zeros()
    np.testing.assert_allclose(matrix @ x, ours(), atol=1e-8)
    shares = [np.ones(1 << 25, np.int64) for _ in range(cores())]
    times = best_times(
        ours=ours, scipy=lambda: matrix @ x, stream=lambda: list(in_parallel(np.sum, shares))
    )
    return times | {
        "stream": times["stream"] * terms.nbytes / sum(share.nbytes for share in shares)
    }


for line in sys.stdin:
    name, *words = line.split()
    known = {job.__name__: job for job in (warm_up, observables, equations, scan, kernel)}
    print(f"reply {json.dumps(known[name](*words))}" if name in known else name, flush=True)
