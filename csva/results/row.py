"""One point of a result, found by its coupling."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from csva.errors import InputError, NotReportedError
from csva.numbers import real_number
from csva.results import histories, lookup
from csva.results.names import Spelled
from csva.results.point import Point
from csva.results.record import Record
from csva.results.text import scans
from csva.results.text.export import Tabulated
from csva.results.text.tables import Report, Section

_ROUNDING = 1e-6
"""Of a grid that was made by adding steps, or in float32."""


def _nearest(rising: Sequence[float], given: float | str, what: str) -> float:
    """The one of these values that the given one means."""
    wanted = real_number(given, what)
    place = bisect_left(rising, wanted)
    neighbours = rising[max(place - 1, 0) : place + 1]
    near = [x for x in neighbours if math.isclose(x, wanted, rel_tol=_ROUNDING, abs_tol=1e-12)]
    if not near:
        shown = [f"{x:g}" for x in reversed(rising)]
        shown = shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-6:]]
        has = ", ".join(shown) or "no points"
        raise NotReportedError(f"there is no point at {what} = {wanted:g}: this result has {has}")
    return wanted if wanted in near else min(near, key=lambda x: abs(x - wanted))


class PointIndex:
    """The points of a result, sorted so that finding one does not visit the others."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points: dict[float, dict[float | None, Point]] = {}
        for point in points:
            self._points.setdefault(point.coupling, {})[point.mass] = point
        self._couplings = sorted(self._points)
        self._masses = {
            coupling: sorted(mass for mass in by_mass if mass is not None)
            for coupling, by_mass in self._points.items()
        }

    def find(self, coupling: float | str, mass: float | str | None) -> Point:
        """The point at this coupling and mass, to within rounding."""
        coupling = _nearest(self._couplings, coupling, "λ")
        by_mass = self._points[coupling]
        if mass is not None:
            return by_mass[_nearest(self._masses[coupling], mass, "m")]
        if len(by_mass) > 1:
            raise InputError(f"λ = {coupling:g} has {len(by_mass)} masses: give `mass` too")
        return next(iter(by_mass.values()))


class Row(Tabulated):
    """One point. It has the quantities of its result, with a number in place of each array."""

    def __init__(self, result: Record, point: Point) -> None:
        self._one = replace(result, points=(point,), stopped=None)

    def __getitem__(self, name: str) -> float:
        return float(lookup.column(self._one, name)[0])

    def obs(self, name: str) -> Any:
        return histories.obs(self._one, name)[0]

    def history(self, name: str) -> Any:
        return histories.history(self._one, self._one.points[0], name)

    def _members(self) -> dict[str, Any]:
        (point,) = self._one.points
        members = {name: entry for name, entry in point.attributes.items() if name != "samples"}
        return {"valid": bool(self._one.valid[0]), "warning_codes": point.warning_codes} | members

    def __getattr__(self, name: str) -> Any:
        members = {} if name.startswith("_") else self._members()  # A copy has no `_one` yet.
        if name not in members:
            raise AttributeError(f"a point has no {name!r}: it has {', '.join(members)}")
        columns = getattr(self._one, name, None)
        if isinstance(columns, Spelled):
            return Spelled(members[name], columns.find)
        return members[name]

    def __dir__(self) -> list[str]:
        return [*self._members(), "obs", "history", "to_text", "to_latex", "to_markdown"]

    def _report(self) -> Report:
        return Report(scans.result_sections(self._one), {})

    def _picked_sections(self, quantities: Sequence[str]) -> list[Section]:
        return scans.picked_sections(self._one, quantities)
