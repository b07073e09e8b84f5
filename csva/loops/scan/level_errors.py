"""How far higher orders would move each level of a channel.

docs/method/loop-list.md says on which theories the constants were set, and on which tested.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.loops.flow.landscape import Reals
from csva.loops.scan.estimates import SLOWEST, TruncationEstimate

_NEXT_SHIFT, _FIRST_SHIFT = 4, 1.5
"""In units of the orders' ratio: a level's next shift over its last, or over the level if it had
none."""
_MIXING = 1.5
"""Times 1/λ: how far a loop's level moves when it mixes with others of its own length."""


class OmittedBand(NamedTuple):
    """The lightest states of a channel that the generators cannot make."""

    energy: float
    link_energy: float
    """Of one link of flux at strong coupling."""
    coupling: float

    def shifts(self, levels: Reals) -> Reals:
        """A level in the band mixes with it, and one above it has those states missing below."""
        mixed = np.maximum(levels - self.energy, 0) + _MIXING / self.coupling
        return np.where(levels > self.energy - self.link_energy, mixed, 0)


def level_errors(by_order: Sequence[Reals], estimate: TruncationEstimate) -> Reals:
    """Each level's error, from the channel's rising levels at its last few generator orders.

    It is NaN if the level is so at any of them.
    """
    levels = by_order[-1]
    errors = _FIRST_SHIFT * estimate.ratio * levels
    if len(by_order) > 1:
        last = np.abs(levels[: len(by_order[-2])] - by_order[-2])
        # A shift V²/Δ, from states Δ higher, is followed by one that is (V/Δ)² as large.
        gaps = np.fmax.reduce(levels) - levels[: len(last)]
        factors = last / np.maximum(gaps, last + np.finfo(float).tiny)
        factors = np.maximum(factors, _NEXT_SHIFT * estimate.ratio)
        # The highest levels will move as the highest of the order before did.
        errors = np.maximum(errors, last[-1])
        if len(by_order) > 2:
            # A loosely bound state converges more slowly than the vacuum.
            earlier = np.abs(by_order[-2][: len(by_order[-3])] - by_order[-3])
            ratios = np.minimum(
                last[: len(earlier)] / np.where(earlier == 0, np.inf, earlier), SLOWEST
            )
            factors[: len(ratios)] = np.maximum(factors[: len(ratios)], ratios / (1 - ratios))
        errors[: len(last)] = factors * last
    return np.hypot(errors, estimate.level_floor * levels)
