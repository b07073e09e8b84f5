"""The continuation as one traced solve, which JAX can differentiate.

A truncated flow depends on its path, so a derivative is that of the whole path, and not the
response of its end.
"""

from dataclasses import replace
from typing import cast

import jax.numpy as jnp
from jax import Array, lax

from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Continuation, Landscape, Line, units_of, weigh
from csva.loops.flow.problem import FIRST_STEP, RUNAWAY, Minimum
from csva.loops.flow.resident import Resident
from csva_kernels.devices.modules import Module
from csva_kernels.flow.adjoint import Control, solution
from csva_kernels.sparse.chunks import SparseFlow
from csva_kernels.sparse.transposing import ReversibleFlow, transposed_flow


def reversible_landscape(model: Model, stage: Stage, resident: Resident) -> Landscape:
    """The stage's landscape, with the transpose of its terms beside them."""
    landscape = resident.landscape(model, stage)
    flow = cast(SparseFlow, landscape.flow)

    def placed() -> Landscape:
        geodesics = model.geodesics(stage)
        transposed = transposed_flow(
            geodesics.terms,
            geodesics.classes,
            geodesics.rows,
            geodesics.generators,
            geodesics.coefficients.astype(flow.coefficients.dtype),
            geodesics.column_bits,
            len(stage.shapes),
            resident.where,
        )
        return replace(landscape, flow=ReversibleFlow(flow, transposed, stage.size))

    return resident.keep(stage, "reversible", placed) if stage.shapes else landscape


def _curvature(landscape: Landscape, state: Array, weights: Array) -> Array:
    return weigh(weights, landscape.derivatives.curvature(state))


class _Path(Module):
    """The field of (state, line), in which the line is constant."""

    landscape: Landscape
    units: Array
    orientation: Array
    """The sign of the curvature's determinant at the start."""

    def __call__(self, s: Array, y: tuple[Array, Line]) -> tuple[Array, Line]:
        state, line = y
        slope = Continuation(self.landscape, line, self.units)(s, state)
        return slope, Line(jnp.zeros_like(line.start), jnp.zeros_like(line.slope))

    def allows(self, s: Array, y: tuple[Array, Line]) -> Array:
        state, line = y
        sign = jnp.linalg.slogdet(_curvature(self.landscape, state, line.at(s)))[0]
        return (sign == self.orientation) & (jnp.abs(state).max() < RUNAWAY)


def minimum(landscape: Landscape, line: Line, base: Array, s: Array, tolerance: Array) -> Minimum:
    """The minimum of line.at(s), from `base`, which is that of line.at(0).

    Its state is NaN if the curvature turns singular on the way, or the flow runs away.
    """
    base_curvature = lax.stop_gradient(_curvature(landscape, base, line.start))
    if not base_curvature.size:  # On a line the gauge field has nothing to vary.
        return Minimum(base, base_curvature, base_curvature)
    units = units_of(base_curvature)
    path = _Path(landscape, units, jnp.linalg.slogdet(base_curvature)[0])
    # The path is stretched to end at 1, so its end is a parameter like any other.
    control = Control(tolerance, lax.stop_gradient(FIRST_STEP / s))
    state, _ = solution(path, control, (base, Line(line.start, s * line.slope)))
    curvature = lax.stop_gradient(_curvature(landscape, state, line.at(s)))
    return Minimum(state, units[:, None] * curvature * units, base_curvature)
