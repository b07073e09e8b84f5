"""The quantities that a user picks from a result, for a table or a figure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from csva.errors import InputError, NotReportedError
from csva.results import lookup
from csva.results.point import DETAILS, strict
from csva.results.quantity import SPECTRA, Quantity, channel_key, level_key
from csva.results.ratios import in_units
from csva.results.record import Column, Record
from csva.theory.spins import channels_meant

PLACES = ("lambda", "mass", "mass2")
"""The columns that say which point a line is of."""
_ALWAYS_KEPT = (*PLACES, "trusted", "warnings", "warning_codes")


class Picked(NamedTuple):
    name: str
    """The result's own name for the quantity."""
    unit: str
    """One of `ratios.UNITS`, or empty for lattice units."""
    heading: str
    values: Column
    errors: Column | None


def members(result: Record, text: str) -> list[str]:
    """The quantities of a group such as `spectrum` or `2++`, or else the one that is named."""
    if text in SPECTRA:
        channels = getattr(result, text).items()
        names = [channel_key(text, channel) for channel, levels in channels if levels.size]
        flag = "--spectrum all"
    elif text == "potential":
        names, flag = [f"potential {distance}" for distance in result.potential], "--potential"
    else:
        channels = channels_meant(text, result.theory, mesons=bool(result.momentum))
        filled = [name for name in channels if len(result.points[0].spectrum.get(name, ()))]
        return filled if len(filled) > 1 else [text]
    if not names:
        raise NotReportedError(f"this result has no {text}: scan with {flag}")
    return names


def _is_energy(name: str) -> bool:
    return isinstance(name, Quantity) and name.group in (*SPECTRA, "potential")


def pick(result: Record, text: str, unit: str = "") -> Picked:
    """One quantity in any spelling, over a unit if one is given."""
    name, values = lookup.named(result, text)
    if unit:
        if unit == "sqrt_sigma" and not _is_energy(name):
            raise InputError(f"only a mass or the potential is given over √σ, and not {text}")
        ratio, errors = in_units(result, name, unit)
        return Picked(name, unit, f"{name}/{unit}", ratio, errors if result.errors else None)
    # A spelling that differs by a sign is another number.
    heading = text if (values * lookup.column(result, name) < 0).any() else name
    return Picked(name, "", heading, values, dict(result.errors).get(name))


def picked(result: Record, texts: Sequence[str]) -> list[Picked]:
    """Each quantity once, in the order given. A text may name a group, and may end in a unit."""
    by_heading = {}
    for text in texts if result.points else ():
        group, _, unit = (part.strip() for part in text.partition("/"))
        for name in members(result, group):
            quantity = pick(result, name, unit)
            by_heading[quantity.heading] = quantity
    return list(by_heading.values())


def _pruned(point: dict[str, Any], names: set[str]) -> dict[str, Any]:
    """A point's JSON with only these quantities. A channel keeps the levels up to the last."""
    kept = {key: entry for key, entry in point.items() if key in names or key in _ALWAYS_KEPT}
    groups: dict[str, dict[str, Any]] = {}
    for group in point.keys() & {"values", "diagnostics", *DETAILS}:
        groups[group] = {key: entry for key, entry in point[group].items() if key in names}
    for group in point.keys() & {"center", "potential"}:
        groups[group] = {key: x for key, x in point[group].items() if f"{group} {key}" in names}
    for family in point.keys() & set(SPECTRA):
        groups[family] = {}
        for channel, levels in point[family].items():
            key = channel_key(family, channel)
            if asked := [k for k in range(len(levels)) if level_key(key, k) in names]:
                groups[family][channel] = levels[: asked[-1] + 1]
    kept |= {group: entries for group, entries in groups.items() if entries}
    return {key: kept[key] for key in point if key in kept}


def document_of(result: Record, texts: Sequence[str]) -> dict[str, Any]:
    """The result's JSON with only these quantities. Those in a unit are a point's `ratios`."""
    document, chosen = result.to_json(), picked(result, texts)
    names = {quantity.name for quantity in chosen if not quantity.unit}
    points = [_pruned(point, names) for point in document["points"]]
    for ratio in (quantity for quantity in chosen if quantity.unit):
        for k, point in enumerate(points):
            point.setdefault("ratios", {})[ratio.heading] = strict(ratio.values[k])
            if ratio.errors is not None:
                point.setdefault("errors", {})[ratio.heading] = strict(ratio.errors[k])
    return document | {"points": points}
