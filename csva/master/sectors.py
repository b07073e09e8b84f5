"""Keeping the matrices in the sector without magnetic flux.

The angles of a plaquette's eigenvalues sum to 2πQ. Once they leave a gap at -1, Q freezes. A
replica with Q ≠ 0 lies in a uniform field of 2πQ/K, which mixes the channels: 0-- then shows the
scalar's mass. That field vanishes as K → ∞, so those sectors are left out.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from csva.master.statistics import Reals
from csva.master.twist import Twist, twist_eaters

Links = NDArray[np.floating]
"""As in `Ensemble`."""
_GAPPED, _FROZEN = 0.45, 0.56
"""Plaquettes from which Q changes rarely, and never."""


def plaquette_angles(links: Links, twist: Twist) -> Reals:
    """[replica, plane, eigenvalue]."""
    K = round(links.shape[-1] ** 0.5)
    U = (links[:, :, 0] + 1j * links[:, :, 1]).reshape(*links.shape[:2], K, K).swapaxes(0, 1)
    plaquettes = [
        np.exp(2j * np.pi * twist.flux[m][n] / K)
        * U[m]
        @ U[n]
        @ (U[n] @ U[m]).conj().swapaxes(1, 2)
        for m, n in combinations(range(len(U)), 2)
    ]
    return np.angle(np.linalg.eigvals(np.stack(plaquettes, 1)))


def _is_free(angles: Reals) -> NDArray[np.bool_]:
    return np.abs(angles.sum(axis=2)).max(axis=1) < np.pi


def without_flux(links: Links, before: Links, twist: Twist) -> Links:
    """Undo a trajectory that ends with flux. A replica that also began with some is replaced."""
    if links.shape[1] == 1 or not np.isfinite(links).all():
        return links
    angles = plaquette_angles(links, twist)
    plaquette, free = np.cos(angles).mean(), _is_free(angles)
    if plaquette < _GAPPED or free.all():
        return links
    links = np.where(free[:, None, None, None], links, before)
    free = _is_free(plaquette_angles(links, twist))
    if free.any():
        links[~free] = links[np.resize(np.flatnonzero(free), np.count_nonzero(~free))]
    elif plaquette > _FROZEN:
        cold = twist_eaters(twist, angles.shape[2]).reshape(links.shape[1], -1)
        links[:] = np.stack([cold.real, cold.imag], 1)
    return links
