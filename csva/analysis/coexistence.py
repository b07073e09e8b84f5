"""Where two phases coexist, from the mean force of a spring on their order parameter.

Let a spring k hold the order parameter ℓ near x. The free energy G(x) then has the slope
k(x - ⟨ℓ⟩), and the same minima as that of ℓ itself. The phases coexist where one is as low as G(0).
"""

import numpy as np
from scipy.interpolate import CubicSpline

from csva.analysis.estimates import Reals


def _depths(places: Reals, forces: Reals) -> tuple[Reals, Reals]:
    """(x, G/x²) over the outer half of the places, where noise does not rule that ratio."""
    slope = CubicSpline([*-places[::-1], 0, *places], [*-forces[::-1], 0, *forces])
    x, G = np.linspace(0.4, 1, 121) * places[-1], slope.antiderivative()
    return x, (G(x) - G(0)) / x**2


def crossing(places: Reals, forces: Reals, rates: Reals) -> tuple[float, float]:
    """(s, ℓ of the ordered phase), for the slopes forces + s × rates, where s favours disorder.

    At each x, G vanishes at one s. Beyond the largest of those, no x is as low as 0.
    """
    (x, now), rate = _depths(places, forces), _depths(places, rates)[1]
    # The true rate varies little. Noise that brings it near 0 must not decide the largest root.
    roots = -now / np.maximum(rate, np.median(np.abs(rate)) / 2)
    return float(roots.max()), float(x[roots.argmax()])
