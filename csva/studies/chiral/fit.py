"""A quantity in units of √σ, taken to a quark mass of 0.

The masses share their draws and their noise. So the fit is an unweighted polynomial, made replica
by replica, which keeps their correlations without estimating a covariance from a few replicas.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.results.point import Point
from csva.results.units import Scales, in_string_units
from csva.statistics.estimates import Estimate, Reals
from csva.theory.theories import Theory

TRUNCATION = "the polynomial in the mass"
"""The cause of the bias that the next power of the mass may leave."""
_DEGREE = 2
_NATURAL_MASS = 0.5
"""Over √σ. The quarks' running mass is about this, so that all powers of m would count there."""


class MassFit(NamedTuple):
    masses: Reals
    """The bare ones over √σ, rising."""
    ratios: list[Estimate]
    """The quantity at each."""
    massless: Estimate

    def curve(self, masses: Reals) -> Reals:
        """The fitted polynomial at these masses."""
        values = [ratio.value for ratio in self.ratios]
        return np.polyval(np.polyfit(self.masses, values, _degree(self.masses)), masses).astype(
            float
        )


def _degree(masses: Reals) -> int:
    return min(len(masses) - 1, _DEGREE)


def _at_zero(masses: Reals, ratios: Sequence[Estimate]) -> Estimate:
    weights = np.linalg.pinv(np.vander(masses, _degree(masses) + 1))[-1]
    terms = [weight * ratio for weight, ratio in zip(weights, ratios, strict=True)]
    return sum(terms[1:], terms[0])


def mass_fit(theory: Theory, points: Sequence[Point], name: str) -> MassFit:
    """The parabola through three or more masses of one coupling, or the line through two.

    The next power may add what the last one did, times the heaviest mass over a natural one.
    """
    rising = sorted(points, key=lambda point: point.mass or 0)
    scales = Scales.of(theory, rising[0])
    unit = scales.quarks.value * scales.spacing.value
    bare = np.array([point.mass for point in rising], float)
    ratios = [in_string_units(theory, point, name) for point in rising]
    massless, degree = _at_zero(bare, ratios), _degree(bare)
    last_power = massless.value - _at_zero(bare[:degree], ratios[:degree]).value
    next_power = last_power * bare[-1] / unit / _NATURAL_MASS
    return MassFit(bare / unit, ratios, massless.widened(next_power, TRUNCATION))
