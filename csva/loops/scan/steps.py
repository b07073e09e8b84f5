"""The gauge flow through the couplings, with the fermion flow through the masses at each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import cast

from csva.loops.equations.model import Model
from csva.loops.flow.problem import FlowStep, Position, Stopped
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.scan.fermions import FermionScan, MassNotReached
from csva.loops.scan.gauge import GaugeScan
from csva.loops.state import LoopState
from csva.results.point import Point
from csva.results.state import Checkpoint, State
from csva.scan.representation import Step
from csva.scan.request import Request


def _origin(gauge: GaugeScan, start: State | None, checkpoint: Checkpoint | None) -> Position:
    if checkpoint:
        vector = gauge.vector(cast(LoopState, checkpoint.state))
        return Position(checkpoint.details["s"], vector, checkpoint.details["step"])
    if start:
        return Position(gauge.parameter(start.coupling), gauge.vector(cast(LoopState, start)))
    return Position(0.0, gauge.problem.base)


class _Unsound(Exception):
    """Generators that have a fallback cannot give the next point."""


def _flow(
    gauge: GaugeScan, done: int, start: State | None, checkpoint: Checkpoint | None
) -> Iterator[tuple[FlowStep, Point | None]]:
    """The gauge flow through the couplings that are not done, with a point at each."""
    couplings, fallback = iter(gauge.request.couplings[done:]), gauge.model.truncation.fallback
    try:
        for flowed in gauge.minima(
            gauge.request.couplings[done:], _origin(gauge, start, checkpoint)
        ):
            point = None
            if flowed.arrival is not None:
                coupling = next(couplings)
                vector = flowed.arrival
                if fallback and not gauge.is_sound(vector, coupling):
                    raise _Unsound
                point = gauge.measure(vector, coupling, flowed.warnings)
            yield flowed, point
    except Stopped:
        if fallback:
            raise _Unsound from None
        raise


def steps(
    model: Model,
    request: Request[LoopSettings],
    resident: Resident,
    start: State | None,
    checkpoint: Checkpoint | None,
) -> Iterator[Step]:
    """Yield a `Step` for each step of the gauge flow, and for each fermion mass.

    A checkpoint's details are the flow's parameter `s`, its `step` size, the `shortfalls` (where
    and why the fermion flow has stopped at the couplings that are done), `fallen` once the
    fallback has taken over, and the number of `masses` that are done at the next coupling.
    """
    fermions = FermionScan(model, request, resident) if model.theory.flavors else None
    done, details = (checkpoint.done, checkpoint.details) if checkpoint else (0, {})
    shortfalls, counted, before = details.get("shortfalls", []), 0, 0
    masses, latest = details.get("masses", 0), None
    # The long steps of the other methods go astray where the curvature is nearly singular.
    long_steps = model.truncation.fallback and request.settings.method != "continuation"
    for fallen in (True,) if long_steps or details.get("fallen") else (False, True):
        gauge = GaugeScan(model, request, resident, fallen)
        try:
            for flowed, point in _flow(gauge, done, start, checkpoint):
                s, vector, size = flowed.position
                details = {"s": s, "step": size, "shortfalls": shortfalls}
                details |= {"fallen": True} if fallen else {}
                mark = Checkpoint(gauge.state(vector, gauge.coupling(s)), done, details)
                points: tuple[Point, ...] = ()
                state = None
                if point and flowed.arrival is not None:
                    latest = state = gauge.state(flowed.arrival, point.coupling)
                    if fermions:
                        at_masses = fermions.measure(point, state, gauge.weights(point.coupling))
                        state = None
                        try:
                            for k, (full, last) in islice(enumerate(at_masses, 1), masses, None):
                                between = replace(mark, details=details | {"masses": k})
                                yield Step(between, (full,), last)
                        except MassNotReached as stop:
                            shortfalls = [*shortfalls, str(stop)]
                    else:
                        points = (point,)
                    done, masses = done + 1, 0
                    mark = Checkpoint(mark.state, done, details | {"shortfalls": shortfalls})
                elif masses:
                    mark = replace(mark, details=details | {"masses": masses})
                spent = (
                    before + gauge.problem.evaluations + (fermions.evaluations if fermions else 0)
                )
                yield Step(mark, points, state, spent - counted)
                counted = spent
        except _Unsound:
            checkpoint, before = None, gauge.problem.evaluations
            continue
        except Stopped as stop:
            shortfalls = [*shortfalls, f"at λ = {gauge.coupling(stop.s):.4g}, {stop.reason}"]
        break
    if latest:
        latest.leave_device()
    yield Step(None, stopped="; ".join(shortfalls) or None)
