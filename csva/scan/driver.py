"""The loop over couplings. After every step it has a result from which the rest can be resumed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import jax

from csva import budget
from csva.errors import InputError
from csva.progress import progress
from csva.results.result import Result
from csva.results.state import State
from csva.results.text.tables import place_of
from csva.scan.devices import placement, spans_processes, together
from csva.scan.environment import scanning
from csva.scan.recorder import Recorder
from csva.scan.representation import Representation, Step
from csva.scan.request import Request, S

log = logging.getLogger("csva")
_UNFINISHED = "by an interruption: the same command with --resume goes on from here"


def _results(result: Result, steps: Iterator[Step]) -> Iterator[Result]:
    """Ever more complete results. Only the last one has no checkpoint."""
    for step in steps:
        first, points = len(result) if step.first is None else step.first, result.points
        result = replace(
            result,
            request=result.request | step.request,
            points=points[:first] + step.points + points[first + len(step.points) :],
            state=step.state or result.state,
            evaluations=result.evaluations + step.evaluations,
            checkpoint=step.checkpoint,
            stopped=_UNFINISHED if step.checkpoint else step.stopped,
        )
        yield result


def _check(representation: Representation[S], request: Request[S], start: State | None) -> None:
    with together(request.settings):
        representation.check(request, start)
        # The first process does the work that all share, for as long as that takes.
        if spans_processes(request.settings) and jax.process_index() == 0:
            getattr(representation, "prepare", lambda: None)()


@contextmanager
def _keeping_points(recorder: Recorder) -> Iterator[None]:
    """Whatever ends a scan, its points are stored, and the exception has them as `result`."""
    try:
        try:
            yield
        finally:
            recorder.flush()
    except BaseException as error:
        if recorder.latest:
            error.result = recorder.latest  # type: ignore[attr-defined]
            error.add_note("The points so far are this exception's `result` (see sys.last_value).")
        raise


def scan(
    representation: Representation[S],
    request: Request[S],
    start: State | None = None,
    recorder: Recorder | None = None,
) -> Result:
    """The result of a request, which the recorder keeps up to date, and may have begun."""
    theory, truncation = representation.theory, representation.truncation
    if start and (start.theory, start.truncation) != (theory, truncation):
        raise InputError(
            f"the starting state belongs to {start.theory.name} {start.truncation}: the theory and"
            " the truncation must be the same"
        )
    asked = request.to_json() | {"start": start and f"{start.coupling!r}"}
    recorder = recorder or Recorder()
    result = recorder.resumed(theory, truncation, asked, request.settings.free_on_resume)
    placement(request.settings)  # Missing devices are named before any long work.
    if settled := getattr(representation, "settled", None):
        request = settled(request, result)
        asked |= request.to_json()
    request = replace(request, settings=replace(request.settings, is_stored=recorder.has_file))
    if result is not None:
        reopened = getattr(representation, "reopened", lambda *_: None)
        if not (checkpoint := result.checkpoint or reopened(request, result)):
            return result
        budget_now = {key: asked[key] for key in asked.keys() & {"budget"}}
        result = replace(result, checkpoint=checkpoint, request=result.request | budget_now)
    if jax.process_index() > 0:
        recorder.close()  # The first process alone stores the result.
    with (
        _keeping_points(recorder),
        scanning(x64=request.settings.precision != "float32"),
        progress("couplings", len(request.couplings)) as bar,
    ):
        _check(representation, request, start)
        if result is None:
            heading = representation.heading(request)
            result = Result(theory, truncation, request=asked, **vars(heading))
        for latest in _results(result, representation.steps(request, start, result.checkpoint)):
            recorder.record(latest)
            if latest.checkpoint:
                budget.check_time()
                bar.update(latest.checkpoint.done - bar.n)
    return latest


def warn_of(result: Result) -> Result:
    """Log a result's warnings, for a script that never prints it, and return it."""
    say = partial(log.warning, extra={"in_the_tables": True})
    flagged = [point for point in result.points if point.warnings]
    if flagged:
        others = f" ({len(flagged) - 1} more points have warnings)" if len(flagged) > 1 else ""
        say("at %s, %s%s", place_of(flagged[0]), "; ".join(flagged[0].warnings), others)
    for note in result.notes:
        say("note: %s", note)
    if result.stopped:
        say("stopped %s", result.stopped)
    return result
