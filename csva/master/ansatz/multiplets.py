"""One member of each multiplet of a channel, at rest or with a momentum."""

import numpy as np
from numpy.typing import NDArray

from csva.theory.channels import Channel
from csva.theory.momentum import Momentum
from csva.theory.projectors import Permutations, projected

Reals = NDArray[np.float64]


def _canonical(columns: Reals) -> Reals:
    """The orthonormal basis that these orthonormal columns' span gets from the items in order.

    LAPACK may return any basis of a degenerate eigenspace, and only the first few are used.
    """
    projector, basis = columns @ columns.T, np.zeros_like(columns)
    for k in range(columns.shape[1]):
        sizes = np.diag(projector)
        first = np.argmax(sizes > 0.1234 * sizes.max())  # No symmetry gives this ratio.
        basis[:, k] = projector[:, first] / sizes[first] ** 0.5
        projector = projector - np.outer(basis[:, k], basis[:, k])
    return basis


def one_member(permutations: Permutations, channel: Channel, momentum: Momentum | None) -> Reals:
    """[item, generator]: the coefficients of one member of each multiplet.

    A generic symmetric sum of group elements splits every multiplet in the same way.
    """
    columns = projected(permutations, channel)
    group = permutations[0, list(momentum.little_group)] if momentum else permutations[0]
    weights = np.sin(np.arange(1, len(group) + 1) ** 2)
    splitter = columns.T @ np.tensordot(weights, columns[group], 1)
    vectors = np.linalg.eigh(splitter + splitter.T)[1]
    return _canonical(columns @ vectors[:, : len(vectors) // channel.irrep.dimension])


def moving_members(
    words: NDArray[np.complex128], permutations: Permutations, channel: Channel, momentum: Momentum
) -> Reals:
    """Coefficients [generator, (cos p·x, sin p·x), item], from those of the words [word, item].

    Inversion times complex conjugation keeps p. The moments are real between what it leaves alone.
    """
    group = momentum.lattice.point_group
    inversion = next(
        g for g, image in enumerate(group) if all(s == k ^ 1 for k, s in enumerate(image))
    )
    members = one_member(permutations, channel, momentum)
    projected_words = np.concatenate([words, 1j * words]) @ members @ members.T
    projected_words += projected_words[:, permutations[0, inversion]].conj()
    _, sizes, rows = np.linalg.svd(
        np.hstack([projected_words.real, -projected_words.imag]), full_matrices=False
    )
    return _canonical(rows[sizes > 1e-8].T).T.reshape(-1, 2, words.shape[1])
