"""The loop over couplings. After every step it has a result from which the rest can be resumed."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from csva import budget
from csva.equations.model import Model
from csva.errors import InputError
from csva.flow.problem import FIRST_STEP, Position, Stopped
from csva.progress import progress
from csva.results.point import Point
from csva.results.result import Checkpoint, Result
from csva.results.state import Query, State, not_kept
from csva.results.tables import place_of
from csva.scan import minimum, validity
from csva.scan.fermions import FermionScan, TooLight
from csva.scan.gauge import GaugeScan
from csva.scan.journal import Journal
from csva.scan.request import Request

log = logging.getLogger("csva")
_UNFINISHED = "by an interruption: the same command with --resume goes on from here"


class _Reporter:
    """Reads the requested words from states that are in the model's own order."""

    def __init__(self, model: Model, words: dict[str, Query]) -> None:
        self._places = {}
        for text, query in words.items():
            place = model.stage(query.fermionic).locate(query.word)
            if place is None:
                raise not_kept(text, query, model.theory)
            self._places[text] = query, *place

    def __call__(self, point: Point, state: State) -> Point:
        return replace(
            point, values={text: state.read(*place) for text, place in self._places.items()}
        )


def check_words(model: Model, request: Request) -> None:
    """This needs the observables, but not yet their equations."""
    _Reporter(model, request.words)


def _check_start(start: State, model: Model, request: Request) -> None:
    if (start.theory, start.truncation) != (model.theory, model.truncation):
        raise InputError(
            f"the starting state belongs to {start.theory.name} {start.truncation}: the theory and"
            " the truncation must be the same"
        )
    if request.settings.method == "continuation" and request.couplings[0] > start.coupling:
        raise InputError(
            f"continuation runs from strong to weak coupling, so from a state at"
            f" λ = {start.coupling:g} it cannot reach λ = {request.couplings[0]:g}"
        )


def _results(
    model: Model, request: Request, start: State | None, stored: Result | None
) -> Iterator[Result]:
    """Ever more complete results. Only the last one has no checkpoint."""
    where, report = minimum.placement(request.settings), _Reporter(model, request.words)
    gauge = GaugeScan(model, request, where)
    fermions = FermionScan(model, request, where) if model.theory.flavors else None
    scans = {"spectrum": gauge, "mesons": fermions}
    origin = start or gauge.state(gauge.problem.base, np.inf)
    result = (
        stored
        if stored is not None
        else Result(
            model.theory,
            model.truncation,
            model.counts,
            _described(request, start),
            stopped=_UNFINISHED,
            notes=validity.cautions(model),
            empty_channels={
                name: s.empty_channels() for name, s in scans.items() if s and request.channels
            },
            checkpoint=Checkpoint(origin, gauge.parameter(origin.coupling), FIRST_STEP),
        )
    )
    mark, spent = result.checkpoint, result.evaluations
    assert mark is not None
    vector = gauge.vector(mark.state) if stored is not None or start else gauge.problem.base
    try:
        for step in gauge.minima(
            request.couplings[mark.done :], Position(mark.s, vector, mark.step)
        ):
            s, vector, size = step.position
            mark = replace(mark, state=gauge.state(vector, gauge.coupling(s)), s=s, step=size)
            if step.arrival is not None:
                coupling = request.couplings[mark.done]
                point, state = (
                    gauge.measure(step.arrival, coupling),
                    gauge.state(step.arrival, coupling),
                )
                point = replace(point, warnings=(*step.warnings, *point.warnings))
                try:
                    for full, last in (
                        fermions.measure(point, state) if fermions else [(point, state)]
                    ):
                        result = replace(
                            result, points=(*result.points, report(full, last)), state=last
                        )
                except TooLight as stop:
                    mark = replace(mark, shortfalls=(*mark.shortfalls, str(stop)))
                mark = replace(mark, done=mark.done + 1)
            evaluations = (
                spent + gauge.problem.evaluations + (fermions.evaluations if fermions else 0)
            )
            result = replace(result, evaluations=evaluations, checkpoint=mark)
            yield result
    except Stopped as stop:
        reason = f"at λ = {gauge.coupling(stop.s):.4g}, {stop.reason}"
        mark = replace(mark, shortfalls=(*mark.shortfalls, reason))
    yield replace(result, stopped="; ".join(mark.shortfalls) or None, checkpoint=None)


def _described(request: Request, start: State | None) -> dict[str, object]:
    return request.to_json() | {"start": start and f"{start.coupling!r}"}


def scan(
    model: Model, request: Request, start: State | None = None, journal: Journal | None = None
) -> Result:
    if start:
        _check_start(start, model, request)
    journal = journal or Journal(None)
    stored = journal.resumed(model, _described(request, start))
    if stored is not None and not stored.checkpoint:
        return stored
    try:
        with jax.enable_x64(request.settings.precision != "float32"):
            with progress("couplings", len(request.couplings)) as bar:
                for result in _results(model, request, start, stored):
                    journal.record(result)
                    budget.check_time()
                    bar.update(result.checkpoint.done - bar.n if result.checkpoint else 0)
    finally:
        journal.flush()
    return result


def warn_of(result: Result) -> Result:
    """A script that never prints its result must still hear that it is not valid."""
    flagged = [point for point in result.points if point.warnings]
    if flagged:
        others = f" ({len(flagged) - 1} more points have warnings)" if len(flagged) > 1 else ""
        log.warning("at %s, %s%s", place_of(flagged[0]), "; ".join(flagged[0].warnings), others)
    for note in result.notes:
        log.warning("note: %s", note)
    if result.stopped:
        log.warning("stopped %s", result.stopped)
    return result
