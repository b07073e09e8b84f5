"""The known biases of master-field levels, which more draws do not lower. Errors include them."""

import math

from csva.statistics.estimates import Estimate

TIME_STEP = 0.006
"""A bound on how far the Langevin step raises a level, from an extrapolation to no step."""
_UNPROJECTED = {2: 0.05, 3: 0.25}
"""By dimension, about the share by which projection lowers a light glueball at weak coupling."""
UNPROJECTED_TENSION = 0.05
"""The same for √σ."""
PSI = 0.013
"""A bound on the share that an inexact ψ leaves in a mass or √σ at weak coupling. It is the largest
distance of the potential from that of the path integral, with its error in quadrature."""


def left_share(intervals: int) -> float:
    """What a projection leaves over what it removes, if the excess halves in half an interval."""
    return 1 / (4**intervals - 1)


def likely_shift(measured: Estimate, usual: float, spread: float) -> float:
    """The measured and the usual shift, averaged by their inverse variances."""
    trust = spread**2 / max(spread**2 + measured.error**2, 1e-300)
    return usual + trust * (measured.value - usual)


def projected(value: float, shift: float, intervals: int = 1) -> float:
    """The bias of a mass or of √σ that projection has lowered by this shift."""
    return math.hypot(left_share(intervals) * shift, TIME_STEP * value)


def unprojected(mass: float, dimension: int) -> float:
    """The bias of a mass at weak coupling that is not projected."""
    return _UNPROJECTED[2 if dimension < 3 else 3] * mass
