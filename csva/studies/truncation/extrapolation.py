"""The limit of a sequence in the generator order, and its error.

The constants are calibrated on YM1e, YM1h and YM2e, where the limit is known.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

_SLOWEST = 0.6
"""A sequence whose steps shrink less than this is not extrapolated."""


def limit_of(values: Sequence[float], noise: float) -> tuple[float, float]:
    """The limit and its error, which is NaN for a single value.

    Terms that differ by less than the noise say nothing of the error, so they are left out
    as long as the rest gives it to within a few thousand times the noise.
    """
    value, error = _from_last_steps(values)
    if error < noise and len(values) > 2:
        shorter = limit_of(values[:-1], noise)
        if shorter[1] < 5000 * noise:
            return shorter
    return value, noise if error < noise else error


def _from_last_steps(values: Sequence[float]) -> tuple[float, float]:
    """Aitken's limit where the last steps shrink geometrically, and otherwise the last value."""
    steps = [b - a for a, b in pairwise(values)]
    if len(steps) < 2:
        return (values[-1] if values else math.nan), abs(steps[0]) if steps else math.nan
    ratios = [b / a if a else math.inf for a, b in pairwise(steps)][-2:]
    ratio, drift = ratios[-1], abs(ratios[-1] - ratios[0])
    if 0 < ratio < _SLOWEST and drift < ratio / 2:
        # What is left comes from the next ratios' differing from this one.
        doubt = (0.5 * ratio if len(ratios) == 1 else 1.8 * drift) + 2 * ratio**3
        return values[-1] + steps[-1] * ratio / (1 - ratio), abs(steps[-1]) * doubt / (
            1 - ratio
        ) ** 2
    # One step can be small by accident, so the one before it has a say.
    pace = min(max(map(abs, ratios)), 0.8)
    return values[-1], 3 * pace / (1 - pace) * max(abs(steps[-1]), pace * abs(steps[-2]))
