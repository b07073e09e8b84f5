"""The known biases of master-field levels, which more draws do not lower. Errors include them."""

import math

from csva.statistics.estimates import Estimate

TIME_STEP = 0.006
"""A bound on how far the diffusion's step raises a level, by benchmarks/projection.py."""
_UNPROJECTED = {2: 0.05, 3: 0.25}
"""By dimension, about the share by which projection lowers a light glueball at weak coupling."""
UNPROJECTED_TENSION = 0.05
"""The same for √σ."""
PSI = 0.01
"""A guess at the share that an inexact ψ leaves in a mass or √σ at weak coupling. Comparisons with
a richer ψ and with the path integral show nothing, but reach only 1 to 3 %."""


def left_share(intervals: int) -> float:
    """Of what a projection has removed, if the excess halves in each half of an interval."""
    return 1 / (4**intervals - 1)


def likely_shift(measured: Estimate, usual: float, spread: float) -> float:
    """A short run measures its shift less well than that is known beforehand."""
    trust = spread**2 / max(spread**2 + measured.error**2, 1e-300)
    return usual + trust * (measured.value - usual)


def projected(value: float, shift: float, intervals: int = 1) -> float:
    """Of a mass or of √σ that projection has lowered by this shift."""
    return math.hypot(left_share(intervals) * shift, TIME_STEP * value)


def unprojected(mass: float, dimension: int) -> float:
    return _UNPROJECTED[2 if dimension < 3 else 3] * mass
