"""The paper's iteration: predict the minimum from the curvature, go there, and repeat."""

from collections.abc import Iterator, Sequence

import numpy as np
from jax import Array

from csva.cautions import Caution
from csva.loops.flow.problem import FlowStep, Position, Problem, Stopped

_MOST_ITERATIONS = 100


def _minimize(problem: Problem, state: Array, s: float) -> tuple[Array, tuple[str, ...]]:
    settings = problem.settings
    for _ in range(_MOST_ITERATIONS):
        gradient, curvature = problem.gradient_and_curvature(state, s)
        left, singular, right = np.linalg.svd(curvature)
        kept = singular > settings.svd_cutoff
        pull = gradient @ left[:, kept]
        displacement = -(pull / singular[kept]) @ right[kept]
        # Below rounding error the gradient says nothing, however flat the direction.
        noise = 4 * np.finfo(settings.state_dtype).eps * singular[0]
        if np.linalg.norm(displacement) < settings.tolerance or np.linalg.norm(pull) < noise:
            share = f"{np.count_nonzero(~kept)} of {len(kept)}"
            frozen = f"the SVD cut-off leaves {share} directions unminimised"
            return state, () if kept.all() else (Caution("not_minimised", frozen),)
        state = problem.move(state, displacement, s)
    raise Stopped(f"Newton's iteration has not converged after {_MOST_ITERATIONS} steps", s)


def newton(problem: Problem, targets: Sequence[float], position: Position) -> Iterator[FlowStep]:
    state = position.state
    for s in targets:
        state, warnings = _minimize(problem, state, s)
        yield FlowStep(Position(s, state), state, warnings)
