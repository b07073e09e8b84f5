"""One point of a result, found by its coupling."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from csva.errors import InputError, NotReportedError
from csva.numbers import real_number
from csva.results import histories, quantities
from csva.results.names import Spelled
from csva.results.point import Point
from csva.results.record import Record
from csva.results.text import tables

_ROUNDING = 1e-6
"""Of a grid that was made by adding steps, or in float32."""
_MEMBERS = ["valid", "warning_codes", *(field.name for field in fields(Point)[:-1])]


def _nearest(values: Sequence[Any], given: float | str, what: str) -> float:
    wanted, known = real_number(given, what), list(dict.fromkeys(values))
    near = [x for x in known if np.isclose(x, wanted, _ROUNDING, 1e-12)]
    if not near:
        shown = [f"{x:g}" for x in known]
        shown = shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-6:]]
        has = ", ".join(shown) or "no points"
        raise NotReportedError(f"there is no point at {what} = {wanted:g}: this result has {has}")
    return wanted if wanted in near else min(near, key=lambda x: abs(x - wanted))


class Row:
    """One point. It has the quantities of its result, with a number in place of each array."""

    def __init__(self, result: Record, coupling: float | str, mass: float | str | None) -> None:
        coupling = _nearest([point.coupling for point in result.points], coupling, "λ")
        points = [point for point in result.points if point.coupling == coupling]
        if mass is not None:
            if not result.theory.flavors:
                raise InputError(f"{result.theory.name} is a pure gauge theory and has no mass")
            mass = _nearest([point.mass for point in points], mass, "m")
            points = [point for point in points if point.mass == mass]
        if points[1:]:
            raise InputError(f"λ = {coupling:g} has {len(points)} masses: give `mass` too")
        self._one = replace(result, points=tuple(points), stopped=None)

    def __getitem__(self, name: str) -> float:
        return float(quantities.column(self._one, name)[0])

    def obs(self, name: str) -> Any:
        return histories.obs(self._one, name)[0]

    def history(self, name: str) -> Any:
        return histories.history(self._one, self._one.points[0], name)

    def __getattr__(self, name: str) -> Any:
        if name not in _MEMBERS:
            raise AttributeError(f"a point has no {name!r}: it has {', '.join(_MEMBERS)}")
        if name == "valid":
            return bool(self._one.valid[0])
        own, whole = getattr(self._one.points[0], name), getattr(self._one, name, None)
        return Spelled(own, whole.find) if isinstance(whole, Spelled) else own

    def __dir__(self) -> list[str]:
        return [*_MEMBERS, "obs", "history"]

    def __repr__(self) -> str:
        return tables.as_text(tables.result_sections(self._one))

    def _repr_html_(self) -> str:
        return tables.as_html(tables.result_sections(self._one))
