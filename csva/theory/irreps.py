"""The irreducible representations of a lattice's point group, computed from the group itself.

Names follow Mulliken: A or B, E, T for dimensions 1, 2, 3 (then G, I, K for 4, 6, 8), an index
where several share a letter, and in three dimensions the parity.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from csva.theory.lattice import Lattice

_LETTERS = {2: "E", 3: "T", 4: "G", 6: "I", 8: "K"}


@dataclass(frozen=True)
class Irrep:
    name: str
    characters: tuple[int, ...]
    """On each element of `Lattice.point_group`."""

    @property
    def dimension(self) -> int:
        return self.characters[0]


def _matrices(lattice: Lattice) -> NDArray[np.int64]:
    out = np.zeros((len(lattice.point_group), lattice.dimension, lattice.dimension), np.int64)
    for g, symmetry in enumerate(lattice.point_group):
        for axis, image in enumerate(symmetry[::2]):
            out[g, image // 2, axis] = 1 - 2 * (image & 1)
    return out


def _characters(lattice: Lattice) -> list[tuple[int, ...]]:
    """Burnside's method: a generic class function, as a convolution, has one eigenspace for each
    irrep, and the projector on that space is its character times dimension / order."""
    group = np.array(lattice.point_group)
    digits = len(group[0]) ** np.arange(len(group[0]))
    codes = group @ digits
    order = np.argsort(codes)
    times = order[np.searchsorted(codes[order], group[:, group] @ digits)]
    inverse = np.argmax(times == 0, axis=1)
    conjugacy = times[times, inverse[:, None]].min(axis=0)
    convolution = np.random.default_rng(0).normal(size=len(group))[conjugacy][times[:, inverse]]
    values, vectors = np.linalg.eigh(convolution)
    spaces = np.split(vectors, np.flatnonzero(np.diff(values) > 1e-8) + 1, axis=1)
    characters = (len(group) / np.sqrt(space.shape[1]) * (space @ space[0]) for space in spaces)
    return [tuple(np.rint(character).astype(int).tolist()) for character in characters]


@cache
def irreps_of(lattice: Lattice) -> tuple[Irrep, ...]:
    matrices, d = _matrices(lattice), lattice.dimension
    proper = np.linalg.det(matrices) > 0
    powers = np.array([np.linalg.matrix_power(matrices, n) for n in range(1, 13)])
    periods = 1 + np.argmax((powers == np.eye(d)).all(axis=(2, 3)), axis=0)
    principal = proper & (periods == periods[proper].max()) & (3 not in periods)
    inversion = int(np.argmin(np.trace(matrices, axis1=1, axis2=2)))

    def precedence(g: int) -> tuple[object, ...]:
        """Reflections and half-turns of the axes name the index first, then the least turns."""
        diagonal = np.diag(matrices[g])
        return (
            not diagonal.all(),
            d == 3 and not proper[g],
            -diagonal.sum(),
            *-diagonal[:: -1 if d == 3 else 1],
        )

    probes = sorted(range(len(matrices)), key=precedence)
    families: dict[tuple[str, int, str], list[tuple[int, ...]]] = {}
    for character in _characters(lattice):
        letter = _LETTERS.get(character[0]) or (
            "A" if (np.array(character)[principal] > 0).all() else "B"
        )
        parity = "" if d != 3 else "+" if character[inversion] > 0 else "-"
        families.setdefault((parity, character[0], letter), []).append(character)
    return tuple(
        Irrep(f"{letter}{index if len(members) > 1 else ''}{parity}", character)
        for (parity, _, letter), members in sorted(families.items())
        for index, character in enumerate(sorted(members, key=lambda c: [-c[g] for g in probes]), 1)
    )
