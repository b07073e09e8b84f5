"""The matrices of every replica, as the kernels hold them, and where they are worked on."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.streams import keys_of
from csva.master.lattice.action import Action
from csva.master.lattice.twist import twist_eaters, twist_of
from csva_kernels.gauge import hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape.replicas import ReplicaArray, Replicas

Links = NDArray[np.floating]
"""[replica, axis, (Re, Im), K²]."""


class Hardware(NamedTuple):
    workers: Replicas
    dtype: type[np.floating]


def packed(matrices: NDArray[Any]) -> Links:
    """Complex matrices [..., K, K] as the kernels hold them."""
    return np.stack([matrices.real, matrices.imag], -3).reshape(*matrices.shape[:-2], 2, -1)


def unpacked(links: Links) -> NDArray[np.complexfloating]:
    K = math.isqrt(links.shape[-1])
    return (links[..., 0, :] + 1j * links[..., 1, :]).reshape(*links.shape[:-2], K, K)


def slab_of(action: Action, size: int, period: int) -> TwistedModel:
    """The model of a Euclidean lattice with so many sites in time, and a twisted site in space."""
    flux = np.pad(twist_of(action.theory.lattice.dimension - 1, size).flux, (0, 1))
    return TwistedModel(size, tuple(map(tuple, flux.tolist())), action.potential, layers=period)


def mean_plaquette(workers: Replicas, ansatz: Ansatz, links: Links | ReplicaArray) -> float:
    """The plaquette of the sampled links, as a mean over the planes and the replicas."""
    plaquettes = ansatz.action.plaquettes
    traces = workers.map(hmc.loops, (ansatz.bare, (plaquettes,)), (links,))
    return float(traces[:, 0, 0].mean() / (2 * len(plaquettes)))


def first_links(ansatz: Ansatz, streams: Sequence[str], cold_start: bool, dtype: Any) -> Links:
    """The links of a cold start, at λ = 0, or for each stream those of a hot one, at λ = ∞."""
    d, K = ansatz.bare.dimension, ansatz.bare.size
    if cold_start:
        return np.array([packed(twist_eaters(ansatz.twist, K)).astype(dtype)] * len(streams))

    def haar(key: NDArray[np.uint32]) -> Links:
        # SciPy's `unitary_group` does the same, and takes a second to import.
        q, r = np.linalg.qr(
            np.random.default_rng(key).normal(size=(d, K, K, 2)) @ np.array([1, 1j])
        )
        return packed(q * np.sign(np.diagonal(r, 0, 1, 2).real)[..., None, :]).astype(dtype)

    return np.array([haar(key) for key in keys_of(streams, "hot")])
