"""The gauge flow through the couplings, with the fermion flow through the masses at each."""

from collections.abc import Iterator
from typing import cast

from csva.loops.equations.model import Model
from csva.loops.flow.problem import Position, Stopped
from csva.loops.flow.settings import LoopSettings
from csva.loops.scan.fermions import FermionScan, MassNotReached
from csva.loops.scan.gauge import GaugeScan
from csva.loops.scan.reader import WordReader
from csva.loops.state import LoopState
from csva.results.point import Point
from csva.results.state import Checkpoint, State
from csva.scan.devices import placement
from csva.scan.representation import Step
from csva.scan.request import Request


def _origin(gauge: GaugeScan, start: State | None, checkpoint: Checkpoint | None) -> Position:
    if checkpoint:
        vector = gauge.vector(cast(LoopState, checkpoint.state))
        return Position(checkpoint.details["s"], vector, checkpoint.details["step"])
    if start:
        return Position(gauge.parameter(start.coupling), gauge.vector(cast(LoopState, start)))
    return Position(0.0, gauge.problem.base)


def steps(
    model: Model, request: Request[LoopSettings], start: State | None, checkpoint: Checkpoint | None
) -> Iterator[Step]:
    """One for each step of the gauge flow.

    A checkpoint's details are the flow's parameter `s`, its `step` size, and the `shortfalls`:
    where and why the fermion flow has stopped at the couplings that are done.
    """
    where, read_words = placement(request.settings), WordReader(model, request.words)
    gauge = GaugeScan(model, request, where)
    fermions = FermionScan(model, request, where) if model.theory.flavors else None
    done, shortfalls = (
        (checkpoint.done, checkpoint.details["shortfalls"]) if checkpoint else (0, [])
    )
    counted = 0
    try:
        for flowed in gauge.minima(request.couplings[done:], _origin(gauge, start, checkpoint)):
            points: list[Point] = []
            last = None
            if flowed.arrival is not None:
                coupling = request.couplings[done]
                point = gauge.measure(flowed.arrival, coupling, flowed.warnings)
                state = gauge.state(flowed.arrival, coupling)
                try:
                    for full, last in (
                        fermions.measure(point, state) if fermions else [(point, state)]
                    ):
                        points.append(read_words(full, last))
                except MassNotReached as stop:
                    shortfalls = [*shortfalls, str(stop)]
                done += 1
            s, vector, size = flowed.position
            details = {"s": s, "step": size, "shortfalls": shortfalls}
            mark = Checkpoint(gauge.state(vector, gauge.coupling(s)), done, details)
            spent = gauge.problem.evaluations + (fermions.evaluations if fermions else 0)
            yield Step(mark, tuple(points), last, spent - counted)
            counted = spent
    except Stopped as stop:
        shortfalls = [*shortfalls, f"at λ = {gauge.coupling(stop.s):.4g}, {stop.reason}"]
    yield Step(None, stopped="; ".join(shortfalls) or None)
