"""Where two phases coexist, by umbrella sampling of their order parameter.

Let an umbrella of stiffness k hold the order parameter ℓ near x. The free energy G(x) has the slope
k(x - ⟨ℓ⟩), and the same minima as that of ℓ itself. The phases coexist where one is as low as G(0).
"""

import numpy as np
import scipy

from csva.statistics.estimates import Reals

_INNERMOST = 0.5
"""Of the last centre. Nearer to 0, noise rules G/x². No ordered phase lies there either: it has at
least half of the ℓ that it has at an infinite temperature."""


def rate_of(loops: Reals, rates: Reals) -> float:
    """The coefficient r, if ∂G/∂s in each window is a constant + r⟨ℓ⟩²."""
    return float(np.polyfit(loops**2, rates, 1)[0])


def crossing(centres: Reals, loops: Reals, stiffness: float = 1) -> tuple[float, float]:
    """The s at which the phases coexist if s⟨ℓ⟩² is added to G, and the ordered phase's ℓ there.

    `loops` has ⟨ℓ⟩ in each window. At each x, G vanishes at one s. Beyond the largest of those, no
    x is as low as 0.
    """
    forces = stiffness * (centres - loops)
    slope = scipy.interpolate.CubicSpline(
        [*-centres[::-1], 0, *centres], [*-forces[::-1], 0, *forces]
    )
    x, G = np.linspace(_INNERMOST, 1, 101) * centres[-1], slope.antiderivative()
    roots = (G(0) - G(x)) / (x - slope(x) / stiffness) ** 2
    return float(roots.max()), float(x[roots.argmax()])
