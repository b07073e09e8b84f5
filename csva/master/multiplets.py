"""One member of each multiplet of a channel, at rest or with a momentum."""

import numpy as np
from numpy.typing import NDArray

from csva.master.statistics import Reals
from csva.theory.channels import Channel
from csva.theory.momentum import Momentum
from csva.theory.projectors import Permutations, projected


def one_member(permutations: Permutations, channel: Channel, momentum: Momentum | None) -> Reals:
    """[item, generator].

    A generic symmetric sum of group elements splits every multiplet in the same way.
    """
    columns = projected(permutations, channel)
    group = permutations[0, list(momentum.little_group)] if momentum else permutations[0]
    weights = np.random.default_rng(0).normal(size=len(group))
    splitter = columns.T @ np.tensordot(weights, columns[group], 1)
    vectors = np.linalg.eigh(splitter + splitter.T)[1]
    members = columns @ vectors[:, : len(vectors) // channel.irrep.dimension]
    return members * np.where(members.sum(axis=0) < -1e-9, -1, 1)


def moving_members(
    words: NDArray[np.complex128], permutations: Permutations, channel: Channel, momentum: Momentum
) -> Reals:
    """[generator, (cos p·x, sin p·x), item], from each word's coefficients [word, item].

    Inversion times complex conjugation keeps p. The moments are real between what it leaves alone.
    """
    group = momentum.lattice.point_group
    inversion = next(
        g for g, image in enumerate(group) if all(s == k ^ 1 for k, s in enumerate(image))
    )
    members = one_member(permutations, channel, momentum)
    every = np.concatenate([words, 1j * words]) @ members @ members.T
    every += every[:, permutations[0, inversion]].conj()
    _, sizes, rows = np.linalg.svd(np.hstack([every.real, -every.imag]), full_matrices=False)
    return rows[sizes > 1e-8].reshape(-1, 2, words.shape[1])
