"""A result's numbers under one set of names, for plots, comparisons and error bars.

The names are `energy`, `fermion_energy`, `condensate`, `string_tension`, each word, each channel
for its lightest glueball (`A1+`) or meson (`mesons A1+`), and `center z`.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csva.errors import InputError, NotReportedError
from csva.results.names import quantity_among
from csva.results.point import SPECTRA, Point, channel_key, columns_of, level_key
from csva.results.record import Column, Record
from csva.results.text.tables import scalars
from csva.theory.query import Query

_SCALARS: tuple[str, ...] = (
    "energy",
    "fermion_energy",
    "condensate",
    "string_tension",
    "pi_squared",
    "f_pi",
)
_SCALARS += ("tadpole", "speed_of_light")
_HEADINGS = {
    "potential": "potential {}",
    "errors": "error {}",
    "basis_shifts": "basis shift {}",
    "size_shifts": "size shift {}",
    "biases": "bias {}",
}


def of_point(point: Point) -> dict[str, float]:
    found = {name: getattr(point, name) for name in _SCALARS if getattr(point, name) is not None}
    found |= point.values
    for family in SPECTRA:
        spectrum = getattr(point, family)
        found |= {
            channel_key(family, c): float(modes[0]) for c, modes in spectrum.items() if len(modes)
        }
    return found | {f"center {axis}": x for axis, x in point.center.items()}


def with_quantities(point: Point, new: dict[str, float]) -> Point:
    """The inverse of `of_point`. Each channel keeps one mode, or none if it is not named."""
    changes: dict[str, Any] = {name: new[name] for name in _SCALARS if name in new}
    for family in SPECTRA:
        keys = {channel: channel_key(family, channel) for channel in getattr(point, family)}
        changes[family] = {c: np.array([new[key]] if key in new else []) for c, key in keys.items()}
    changes["values"] = {word: new[word] for word in point.values}
    changes["center"] = {axis: new[f"center {axis}"] for axis in point.center}
    return replace(point, **changes)


def of_result(result: Record) -> dict[str, Column]:
    lines = [of_point(point) for point in result.points]
    return {name: np.array([line[name] for line in lines]) for name in (lines[0] if lines else ())}


def _group(points: Sequence[Point], field: str, heading: str = "{}") -> dict[str, list[Any]]:
    return {heading.format(key): column for key, column in columns_of(points, field).items()}


def ground_state(points: Sequence[Point]) -> dict[str, list[Any]]:
    """The columns of a result's first table, by their names."""
    columns = scalars(points, "coupling", "mass", "mass2", "energy", "fermion_energy", "condensate")
    columns |= _group(points, "values") | _group(points, "center", "center {}")
    columns |= scalars(points, "tadpole", "string_tension", "speed_of_light", "pi_squared", "f_pi")
    return columns | _group(points, "diagnostics")


def every_column(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Every number of the points, under the name that it has in Python, in pandas and in a CSV."""
    columns = ground_state(points) | scalars(points, "condition", "trusted")
    for family in SPECTRA:
        for channel, column in columns_of(points, family).items():
            for k in range(len(column[0])):
                columns[level_key(channel_key(family, channel), k)] = [row[k] for row in column]
    for field, heading in _HEADINGS.items():
        columns |= _group(points, field, heading)
    return columns


def _lacking(result: Record, text: str, known: Collection[str]) -> NotReportedError:
    for family, needs in result.empty_channels.items():
        keys = {channel_key(family, channel): order for channel, order in needs.items()}
        if found := quantity_among(text, keys, (), result.theory, result.momentum):
            order = keys[found[1]] or "higher than can be listed"
            return NotReportedError(f"{found[1]} is empty here: it needs generator order {order}")
    try:
        Query.of(text, result.theory)
    except InputError:
        details = tuple(heading.format("") for heading in _HEADINGS.values())
        lightest = ", ".join(n for n in known if "[" not in n and not n.startswith(details))
        return NotReportedError(f"this result has no {text!r}: it has {lightest}")
    return NotReportedError(
        f"the word {text!r} was not reported: pass it in `words`, or ask `result.state` for it"
    )


def named(result: Record, text: str) -> tuple[str, Column]:
    """The result's own name for a quantity in any spelling, and the values of that spelling."""
    if not isinstance(text, str):
        raise InputError(
            f"a quantity's name is a string such as 'energy' or 'xyXY', not {text!r}:"
            " for one coupling, use `result.at`"
        )
    if not len(result):
        return text, np.zeros(0)
    known = every_column(result.points)
    found = quantity_among(text, known, result.values, result.theory, result.momentum)
    if found is None:
        raise _lacking(result, text, known)
    return found[1], found[0] * np.array(known[found[1]], float)


def column(result: Record, text: str) -> Column:
    return named(result, text)[1]
