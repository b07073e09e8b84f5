"""Where two phases coexist, from the mean force of a spring on their order parameter.

Let a spring k hold the order parameter ℓ near x. The free energy G(x) then has the slope
k(x - ⟨ℓ⟩), and the same minima as that of ℓ itself. The phases coexist where one is as low as G(0).
"""

import numpy as np
import scipy

from csva.statistics.estimates import Reals

_INNERMOST = 0.5
"""Of the last place. Nearer to 0, noise rules G/x². No ordered phase lies there either: it has at
least half of the ℓ that it has at an infinite temperature."""


def rate_of(loops: Reals, rates: Reals) -> float:
    """r, if ∂G/∂s at each place is a constant + r⟨ℓ⟩²."""
    return float(np.polyfit(loops**2, rates, 1)[0])


def crossing(places: Reals, loops: Reals, spring: float = 1) -> tuple[float, float]:
    """(s, ℓ of the ordered phase), from ⟨ℓ⟩ at each place, if s adds s⟨ℓ⟩² to G.

    At each x, G vanishes at one s. Beyond the largest of those, no x is as low as 0.
    """
    forces = spring * (places - loops)
    slope = scipy.interpolate.CubicSpline(
        [*-places[::-1], 0, *places], [*-forces[::-1], 0, *forces]
    )
    x, G = np.linspace(_INNERMOST, 1, 101) * places[-1], slope.antiderivative()
    roots = (G(0) - G(x)) / (x - slope(x) / spring) ** 2
    return float(roots.max()), float(x[roots.argmax()])
