"""An adaptive ODE solve, one diffrax step at a time.

The loop over steps runs on the host. That costs microseconds a step, and between steps it can
report progress, store a checkpoint, read the dense output, or stop.
"""

import ctypes
import itertools
import platform
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array

from csva_kernels.devices.jitting import jit
from csva_kernels.devices.transfers import download

VectorField = Callable[[Array, Array], Array]
"""(t, y) -> dy/dt, as a `Module` so that its tensors are arguments, not constants."""

_STAGES = 6
_COLLAPSE = 0.005
"""A smooth solution takes steps near t × tolerance^(1/5). This share of that is a singularity."""
_MOST_ATTEMPTS = 3000


class Stalled(Exception):
    """The step size has collapsed at time `t`."""

    def __init__(self, t: float) -> None:
        super().__init__(t)
        self.t = t


class AcceptedStep(NamedTuple):
    """An accepted step."""

    t0: float
    t1: float
    y1: Array
    next_size: float
    dense: dict[str, Array]
    evaluations: int
    """Of the field, since the previous accepted step."""
    largest: float
    """The size of the largest entry of y1."""

    def at(self, t: float) -> Array:
        return interpolate(
            self.dense, np.asarray((t - self.t0) / (self.t1 - self.t0), self.y1.dtype)
        )


def _apply(t: Any, y: Array, field: VectorField) -> Array:
    return field(t, y)


@cache
def _method() -> tuple[Any, Any]:
    """The solver and its term. A process whose programs are stored never imports diffrax."""
    with jax.core.eval_context():  # This is called while tracing, and an import makes arrays.
        import diffrax

        return diffrax.Tsit5(scan_kind="lax"), diffrax.ODETerm(_apply)


def trial(
    field: VectorField, y0: Any, memory: Any, t0: Array, t1: Array, tolerance: Array
) -> tuple[Any, ...]:
    """(accepted, next step size, max |y1|, y1, dense output, last slope) for one trial step.

    If y is a tree, its first array is the one that is judged.
    """
    solver, term = _method()
    reached, error, dense, memory, _ = solver.step(term, t0, t1, y0, field, memory, False)
    y0, y1, error = (jax.tree.leaves(tree)[0] for tree in (y0, reached, error))
    errors = jnp.abs(error) / (tolerance * (1 + jnp.maximum(jnp.abs(y0), jnp.abs(y1))))
    # A mean would let a million negligible entries hide the error of the few that matter.
    worst = jnp.max(jnp.where(jnp.isfinite(errors) & jnp.isfinite(y1), errors, jnp.inf))
    # diffrax's controller shortens a step only after rejecting one, which wastes one in eight.
    factor = jnp.clip(0.9 * worst**-0.2, 0.2, 4)
    return worst < 1, (t1 - t0) * factor, jnp.max(jnp.abs(y1)), reached, dense["k"], memory[1]


attempt = jit(trial)


def has_stalled(size: Any, t: Any, tolerance: Any, attempts: Any) -> Any:
    """Whether a solve must give up, after so many attempts and with this size for the next."""
    collapsed = (size <= _COLLAPSE * tolerance**0.2 * t) | (size <= 1e-30)
    return collapsed | (attempts >= _MOST_ATTEMPTS)


@jit
def interpolate(dense: dict[str, Array], fraction: Array) -> Array:
    zero = jnp.zeros_like(fraction)
    return _method()[0].interpolation_cls(t0=zero, t1=zero + 1, **dense).evaluate(fraction)


def _return_freed_memory(y: Array) -> None:
    """glibc would keep the compiler's scratch and past steps' states in each thread's heap."""
    if y.nbytes > 1 << 20 and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def steps(
    field: VectorField, y: Array, t: float, size: float, tolerance: float, end: float = np.inf
) -> Iterator[AcceptedStep]:
    """Accepted steps from t on. They depend on (y, t, size) alone, so a solve can be resumed."""
    real = y.dtype.type
    # The solver's memory is the last slope, which it recomputes on a first step.
    memory: Any = (np.asarray(True), y)
    evaluations = 1
    for attempts in itertools.count(1):
        t1 = float(real(min(t + size, end)))
        times = (np.asarray(x, real) for x in (t, t1, tolerance))
        *verdict, y1, slopes, last = attempt(field, y, memory, *times)
        _return_freed_memory(y)  # While the step runs, its own buffers being in use.
        accepted, proposed, largest = download(verdict)
        size, evaluations = float(proposed), evaluations + _STAGES
        if accepted:
            yield AcceptedStep(
                t, t1, y1, size, {"y0": y, "y1": y1, "k": slopes}, evaluations, float(largest)
            )
            t, y, memory, evaluations = t1, y1, (np.asarray(False), last), 0
            if t >= end:
                return
        del y1, slopes, last
        if has_stalled(size, t, tolerance, attempts):
            raise Stalled(t)


def fixed_steps(field: VectorField, y: Array, count: int) -> Array:
    """y(1) from y(0) in equal steps, for use inside traced code."""
    zero, (solver, term) = jnp.zeros((), y.dtype), _method()
    import diffrax

    adjoint = diffrax.ForwardMode()
    solution = diffrax.diffeqsolve(
        term, solver, zero, zero + 1, zero + 1 / count, y, field, adjoint=adjoint
    )
    return solution.ys[0]
