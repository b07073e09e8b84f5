"""The choice among the three ways to the minimum."""

from collections.abc import Iterator, Sequence

from csva.loops.flow.continuation import continuation
from csva.loops.flow.newton import newton
from csva.loops.flow.problem import FlowStep, Position, Problem


def minima(problem: Problem, targets: Sequence[float], start: Position) -> Iterator[FlowStep]:
    if not problem.units.size:  # On a line the gauge field has nothing to vary.
        return (FlowStep(Position(s, start.state), start.state) for s in targets)
    if problem.settings.method == "optax":
        from csva.loops.flow.optimizer import descend  # optax takes a while to import.

        return descend(problem, targets, start)
    method = newton if problem.settings.method == "newton" else continuation
    return method(problem, targets, start)
