"""The string tension from the static potential: V = V₀ + σR - (Lüscher's term)/R."""

import math
from typing import NamedTuple

import numpy as np

from csva.statistics.estimates import Estimate, Reals

_ROUGH = 0.5
"""A string of higher tension is pinned to the lattice, and has no Lüscher term. The roughening
point of 2+1 dimensions lies near it, and the term is under 1 % of σ there."""
FITTED = (1.1, 2.2)
"""The lengths that are fitted, in units of 1/√σ. Below the first, V is not yet a string's. Beyond
the second, lines are noisier and further from their ground state."""
_SHORTEST_REACH = 1.5
"""In the same units. A fit that ends sooner lies mostly outside that range."""


class Window(NamedTuple):
    first: int
    last: int
    luescher: float
    is_short: bool

    def slopes(self, potentials: Reals) -> Reals:
        """The string tension σ, as the slope of the potentials V[..., R - 1] in this window."""
        R = np.arange(self.first, self.last + 1)
        weights = (R - R.mean()) / np.sum((R - R.mean()) ** 2)
        return (potentials[..., R - 1] + self.luescher / R) @ weights

    def tension(self, potentials: Reals, guide: Reals) -> Estimate:
        """σ, whose error holds how far the guide's slope moves without the shortest line."""
        narrower = self._replace(first=min(self.first + 1, self.last - 1))
        moved = np.mean(narrower.slopes(guide) - self.slopes(guide))
        return Estimate(self.slopes(potentials), abs(float(moved)))


def is_rough(tension: float) -> bool:
    return bool(tension < _ROUGH)


def nambu_goto_gap(level: int, R: int, tension: float, light: float, dimension: int) -> float:
    """The height of a level of a string with fixed ends above its lowest, or NaN if not real."""
    quantum = 2 * math.pi * tension * light
    lowest = (tension * R) ** 2 - quantum * (dimension - 1) / 24
    return math.sqrt(lowest + level * quantum) - math.sqrt(lowest) if lowest > 0 else math.nan


def window_for(potentials: Reals, dimension: int, light: float = 1) -> Window:
    """The lengths to fit, from each replica's V(1), V(2), ... and the speed of light."""
    longest = potentials.shape[1]
    tension = Window(longest // 2, longest, 0, False).slopes(potentials).mean() / light
    unit = 1 / math.sqrt(max(tension, 1e-6))
    last = min(max(round(FITTED[1] * unit), 6), longest)
    first = max(min(max(round(FITTED[0] * unit), 3), last - 2), 1)
    luescher = light * math.pi * (dimension - 1) / 24 if is_rough(tension) else 0
    return Window(first, last, luescher, longest < _SHORTEST_REACH * unit)
