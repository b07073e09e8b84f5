"""Projection on a channel, for any items that the symmetry group permutes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.channels import Channel
from csva.theory.lattice import Lattice

Permutations = NDArray[np.int64]
"""[0 or 1 for charge conjugation, element of `Lattice.point_group`, item] -> the item's image."""
Signs = NDArray[np.int64]
"""[element of `Lattice.point_group`, item] -> the sign that goes with it: see `Momentum.signs`."""


def permutations_of(words: Sequence[Word], lattice: Lattice) -> Permutations:
    """How the symmetries permute these field-free words, which hold all their own images."""
    index = {spelled: i for i, word in enumerate(words) for spelled in paths.spellings(word)}
    turned = [[index[paths.transform(w, g)] for w in words] for g in lattice.point_group]
    reverse = [index[paths.reverse(word)] for word in words]
    table = np.array(turned, np.int64).reshape(len(turned), -1)
    return np.array([table, table[:, reverse]])


def _weighted_group(
    permutations: Permutations, channel: Channel, signs: Signs | None
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The projector takes item i to the sum over g of weights[g, i] times item group[g, i]."""
    irrep, sides = channel.irrep, (1, channel.conjugation) if channel.conjugation else (1,)
    characters = np.outer(sides, irrep.characters)[..., None] * (1 if signs is None else signs)
    weights = characters * irrep.dimension / (len(sides) * irrep.group_order)
    group = permutations[: len(sides)].reshape(len(sides) * len(irrep.characters), -1)
    return np.broadcast_to(weights.reshape(len(group), -1), group.shape), group


def mode_count(permutations: Permutations, channel: Channel, signs: Signs | None = None) -> int:
    """How many multiplets of the channel the items hold."""
    weights, group = _weighted_group(permutations, channel, signs)
    return round(float(weights[group == np.arange(group.shape[1])].sum()) / channel.irrep.dimension)


def projected(
    permutations: Permutations, channel: Channel, signs: Signs | None = None
) -> NDArray[np.float64]:
    """Orthonormal columns [item, k] that span the channel: `dimension` of them for each mode.

    Each column lies within one orbit, and the orbits come in the order of their first items.
    """
    weights, group = _weighted_group(permutations, channel, signs)
    firsts = permutations.min(axis=(0, 1))
    columns = [np.zeros((len(firsts), 0))]
    for first in np.unique(firsts):
        orbit = np.flatnonzero(firsts == first)
        projector = np.zeros((len(orbit), len(orbit)))
        images = np.searchsorted(orbit, group[:, orbit])
        np.add.at(projector, (images, np.arange(len(orbit))), weights[:, orbit])
        values, vectors = np.linalg.eigh(projector)
        columns.append(np.zeros((len(firsts), np.count_nonzero(values > 0.5))))
        columns[-1][orbit] = vectors[:, values > 0.5]
    return np.hstack(columns)
