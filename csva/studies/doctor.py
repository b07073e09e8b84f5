"""Whether this machine's device gives the right numbers, and how much of its speed csva gets."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from csva import budget, exact
from csva.errors import InputError
from csva.master import workload
from csva.master.settings import master_settings
from csva.progress import progress
from csva.results.point import strict
from csva.results.text.tables import Report, Section
from csva.scan.devices import device_count
from csva.scan.environment import scanning
from csva.system import build
from csva_kernels.gauge import hmc
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.replicas import Replicas

_CHECKED_SIZE, _TIMED_SIZE, _TIMED_REPLICAS = 21, 89, 8
_ROUNDING = 1e-4
"""float32 leaves a tenth of this, and a mantissa of ten bits leaves several times more."""
_OF_DIFFERENCES = {"moments": 3e-3, "diffusion": 3e-3, "responses": 3e-2}
"""These kernels divide rounding by their small steps."""


class Check(NamedTuple):
    name: str
    deviation: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(self.deviation <= self.tolerance)


def tolerance_of(kernel: str) -> float:
    return _OF_DIFFERENCES.get(kernel, _ROUNDING)


def deviation(outputs: Any, right: Any) -> float:
    """The largest relative deviation among a kernel's outputs, or NaN if any of them is."""
    pairs = zip(jax.tree.leaves(outputs), jax.tree.leaves(right), strict=True)
    misses = [
        np.linalg.norm(1.0 * a - b) / np.maximum(np.linalg.norm(1.0 * b), 1e-2) for a, b in pairs
    ]
    return float(np.max(misses))


def _checks(workers: Replicas) -> Iterator[Check]:
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        raise InputError("the checks need the CPU too: add it to JAX_PLATFORMS") from error
    single = workload.calls(_CHECKED_SIZE, 2, np.float32)
    with progress("checking", len(single) + 1) as bar:
        for name, call in workload.calls(_CHECKED_SIZE, 2, np.float64).items():
            with jax.default_device(cpu):
                right = Replicas(1, budget.cores(), "serial").map(*call)
            outputs = workers.map(*single[name])
            yield Check(name, deviation(outputs, right), tolerance_of(name))
            bar.update()


def _loop_list() -> Check:
    """The check of the loop list against the solution of Gross and Witten."""
    plaquette = build("YM1e").scan(4, precision="float32")["plaquette"]
    right = exact.value("YM1e", "plaquette", [4])
    return Check("loop list", deviation(plaquette, right), _ROUNDING)


def shortest_time(work: Callable[[], object]) -> float:
    """The shortest time of a few calls, of which the first may compile."""
    times = []
    for _ in range(4):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


@kernel(fixed=1)
def _products(count: int, stack: jax.Array) -> jax.Array:
    return jax.lax.fori_loop(
        0, count, lambda _, x: jnp.matmul(stack, x, precision="highest"), stack
    )


def _rates(workers: Replicas) -> dict[str, float]:
    """GFlop/s of whole trajectories, and of nothing but products of their size."""
    K, count = _TIMED_SIZE, _TIMED_REPLICAS
    call, stack = (
        workload.calls(K, count, np.float32)["trajectory"],
        np.zeros((count, 12, K, K), np.float32),
    )
    force = sum(stage.products for stage in hmc.trajectory_tape(call.fixed[0]).stages)
    flops = count * (workload.MD_STEPS + 1) * force * 6 * K**3
    repeats = flops // (2 * K * stack.size)
    return {
        "trajectories": flops / shortest_time(partial(workers.map, *call)) / 1e9,
        "products": flops
        / shortest_time(partial(workers.map, _products, (repeats,), (stack,)))
        / 1e9,
    }


def checkup(executor: str) -> Report:
    chosen = master_settings(executor=executor).executor
    device_count()  # Says why, if JAX cannot start.
    with scanning(x64=True):
        workers = Replicas(1, budget.cores(), chosen)
        checks, rates = list(_checks(workers)), _rates(workers)
    checks.append(_loop_list())
    device, passed = workers.devices[0], all(check.passed for check in checks)
    columns = {
        "kernel": [check.name for check in checks],
        "deviation": [f"{check.deviation:.1e}" for check in checks],
        "tolerance": [f"{check.tolerance:.0e}" for check in checks],
        "": ["ok" if check.passed else "FAILED" for check in checks],
    }
    remarks = [
        f"At K = {_TIMED_SIZE}, trajectories run at {rates['trajectories']:.0f} GFlop/s, and the"
        f" device's own products at {rates['products']:.0f}.",
        "Every check passed."
        if passed
        else "Do not trust this device: JAX_PLATFORMS=cpu avoids it.",
    ]
    title = (
        f"{device.device_kind} in float32, {workers.executor} executor, against the CPU in float64"
    )
    document = {
        "device": device.device_kind,
        "platform": device.platform,
        "executor": workers.executor,
        "jax": jax.__version__,
        "checks": [check._asdict() | {"passed": check.passed} for check in checks],
        "gflops": rates,
        "passed": passed,
    }
    return Report([Section(title, columns, remarks)], strict(document))
