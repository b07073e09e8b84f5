"""Keeping the matrices in the sector without magnetic flux.

Past the transition a smeared plaquette is near 1, its angles sum to 2πQ, and Q freezes. A replica
with Q ≠ 0 lies in a uniform field of 2πQ/K, which mixes the channels: 0-- or 1+- then shows the
scalar's mass. That field vanishes as K → ∞, so those sectors are left out.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from csva.master.model import scales
from csva.master.model.design import Design
from csva.master.model.twist import twist_eaters
from csva.master.statistics import Reals
from csva_kernels.master import sampler
from csva_kernels.master.replicas import Replicas

Links = NDArray[np.floating]
"""As in `Ensemble`."""
_SMEARING_STEPS = 6
_ONSETS = {2: (2.5, 0.45, 0.56), 3: (3.3, 0.345, 0.36), 4: (4.7, 0.3, 0.36)}
"""The coupling above which Q is free, and the plaquettes at which it slows and freezes."""


def fluxes(links: Links, design: Design, workers: Replicas) -> tuple[float, Reals]:
    """The mean plaquette, and Q [replica, plane]."""
    model = design.bare
    model = replace(model, smearing=(scales.line_weight(model.dimension),) * _SMEARING_STEPS)
    traces = workers.map(sampler.plaquettes, (model,), (links,))
    return float(traces[:, 0, :, 0].mean()), model.size / (2 * np.pi) * traces[:, 1, :, 1]


def without_flux(
    links: Links, before: Links, design: Design, coupling: float, workers: Replicas
) -> Links:
    """Undo a trajectory that ends with flux. A replica that also began with some is replaced."""
    strong, gapped, frozen = _ONSETS.get(links.shape[1], (0, 0, 0))
    if coupling > strong or not np.isfinite(links).all():
        return links
    plaquette, Q = fluxes(links, design, workers)
    free = np.abs(Q).max(axis=1) < 0.5
    if plaquette < gapped or free.all():
        return links
    links = np.where(free[:, None, None, None], links, before)
    free = np.abs(fluxes(links, design, workers)[1]).max(axis=1) < 0.5
    if free.any():
        links[~free] = links[np.resize(np.flatnonzero(free), np.count_nonzero(~free))]
    elif plaquette > frozen:
        cold = twist_eaters(design.twist, design.bare.size).reshape(links.shape[1], -1)
        links[:] = np.stack([cold.real, cold.imag], 1)
    return links
