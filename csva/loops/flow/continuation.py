"""One ODE in the coupling that keeps the gradient at zero: the limit of small Newton steps.

The steps take no notice of the targets, which are read from the dense output. So the value at
one coupling does not depend on which others are asked for.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from jax import Array

from csva import budget
from csva.loops.flow.landscape import Continuation
from csva.loops.flow.problem import FlowStep, Position, Problem, Stopped, check_runaway
from csva_kernels.flow import stepping

_SINGULAR = "the curvature turns singular"


def _orientation(problem: Problem, state: Array, s: float) -> float:
    return float(np.linalg.slogdet(problem.gradient_and_curvature(state, s)[1])[0])


def _sound_end(problem: Problem, step: stepping.Step, orientation: float) -> float:
    """How far into a step the curvature's determinant keeps its sign."""
    low, high = step.t0, step.t1
    if _orientation(problem, step.y1, high) == orientation:
        return high
    for _ in range(12):
        middle = (low + high) / 2
        same = _orientation(problem, step.at(middle), middle) == orientation
        low, high = (middle, high) if same else (low, middle)
    return low


def _why_stalled(problem: Problem, position: Position) -> str:
    curvature = problem.gradient_and_curvature(position.state, position.s)[1]
    singular = np.linalg.svd(curvature, compute_uv=False)
    return _SINGULAR if singular[-1] < 0.02 * np.median(singular) else "the flow runs away"


def continuation(
    problem: Problem, targets: Sequence[float], position: Position
) -> Iterator[FlowStep]:
    ahead = deque(targets)
    while ahead and ahead[0] <= position.s:
        ahead.popleft()
        yield FlowStep(position, position.state)
    if not ahead:
        return
    field = Continuation(problem.landscape, problem.line, problem.units)
    orientation = _orientation(problem, position.state, position.s)
    tolerance = problem.settings.tolerance
    try:
        for step in stepping.steps(field, position.state, position.s, position.step, tolerance):
            budget.check_time()
            problem.evaluations += step.evaluations
            sound = _sound_end(problem, step, orientation)
            while ahead and ahead[0] <= sound:
                yield FlowStep(position, step.at(ahead.popleft()))
            if not ahead:
                return
            if sound < step.t1:
                raise Stopped(_SINGULAR, sound)
            check_runaway(step, step.t1)
            position = Position(step.t1, step.y1, step.next_size)
            del step  # Its dense output is nine states large.
            yield FlowStep(position)
    except stepping.Stalled as stall:
        raise Stopped(_why_stalled(problem, position), stall.t) from None
