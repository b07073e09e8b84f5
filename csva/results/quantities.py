"""A result's numbers under one set of names, for plots, comparisons and error bars.

The names are `energy`, `fermion_energy`, `condensate`, `string_tension`, each word, each channel
for its lightest glueball (`A1+`) or meson (`mesons A1+`), and `center z`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from csva.errors import InputError
from csva.results.point import SPECTRA, Point, channel_key
from csva.results.record import Column, Record
from csva.theory.channels import channels_named

_SCALARS = ("energy", "fermion_energy", "condensate", "string_tension")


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


def column(result: Record, name: str) -> Column:
    """One quantity or diagnostic, with a word or a channel in any spelling."""
    known = of_result(result) | result.diagnostics | {"condition": result.condition}
    family, _, channel = name.strip().rpartition(" ")
    try:
        if name in known:
            return known[name]
        if any(character.isdigit() or character in "+-pm" for character in channel):
            return known[
                channel_key(family or "spectrum", channels_named(channel, result.theory)[0].name)
            ]
        return result[name]
    except (InputError, KeyError):
        raise InputError(f"this result has no {name!r}: it has {', '.join(known)}") from None
