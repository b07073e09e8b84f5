"""A stage's equations on the device: flows, gradient and curvature as functions of the state."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.loops.equations import variations
from csva.loops.equations.geodesics import Geodesics
from csva.loops.flow.settings import LoopSettings
from csva_kernels.devices.jitting import jit
from csva_kernels.devices.modules import Module
from csva_kernels.devices.placement import Placement
from csva_kernels.devices.transfers import download
from csva_kernels.flow.solving import damped_solve, solve
from csva_kernels.sparse.chunks import sparse_flow
from csva_kernels.sparse.polynomials import ChainRule, PaddedPolynomials, gather

Reals = NDArray[np.floating]
Out = TypeVar("Out")
Flow = Callable[[Array, Array], Array]
"""(state, c) -> F(state) c, as a `Module`."""


class Line(NamedTuple):
    """The weights of the energy's terms along a path: start + s × slope."""

    start: Any
    slope: Any

    def at(self, s: float | Array) -> Any:
        return (self.start + s * self.slope).astype(self.start.dtype)

    def astype(self, dtype: type) -> "Line":
        return Line(self.start.astype(dtype), self.slope.astype(dtype))


def units_of(base_curvature: Any) -> Any:
    """Each generator's scale, such that its curvature in the base state is ±1."""
    xp, size = base_curvature.__array_namespace__(), abs(base_curvature.diagonal())
    return 1 / xp.sqrt(xp.where(size > 0, size, 1))


def on_device(
    p: variations.Polynomials, shape: tuple[int, ...], dtype: type, where: Placement
) -> PaddedPolynomials:
    return PaddedPolynomials.of(p.targets, p.coefficients.astype(dtype), p.factors, shape, where)


def second_variation(compiled: variations.Variations, dtype: type, where: Placement) -> ChainRule:
    terms, left, words, right = compiled.shape
    outer = on_device(compiled.outer, (terms, left, words), dtype, where)
    return ChainRule(outer, on_device(compiled.inner, (words, right), dtype, where))


class Derivatives(Module):
    """The gradient [term, a] and the curvature [term, a, b] of each term of the energy."""

    gradient: PaddedPolynomials
    curvature: ChainRule

    @classmethod
    def of(cls, compiled: variations.Variations, dtype: type, where: Placement) -> "Derivatives":
        first = on_device(compiled.first, compiled.shape[:2], dtype, where)
        return cls(first, second_variation(compiled, dtype, where))

    def __call__(self, state: Array) -> tuple[Array, Array]:
        return self.gradient(state), self.curvature(state)


@jit
def evaluate(function: Callable[[Array], Out], state: Array) -> Out:
    """Call a module under jit, with its tensors as arguments."""
    return function(state)


def fetch(function: Callable[[Array], Any], state: Array) -> Any:
    """What a module gives for a state, as NumPy arrays."""
    return download(evaluate(function, state))


def weigh(weights: Array | Reals, terms: Array) -> Array:
    return jnp.tensordot(weights, terms, 1, precision="highest")


class Landscape(Module):
    flow: Flow
    derivatives: Derivatives
    energy_columns: Array

    @classmethod
    def of(
        cls,
        geodesics: Geodesics,
        compiled: variations.Variations,
        energy_columns: NDArray[np.int64],
        settings: LoopSettings,
        where: Placement,
    ) -> "Landscape":
        flow = sparse_flow(
            geodesics.terms,
            geodesics.classes,
            geodesics.rows,
            geodesics.generators,
            geodesics.coefficients.astype(settings.state_dtype),
            geodesics.monomials,
            geodesics.column_bits,
            where,
            settings.stream,
        )
        derivatives = Derivatives.of(compiled, settings.matrix_dtype, where)
        return cls(flow, derivatives, where.replicate(energy_columns.astype(np.int32)))

    def energy(self, state: Array, weights: Array) -> Array:
        return weigh(weights, gather(state, self.energy_columns).astype(weights.dtype))


class Geodesic(Module):
    """dv/ds = F(v) c."""

    flow: Flow
    direction: Array | Reals

    def __call__(self, s: Array, state: Array) -> Array:
        return self.flow(state, jnp.asarray(self.direction, state.dtype))


class Continuation(Module):
    """dv/ds = -F C⁻¹ ∂g/∂s, which keeps the gradient at zero along a line of weights."""

    landscape: Landscape
    line: Line
    units: Array | Reals
    cutoff: Array | Reals | None = None
    """The flow is damped along directions whose curvature is smaller, in those units."""

    def __call__(self, s: Array, state: Array) -> Array:
        gradient, curvature = self.landscape.derivatives(state)
        weights = self.line.start + s.astype(self.units.dtype) * self.line.slope
        scaled = self.units[:, None] * weigh(weights, curvature) * self.units
        force = -self.units * weigh(self.line.slope, gradient)
        if self.cutoff is None:
            velocity = solve(scaled, force)
        else:
            velocity = damped_solve(scaled, force, self.cutoff)
        return self.landscape.flow(state, jnp.asarray(self.units * velocity, state.dtype))
