"""Products and ratios of a result's numbers, with the errors that their correlations leave."""

from collections.abc import Sequence

import numpy as np

from csva.analysis.estimates import Estimate
from csva.errors import InputError
from csva.results import quantities
from csva.results.record import Column, Record

WithErrors = tuple[Column, Column]
UNITS = {"lambda": "λ", "sqrt_sigma": "√σ"}


def relative_error(result: Record, powers: Sequence[tuple[str, float]]) -> Column:
    """Of a product of powers. Samples give the correlations. NaN if the result has no errors."""
    merged: dict[str, float] = {}
    for text, power in powers:
        name = quantities.named(result, text)[0]
        merged[name] = merged.get(name, 0) + power
    if not result.errors:
        return np.full(len(result), np.nan)
    columns = {name: quantities.column(result, name) for name in merged}
    found = []
    for k, point in enumerate(result.points):
        # A level that noise has put at zero has no relative error.
        slopes = {name: power / (columns[name][k] or np.nan) for name, power in merged.items()}
        variance = sum((slope * point.errors[name]) ** 2 for name, slope in slopes.items())
        if point.samples:
            own = [slope * point.samples.replicas[name] for name, slope in slopes.items()]
            apart = sum(Estimate(x).statistical ** 2 for x in own)
            variance += Estimate(np.sum(own, axis=0)).statistical ** 2 - apart
        found.append(np.sqrt(np.maximum(variance, 0)))
    return np.array(found)


def in_units(result: Record, name: str, unit: str) -> WithErrors:
    if unit not in UNITS:
        raise InputError(f"a mass is drawn over {' or '.join(UNITS)}, not {unit!r}")
    if unit == "lambda":
        found, powers = quantities.column(result, name) / result.couplings, [(name, 1.0)]
    elif result.potential:
        found = quantities.column(result, name) / np.sqrt(result.string_tension)
        powers = [(name, 1), ("string_tension", -0.5)]
    else:
        raise InputError("this result has no string tension: scan with --potential")
    return found, np.abs(found) * relative_error(result, powers)
