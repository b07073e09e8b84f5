"""The limit of a sequence in the generator order, and its error.

The constants are calibrated on YM1e, YM1h and YM2e, where the limit is known.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

_SLOWEST = 0.6
"""A sequence whose steps shrink less than this is not extrapolated."""


def limit_of(values: Sequence[float], noise: float) -> tuple[float, float]:
    """Aitken's limit where the last steps shrink geometrically, and otherwise the last value.

    The error is NaN for a single value, and never below the noise.
    """
    steps = [b - a for a, b in pairwise(values)]
    if not steps:
        return (values[0] if values else math.nan), math.nan
    if len(steps) == 1 or abs(steps[-1]) <= noise:
        return values[-1], max(abs(steps[-1]), noise)
    ratios = [b / a if a else math.inf for a, b in pairwise(steps)][-2:]
    ratio, drift = ratios[-1], abs(ratios[-1] - ratios[0])
    if 0 < ratio < _SLOWEST and drift < ratio / 2:
        # What is left comes from the next ratio's differing from this one.
        doubt = 0.5 * ratio if len(ratios) == 1 else 1.5 * drift + 0.02 * ratio
        error = abs(steps[-1]) * doubt / (1 - ratio) ** 2
        return values[-1] + steps[-1] * ratio / (1 - ratio), max(error, noise)
    # One step can be small by accident, so the one before it has a say.
    pace = min(max(map(abs, ratios)), 1)
    return values[-1], max(1.5 * pace * max(abs(steps[-1]), pace * abs(steps[-2])), noise)
