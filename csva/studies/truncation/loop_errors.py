"""The loop list's numbers with truncation errors, from a ladder of truncations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from csva.loops.flow.settings import loop_settings
from csva.loops.scan.doubts import is_doubt
from csva.loops.truncation import LoopTruncation
from csva.options.scans import Wanted
from csva.results import lookup
from csva.results.point import Measurement, Point
from csva.results.quantity import Quantity
from csva.results.result import Result
from csva.results.text.tables import place_of
from csva.scan.request import request_for
from csva.studies.truncation.extrapolation import limit_of
from csva.theory.theories import Theory

_TRUSTED_ERROR = 0.05
_Place = tuple[float, float | None]


def _sequence(
    place: _Place, ladder: Sequence[dict[_Place, Point]], orders: Sequence[int]
) -> list[list[Point]]:
    """The valid points of each generator order's last two rungs, up to the first order that has
    no valid point at its last."""
    sequence = []
    for order in sorted(set(orders)):
        rungs = [points for points, rung in zip(ladder, orders, strict=True) if rung == order]
        last = [points.get(place) for points in rungs[-2:]]
        if last[-1] is None or last[-1].warnings:
            break
        sequence.append([point for point in last if point and not point.warnings])
    return sequence


def _estimate(
    name: Quantity, sequence: list[list[dict[Quantity, float]]], noise: float, share: float
) -> tuple[float, float]:
    """A quantity's limit and its error, with `share` of its last change with the observables."""
    runs = [[line[name] for line in lines] for lines in sequence if name in lines[-1]]
    value, error = limit_of([run[-1] for run in runs], noise)
    changes = [abs(run[1] - run[0]) for run in runs if len(run) == 2]
    return value, math.hypot(error, share * changes[-1] if changes else 0)


def _combined(
    sequence: list[list[Point]], fallback: Point, names: Sequence[Quantity], noise: float
) -> Point:
    """The point of limits. It is trusted if its energies and its first word are known to 5 %."""
    lines = [[lookup.of_point(point) for point in points] for points in sequence or [[fallback]]]
    # Four more orders of observables are two more powers of the plaquette, or four hops.
    share = min(4 * next(iter(fallback.values.values())) ** 2, 1) if fallback.mass is None else 0.5
    limits = {name: Measurement(*_estimate(name, lines, noise, share)) for name in names}
    judged = ("energy", "fermion_energy", "condensate", next(iter(fallback.values)))
    trusted = all(
        limit.error is not None and limit.error <= max(_TRUSTED_ERROR * abs(limit.value), noise)
        for name, limit in limits.items()
        if name in judged
    )
    top = sequence[-1][-1] if sequence else fallback
    return replace(top, measurements=limits, trusted=trusted)


def _orders(result: Result) -> tuple[int, int]:
    truncation = cast(LoopTruncation, result.truncation)
    return truncation.generators, truncation.observables


def _without_doubts(point: Point) -> Point:
    """The point without the warnings of its truncation error, which the ladder judges anew."""
    return replace(point, warnings=tuple(w for w in point.warnings if not is_doubt(w)))


def _gaps(results: Sequence[Result], ladder: Sequence[dict[_Place, Point]]) -> list[str]:
    """Where rungs are missing or unsound, and so are not used."""
    reached, gaps = {place: p for points in ladder for place, p in points.items()}, []
    for result, points in zip(results, ladder, strict=True):
        lacking = [
            p for place, p in reached.items() if place not in points or points[place].warnings
        ]
        if lacking:
            more = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            gaps.append(f"{result.truncation} at {place_of(lacking[0])}{more}")
    return [f"not used, for a warning or a stop: {'; '.join(gaps)}"] if gaps else []


def combine(results: Sequence[Result], left_out: Sequence[str] = ()) -> Result:
    """One result from the rungs of a ladder, which come cheapest first."""
    ladder = [
        {(p.coupling, p.mass): _without_doubts(p) for p in result.points} for result in results
    ]
    orders = [_orders(result)[0] for result in results]
    reached = {place: point for points in ladder for place, point in points.items()}
    names = list({name: None for point in reached.values() for name in lookup.of_point(point)})
    top = max(results, key=_orders)
    noise, points, doubted = 2 * top.request["tolerance"], [], set()
    for place in sorted(reached, key=lambda place: (-place[0], -(place[1] or 0))):
        point = _combined(_sequence(place, ladder, orders), reached[place], names, noise)
        if not point.trusted and math.isfinite(point.coupling):
            doubted.add(point.mass)  # Trust does not come back at a weaker coupling.
        points.append(replace(point, trusted=bool(point.trusted) and point.mass not in doubted))
    trusted = [point for point in points if point.trusted]
    reach = f"trusted down to {place_of(trusted[-1])}" if trusted else "no point is trusted"
    notes = [note for note in top.notes if all(note in result.notes for result in results)]
    rungs = [str(result.truncation) for result in results]
    complete = len(points) == len(top.request["lambda"]) * max(len(top.request["mass"]), 1)
    return replace(
        top,
        request=top.request | {"ladder": rungs},
        points=tuple(points),
        stopped=None if complete else max(results, key=len).stopped,
        notes=(
            reach,
            f"from the truncations {', '.join(rungs)}",
            *left_out,
            *_gaps(results, ladder),
            *notes,
        ),
        state=None,
        evaluations=sum(result.evaluations for result in results),
    )


def loop_errors(named: Theory, wanted: Wanted, seconds: float, limit: float) -> Result:
    """The result of the ladder that so many seconds and a limit in bytes allow."""
    settings = loop_settings(tolerance=1e-12 if named.lattice.dimension == 1 else 1e-10)
    request = request_for(named, settings, wanted)
    from csva.studies.truncation.loop_ladder import climb

    results: list[Result] = []
    left_out: list[str] = []
    try:
        for rung in climb(named, request, seconds, limit):
            if isinstance(rung, str):
                left_out.append(rung)
            else:
                results.append(rung)
    except BaseException as error:
        if results:  # As after a scan, the exception holds what there is.
            so_far = replace(combine(results, left_out), stopped="before the budget was spent")
            error.result = so_far  # type: ignore[attr-defined]
        raise
    return combine(results, left_out)
