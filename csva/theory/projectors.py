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


def permutations_of(words: Sequence[Word], lattice: Lattice) -> Permutations:
    """For field-free words, among which are all the images of each."""
    index = {spelled: i for i, word in enumerate(words) for spelled in paths.spellings(word)}
    turned = [[index[paths.transform(w, g)] for w in words] for g in lattice.point_group]
    reverse = [index[paths.reverse(word)] for word in words]
    table = np.array(turned, np.int64).reshape(len(turned), -1)
    return np.array([table, table[:, reverse]])


def _weighted_group(
    permutations: Permutations, channel: Channel
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The projector is the sum over g of weights[g] times the permutation group[g]."""
    signs = (1, channel.conjugation) if channel.conjugation else (1,)
    characters = np.outer(signs, channel.irrep.characters)
    weights = characters.ravel() * channel.irrep.dimension / characters.size
    return weights, permutations[: len(signs)].reshape(characters.size, -1)


def mode_count(permutations: Permutations, channel: Channel) -> int:
    """How many multiplets of the channel the items hold."""
    weights, group = _weighted_group(permutations, channel)
    fixed = np.count_nonzero(group == np.arange(group.shape[1]), axis=1)
    return round(float(weights @ fixed) / channel.irrep.dimension)


def projected(permutations: Permutations, channel: Channel) -> NDArray[np.float64]:
    """Orthonormal columns [item, k] that span the channel: `dimension` of them for each mode.

    Each column lies within one orbit, and the orbits come in the order of their first items.
    """
    weights, group = _weighted_group(permutations, channel)
    firsts = permutations.min(axis=(0, 1))
    columns = [np.zeros((len(firsts), 0))]
    for first in np.unique(firsts):
        orbit = np.flatnonzero(firsts == first)
        projector = np.zeros((len(orbit), len(orbit)))
        images = np.searchsorted(orbit, group[:, orbit])
        np.add.at(projector, (images, np.arange(len(orbit))), weights[:, None])
        values, vectors = np.linalg.eigh(projector)
        columns.append(np.zeros((len(firsts), np.count_nonzero(values > 0.5))))
        columns[-1][orbit] = vectors[:, values > 0.5]
    return np.hstack(columns)
