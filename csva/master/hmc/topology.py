"""Fixed topology: the sector without magnetic flux.

Past the transition a smeared plaquette is near 1, its angles sum to 2πQ, and Q freezes. A replica
with Q ≠ 0 lies in a uniform field of 2πQ/K, which mixes the channels: 0-- or 1+- then shows the
scalar's mass. That field vanishes as K → ∞, so those sectors are left out.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from csva.master import constants
from csva.master.hmc.links import Links
from csva.master.lattice import scales
from csva_kernels.gauge import hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape.replicas import ReplicaArray, Replicas, download


def sector_of(model: TwistedModel) -> TwistedModel:
    """The model with the smearing that shows Q."""
    weights = (scales.line_weight(model.dimension),) * constants.SECTOR_SMEARING_STEPS
    return TwistedModel(model.size, model.flux, (), weights)


def is_free_of_flux(
    workers: Replicas, model: TwistedModel, links: Links | ReplicaArray
) -> NDArray[np.bool_]:
    _, allowed = workers.apply(partial(hmc.kept_in_sector, sector_of(model)), links, links)
    return np.asarray(download(allowed))
