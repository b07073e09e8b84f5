"""The matrices of every replica, as the kernels hold them, and where they are worked on."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.streams import keys_of
from csva.master.lattice.twist import twist_eaters
from csva_kernels.tape.replicas import Replicas

Links = NDArray[np.floating]
"""[replica, axis, (Re, Im), K²]."""


class Hardware(NamedTuple):
    workers: Replicas
    dtype: type[np.floating]


def packed(matrices: NDArray[Any]) -> Links:
    """From complex [..., K, K]."""
    return np.stack([matrices.real, matrices.imag], -3).reshape(*matrices.shape[:-2], 2, -1)


def unpacked(links: Links) -> NDArray[np.complexfloating]:
    K = math.isqrt(links.shape[-1])
    return (links[..., 0, :] + 1j * links[..., 1, :]).reshape(*links.shape[:-2], K, K)


def first_links(ansatz: Ansatz, streams: Sequence[str], ordered: bool, dtype: Any) -> Links:
    """The state at λ = 0, or for each stream its own sample of that at λ = ∞."""
    d, K = ansatz.bare.dimension, ansatz.bare.size
    if ordered:
        return np.array(
            [packed(np.array(twist_eaters(ansatz.twist, K))).astype(dtype)] * len(streams)
        )

    def haar(key: NDArray[np.uint32]) -> Links:
        # SciPy's `unitary_group` does the same, and takes a second to import.
        q, r = np.linalg.qr(
            np.random.default_rng(key).normal(size=(d, K, K, 2)) @ np.array([1, 1j])
        )
        return packed(q * np.sign(np.diagonal(r, 0, 1, 2).real)[..., None, :]).astype(dtype)

    return np.array([haar(key) for key in keys_of(streams, "hot")])
