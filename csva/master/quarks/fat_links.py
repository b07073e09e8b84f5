"""The sea's fat links: the mixture of smearing depths that gives it the least energy."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from csva.statistics.estimates import Reals

_FIRST_SHARE, _STENCIL, _LONGEST_STEP = 0.15, 0.15, 0.4
"""Of each smeared depth in the fat links. Their best shares lie between -0.1 and 0.4."""
_NEWTON_STEPS = 2
TRAINING = 10 * _NEWTON_STEPS
"""Passes through the sea that choose the fat links."""


def _completed(smeared: Reals) -> Reals:
    """The shares of all the depths, which add up to 1, from those of all but the first."""
    return np.append(1 - smeared.sum(), smeared)


def best_shares(energy: Callable[[Reals], float], depths: int) -> Reals:
    """Each depth's share in the fat links, by Newton's method on a fitted parabola."""
    n = depths - 1
    shares, steps = np.full(n, _FIRST_SHARE), _STENCIL * np.eye(n)
    for _ in range(_NEWTON_STEPS if n else 0):
        here = energy(_completed(shares))
        up, down = np.array([[energy(_completed(shares + s * h)) for h in steps] for s in (1, -1)])
        curvature = np.diag(up + down - 2 * here)
        for i, j in combinations(range(n), 2):
            both = energy(_completed(shares + steps[i] + steps[j]))
            curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + here
        if not np.isfinite(curvature).all():
            return np.full(depths, np.nan)
        # Depths that differ little leave a flat direction, which noise must not lead along.
        sizes, axes = np.linalg.eigh(curvature)
        sizes = np.abs(sizes) + 0.003 * np.abs(sizes).max() + 1e-15
        step = _STENCIL * axes @ (axes.T @ (down - up) / 2 / sizes)
        shares += step * _LONGEST_STEP / max(np.linalg.norm(step), _LONGEST_STEP)
    return _completed(shares)
