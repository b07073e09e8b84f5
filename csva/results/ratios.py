"""Products and ratios of a result's numbers, with the errors that their correlations leave."""

import math
from collections.abc import Sequence

import numpy as np

from csva.errors import InputError
from csva.results import lookup, units
from csva.results.record import Column, Record

WithErrors = tuple[Column, Column]
UNITS = {"lambda": "λ", "sqrt_sigma": "√σ"}


def relative_error(result: Record, powers: Sequence[tuple[str, float]]) -> Column:
    """Of a product of powers. Samples give the correlations. NaN if the result has no errors."""
    merged: dict[str, float] = {}
    for text, power in powers:
        name = lookup.named(result, text)[0]
        merged[name] = merged.get(name, 0) + power
    if not result.errors:
        return np.full(len(result), np.nan)
    columns = {name: lookup.column(result, name) for name in merged}
    shares = []
    for k, point in enumerate(result.points):
        # A level that noise has put at zero has no relative error.
        slopes = {name: power / (columns[name][k] or np.nan) for name, power in merged.items()}
        errors = {name: point.errors.get(name, np.nan) for name in slopes}
        if point.samples and np.isfinite([*slopes.values(), *errors.values()]).all():
            terms = [x * point.samples.estimate(name, errors[name]) for name, x in slopes.items()]
            shares.append(sum(terms[1:], terms[0]).error)
        else:
            shares.append(math.hypot(*(slope * errors[name] for name, slope in slopes.items())))
    return np.array(shares)


def _over_root_tension(result: Record, name: str) -> WithErrors:
    ratios = [units.in_string_units(result.theory, point, name) for point in result.points]
    return np.array([x.value for x in ratios]), np.array([x.error for x in ratios])


def in_units(result: Record, name: str, unit: str) -> WithErrors:
    """A quantity, by the result's own name for it, over one of `UNITS`, with its errors."""
    if unit == "sqrt_sigma":
        return _over_root_tension(result, name)
    if unit != "lambda":
        raise InputError(f"a mass is given over {' or '.join(UNITS)}, not {unit!r}")
    ratio = lookup.column(result, name) / result.couplings
    return ratio, np.abs(ratio) * relative_error(result, [(name, 1)])
