"""A result's numbers as columns, under the names that Python, pandas and a CSV share."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from csva.errors import InputError, NotReportedError
from csva.results.names import quantity_among
from csva.results.point import Point, columns_of, quantities_in
from csva.results.quantity import SPECTRA, UNLISTED, Quantity, channel_key
from csva.results.record import Column, Record
from csva.results.text.tables import scalars
from csva.theory.query import Query

_HEADINGS = {
    "errors": "error {}",
    "basis_shifts": "basis shift {}",
    "size_shifts": "size shift {}",
    "biases": "bias {}",
}
_NOT_GROUND_STATE = (*SPECTRA, "potential")


def of_point(point: Point) -> dict[Quantity, float]:
    """The values by which points are compared: scalars, words, centres and lightest levels."""
    return {
        quantity: measurement.value
        for quantity, measurement in point.measurements.items()
        if not quantity.level and quantity.group not in ("potential", "diagnostics", UNLISTED)
    }


def of_result(result: Record) -> dict[str, Column]:
    """By name, each quantity of `of_point` as an array over the points."""
    names = of_point(result.points[0]) if result.points else ()
    return {str(name): np.array(_values(result.points, name)) for name in names}


def _values(points: Sequence[Point], quantity: Quantity) -> list[float]:
    measurements = (point.measurements.get(quantity) for point in points)
    return [measurement.value if measurement else math.nan for measurement in measurements]


def ground_state(points: Sequence[Point]) -> dict[str, list[Any]]:
    """The columns of a result's first table, by their names."""
    columns = scalars(points, "coupling", "mass", "mass2")
    for quantity in quantities_in(points).values():
        if quantity.group not in _NOT_GROUND_STATE:
            columns[quantity] = _values(points, quantity)
    return columns


def every_column(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Every number of the points, by name. The name of a measured value is its `Quantity`."""
    columns = ground_state(points) | scalars(points, "condition", "trusted")
    for quantity in quantities_in(points).values():
        if quantity.group in _NOT_GROUND_STATE:
            columns[quantity] = _values(points, quantity)
    for group, heading in _HEADINGS.items():
        columns |= {heading.format(key): x for key, x in columns_of(points, group).items()}
    return columns


def _lacking(result: Record, text: str, known: Collection[str]) -> NotReportedError:
    for family, needs in result.empty_channels.items():
        orders = {channel_key(family, channel): order for channel, order in needs.items()}
        if match := quantity_among(text, orders, (), result.theory, result.momentum):
            order = orders[match[1]] or "higher than can be listed"
            return NotReportedError(f"{match[1]} is empty here: it needs generator order {order}")
    try:
        Query.of(text, result.theory)
    except InputError:
        details = ("potential ", *(heading.format("") for heading in _HEADINGS.values()))
        lightest = ", ".join(n for n in known if "[" not in n and not n.startswith(details))
        return NotReportedError(f"this result has no {text!r}: it has {lightest}")
    return NotReportedError(
        f"the word {text!r} was not reported: pass it in `words`, or ask `result.state` for it"
    )


def named(result: Record, text: str) -> tuple[str, Column]:
    """The name in `every_column` of a quantity in any spelling, and the values of that spelling."""
    if not isinstance(text, str):
        raise InputError(
            f"a quantity's name is a string such as 'energy' or 'xyXY', not {text!r}:"
            " for one coupling, use `result.at`"
        )
    if not len(result):
        return text, np.zeros(0)
    columns = every_column(result.points)
    match = quantity_among(text, columns, result.values, result.theory, result.momentum)
    if match is None:
        raise _lacking(result, text, columns)
    sign, name = match
    return next(key for key in columns if key == name), sign * np.array(columns[name], float)


def column(result: Record, text: str) -> Column:
    """The values at each point of a quantity in any spelling."""
    return named(result, text)[1]
