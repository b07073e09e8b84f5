"""An adaptive ODE solve in traced code, with derivatives of any order in either mode.

A forward derivative solves the tangent equation beside the state. A reverse one solves the adjoint
equation from the end back to the start, so it stores no steps. diffrax has each, but fixes the mode
in advance or else computes every step several times. The steps are those of `stepping`.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.devices.modules import Module
from csva_kernels.devices.settings import tracing_settings
from csva_kernels.flow import stepping
from csva_kernels.sparse.linear import linear


class VectorField(Protocol):
    """A `Module`, whose own arrays count as constants. A parameter belongs into the tree y."""

    def __call__(self, t: Array, y: Any) -> Any:
        """dy/dt."""

    def allows(self, t: Array, y: Any) -> Array:
        """Whether the solve may go on from here."""


class Control(NamedTuple):
    tolerance: Array
    """Of each step, in the first array of y."""
    first_step: Array


class _Tangent(Module):
    """The field of (y, δy)."""

    field: VectorField

    def __call__(self, t: Array, pair: tuple[Any, Any]) -> tuple[Any, Any]:
        return jax.jvp(lambda y: self.field(t, y), pair[:1], pair[1:])

    def allows(self, t: Array, pair: tuple[Any, Any]) -> Array:
        return self.field.allows(t, pair[0])


class _Adjoint(Module):
    """The field of y and of its cotangent, as time runs back from 1."""

    field: VectorField

    def __call__(self, t: Array, pair: tuple[Any, Any]) -> tuple[Any, Any]:
        slope, pull_back = jax.vjp(lambda y: self.field(1 - t, y), pair[0])
        return jax.tree.map(jnp.negative, slope), pull_back(pair[1])[0]

    def allows(self, t: Array, pair: tuple[Any, Any]) -> Array:
        return jnp.array(True)  # The way here has been checked.


class _Progress(NamedTuple):
    t: Array
    size: Array
    y: Any
    memory: Any
    attempts: Array
    sound: Array


@jax.custom_jvp
@jax.jit
def solution(field: VectorField, control: Control, y0: Any) -> Any:
    """y(1) from y(0). It is NaN if the steps stall, or if the field does not allow one."""

    def advance(now: _Progress) -> _Progress:
        t1 = jnp.minimum(now.t + now.size, 1)
        accepted, size, _, y1, _, slope = stepping.trial(
            field, now.y, now.memory, now.t, t1, control.tolerance
        )
        moved = (t1, y1, (jnp.array(False), slope), field.allows(t1, y1))
        stayed = (now.t, now.y, now.memory, now.sound)
        t, y, memory, sound = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), moved, stayed)
        stalled = stepping.has_stalled(size, t, control.tolerance, now.attempts + 1)
        return _Progress(t, size, y, memory, now.attempts + 1, sound & ((t == 1) | ~stalled))

    with tracing_settings():
        start = _Progress(
            t=jnp.zeros_like(control.first_step),
            size=control.first_step,
            y=y0,
            memory=(jnp.array(True), y0),
            attempts=jnp.array(0),
            sound=jnp.isfinite(jax.tree.leaves(y0)[0]).all() & (control.first_step > 0),
        )
        end = lax.while_loop(lambda now: now.sound & (now.t < 1), advance, start)
        return jax.tree.map(lambda y: jnp.where(end.sound, y, jnp.nan), end.y)


def _pushed_forward(fixed: Any, tangent: Any) -> Any:
    field, control, y0, _ = fixed
    return solution(_Tangent(field), control, (y0, tangent))[1]


def _pulled_back(fixed: Any, cotangent: Any) -> Any:
    field, control, _, y1 = fixed
    return solution(_Adjoint(field), control, (y1, cotangent))[1]


@solution.defjvp
def _solution_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    y1 = solution(*primals)
    return y1, linear(_pushed_forward, _pulled_back, (*primals, y1), tangents[2], y1)
