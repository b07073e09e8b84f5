"""The sector without magnetic flux.

Past the transition a smeared plaquette is near 1, its angles sum to 2πQ, and Q freezes. A replica
with Q ≠ 0 lies in a uniform field of 2πQ/K, which mixes the channels: 0-- or 1+- then shows the
scalar's mass. That field vanishes as K → ∞, so those sectors are left out.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from csva.master.hmc.links import Links
from csva.master.lattice import scales
from csva.statistics.estimates import Reals
from csva_kernels.gauge import hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.frames import PLAIN
from csva_kernels.tape.replicas import Replicas, Resident, download

_SMEARING_STEPS = 6
"""The fewest that leave Q near an integer just past the transition."""
_SCALE_STEPS = 4
"""More would forget more of the action, but leave small matrices too few modes."""


def sector_of(model: TwistedModel) -> TwistedModel:
    """With the smearing that shows Q."""
    weights = (scales.line_weight(model.dimension),) * _SMEARING_STEPS
    return replace(model, potential=(), smearing=weights, loops=(), frame=PLAIN)


def plaquettes_of(workers: Replicas, model: TwistedModel, links: Links | Resident) -> Reals:
    """(plain, after the steps of a block), as means over the planes and the replicas."""
    own = replace(sector_of(model), smearing=sector_of(model).smearing[:_SCALE_STEPS])
    return workers.map(hmc.plaquettes, (own,), (links,))[..., 0].mean(axis=(0, 2))


def is_free_of_flux(
    workers: Replicas, model: TwistedModel, links: Links | Resident
) -> NDArray[np.bool_]:
    _, allowed = workers.apply(partial(hmc.kept_in_sector, sector_of(model)), links, links)
    return np.asarray(download(allowed))
