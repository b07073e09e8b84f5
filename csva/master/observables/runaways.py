"""Projections whose copy of the links has run away.

The Langevin step has no accept test. About once in a thousand intervals on small matrices, it
leads a copy into a spike of ψ, where the smearing is chaotic and the step unstable. A tangent then
grows a thousandfold, where it should decay, and the copy stays caught. One such sample outweighs
all the others, and a run of many replicas or many draws is sure to have one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.statistics.estimates import Reals

_GROWTH = 30
"""Over the usual overlap at the time 0. Of thousands of sound samples, the largest reach 5."""


class Projected(NamedTuple):
    """One channel's samples, each with the axes [replica, draw, ...]."""

    moments: Reals
    """[..., (G, M, D), a, b]."""
    responses: Reals
    """[..., time and (overlap with W, with LW), a, b]."""
    norms: Reals
    """Of the lightest generator's field."""

    def runaways(self) -> NDArray[np.bool_]:
        """Whether each [replica, draw] has run away."""
        usual = np.nanmedian(np.abs(self.moments[:, :, :2]).max(axis=(3, 4)), axis=(0, 1))
        sizes = np.abs(self.responses).max(axis=(3, 4)).reshape(*self.norms.shape, -1, 2)
        return (sizes > _GROWTH * usual).any(axis=(2, 3)) | (self.norms > _GROWTH * usual[0])

    def without(self, lost: NDArray[np.bool_]) -> "Projected":
        """These samples, with the mean of the other projections in place of each lost one."""
        if not lost.any() or not np.isfinite(self.norms[~lost]).any():
            return self
        responses, norms = self.responses.copy(), self.norms.copy()
        responses[lost], norms[lost] = np.nanmean(responses[~lost], 0), np.nanmean(norms[~lost])
        return Projected(self.moments, responses, norms)
