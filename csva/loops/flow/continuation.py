"""One ODE in the coupling that keeps the gradient at zero: the limit of small Newton steps.

The steps take no notice of the targets, which are read from the dense output. So the value at
one coupling does not depend on which others are asked for.

A problem with a cut-off goes on through flat directions, along which the flow is damped. Without
one, the flow ends where the curvature turns singular.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from csva import budget
from csva.loops.flow.flat import lowest_eigenvalue
from csva.loops.flow.landscape import Continuation, Reals
from csva.loops.flow.problem import FlowStep, Position, Problem, Stopped, check_runaway
from csva_kernels.flow import stepping

_SINGULAR = "the curvature turns singular"
_UNSTABLE = "the curvature turns strongly negative"
_MOST_NEGATIVE = -3
"""An eigenvalue below this is no flat direction that has slipped. All are 1 at λ = ∞."""


def _orientation(curvature: Reals) -> float:
    return float(np.linalg.slogdet(curvature)[0])


def _singular_values(curvature: Reals) -> Reals:
    return np.linalg.svd(curvature, compute_uv=False)


def _last_sound(
    problem: Problem, step: stepping.AcceptedStep, is_sound: Callable[[Reals], bool]
) -> float:
    """The parameter at which the curvature ceases to be sound, within a step that ends past it."""
    low, high = step.t0, step.t1
    for _ in range(12):
        middle = (low + high) / 2
        sound = is_sound(problem.curvature(step.at(middle), middle))
        low, high = (middle, high) if sound else (low, middle)
    return low


def _why_stalled(problem: Problem, position: Position) -> str:
    singular = _singular_values(problem.curvature(position.state, position.s))
    return _SINGULAR if singular[-1] < 0.02 * np.median(singular) else "the flow runs away"


def _follow(
    problem: Problem, field: Continuation, targets: deque[float], position: Position
) -> Generator[FlowStep, None, Position]:
    """Flow through the targets and remove them, and return the last position.

    An undamped field gives up before the first step that needs the problem's cut-off.
    """
    cutoff, tolerance = problem.cutoff, problem.settings.tolerance
    orientation = _orientation(problem.curvature(position.state, position.s))

    def is_sound(curvature: Reals) -> bool:
        if cutoff:
            return lowest_eigenvalue(curvature) > _MOST_NEGATIVE
        return _orientation(curvature) == orientation

    def is_flat(curvature: Reals) -> bool:
        return _singular_values(curvature)[-1] < cutoff or _orientation(curvature) != orientation

    gives_up = cutoff and field.cutoff is None
    if gives_up and is_flat(problem.curvature(position.state, position.s)):
        return position
    try:
        for step in stepping.steps(field, position.state, position.s, position.step, tolerance):
            budget.check_time()
            problem.evaluations += step.evaluations
            curvature = problem.curvature(step.y1, step.t1)
            if gives_up and is_flat(curvature):
                break
            end = step.t1 if is_sound(curvature) else _last_sound(problem, step, is_sound)
            while targets and targets[0] <= end:
                yield FlowStep(position, step.at(targets.popleft()))
            if not targets:
                break
            if end < step.t1:
                raise Stopped(_UNSTABLE if cutoff else _SINGULAR, end)
            check_runaway(step, step.t1)
            position = Position(step.t1, step.y1, step.next_size)
            del step  # Its dense output is nine states large.
            yield FlowStep(position)
    except stepping.Stalled as stall:
        raise Stopped(_why_stalled(problem, position), stall.t) from None
    return position


def continuation(
    problem: Problem, targets: Sequence[float], position: Position
) -> Iterator[FlowStep]:
    ahead = deque(targets)
    while ahead and ahead[0] <= position.s:
        ahead.popleft()
        yield FlowStep(position, position.state)
    # The two fields are equal until a direction turns flat, and the undamped one is cheaper.
    undamped = Continuation(problem.landscape, problem.line, problem.units)
    damped = replace(undamped, cutoff=np.asarray(problem.cutoff, problem.units.dtype))
    for field in (undamped, damped):
        if ahead:
            position = yield from _follow(problem, field, ahead, position)
