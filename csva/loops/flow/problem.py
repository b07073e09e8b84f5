"""What the three methods share: the problem, and the ways in which they report on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from csva.loops.flow.landscape import Geodesic, Landscape, Line, Reals, fetch, units_of
from csva.loops.flow.settings import LoopSettings
from csva_kernels.flow import stepping

FIRST_STEP = 0.01
RUNAWAY = 1e3


class Stopped(Exception):
    """The flow cannot go past the parameter `s`."""

    def __init__(self, reason: str, s: float) -> None:
        super().__init__(reason)
        self.reason, self.s = reason, s


class Position(NamedTuple):
    """All that a method needs to go on from parameter s."""

    s: float
    state: Array
    step: float = FIRST_STEP


class FlowStep(NamedTuple):
    position: Position
    """From here the targets not yet reached can be resumed."""
    arrival: Array | None = None
    """The state at the next target, if that has just been reached."""
    warnings: tuple[str, ...] = ()


class Minimum(NamedTuple):
    """The end of a flow, in NumPy's arrays or JAX's."""

    state: Any
    curvature: Any
    """In the generators' units."""
    base_curvature: Any


@dataclass
class Problem:
    """Minimise line.at(s) · energy terms, where `base` is the exact minimum at s = 0."""

    landscape: Landscape
    line: Line
    base: Array
    settings: LoopSettings
    cutoff: float = 0
    """Continuation damps the directions whose curvature is smaller, in the generators' units."""
    evaluations: int = 0

    @cached_property
    def base_curvature(self) -> Reals:
        return np.tensordot(self.line.start, fetch(self.landscape.derivatives, self.base)[1], 1)

    @cached_property
    def units(self) -> Reals:
        return units_of(self.base_curvature)

    def gradient_and_curvature(self, state: Array, s: float) -> tuple[Reals, Reals]:
        """The gradient and the unsymmetrised curvature, on the host and in those units."""
        gradients, curvatures = fetch(self.landscape.derivatives, state)
        weights, units = self.line.at(s), self.units
        curvature = np.tensordot(weights, curvatures, 1)
        return units * (weights @ gradients), units[:, None] * curvature * units

    def curvature(self, state: Array, s: float) -> Reals:
        return self.gradient_and_curvature(state, s)[1]

    def move(self, state: Array, displacement: Reals, s: float) -> Array:
        """Follow the geodesic with these normal coordinates to its end."""
        if not np.isfinite(displacement).all():
            raise Stopped("the step towards the minimum is not finite", s)
        field = Geodesic(
            self.landscape.flow, np.asarray(self.units * displacement, self.units.dtype)
        )
        size = 0.02 / max(float(np.abs(displacement).max()), 0.02)
        try:
            for step in stepping.steps(field, state, 0.0, size, self.settings.tolerance, end=1.0):
                self.evaluations += step.evaluations
                check_runaway(step, s)
                state = step.y1
                del step  # Its dense output is nine states large.
        except stepping.Stalled:
            raise Stopped("the flow runs away along a geodesic", s) from None
        return state


def check_runaway(step: stepping.AcceptedStep, s: float) -> None:
    if not step.largest < RUNAWAY:
        raise Stopped(f"the flow runs away: an expectation value has passed {RUNAWAY:g}", s)
