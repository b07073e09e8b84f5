"""The irreducible representations of a point group or a little group, from the group itself.

Names follow Mulliken: A or B, E, T for dimensions 1, 2, 3 (then G, I, K for 4, 6, 8), an index
where several share a letter, and in three dimensions the parity, if inversion is in the group.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from csva.theory.lattice import Lattice, Symmetry
from csva.theory.momentum import Momentum

_LETTERS = {2: "E", 3: "T", 4: "G", 6: "I", 8: "K"}


@dataclass(frozen=True)
class Irrep:
    name: str
    characters: tuple[int, ...]
    """On each element of `Lattice.point_group`, and 0 on those outside the little group."""

    @property
    def dimension(self) -> int:
        return self.characters[0]

    @property
    def group_order(self) -> int:
        return sum(character**2 for character in self.characters)


def _matrices(group: tuple[Symmetry, ...]) -> NDArray[np.int64]:
    d = len(group[0]) // 2
    out = np.zeros((len(group), d, d), np.int64)
    for g, symmetry in enumerate(group):
        for axis, image in enumerate(symmetry[::2]):
            out[g, image // 2, axis] = 1 - 2 * (image & 1)
    return out


def _characters(symmetries: tuple[Symmetry, ...]) -> list[tuple[int, ...]]:
    """The character of each irrep, by Burnside's method.

    A generic class function, as a convolution, has one eigenspace for each irrep. The projector on
    that space is its character times dimension / order.
    """
    group = np.array(symmetries)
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
def _named(group: tuple[Symmetry, ...]) -> tuple[Irrep, ...]:
    matrices, d = _matrices(group), len(group[0]) // 2
    proper = np.linalg.det(matrices) > 0
    powers = np.array([np.linalg.matrix_power(matrices, n) for n in range(1, 13)])
    periods = 1 + np.argmax((powers == np.eye(d)).all(axis=(2, 3)), axis=0)
    principal = proper & (periods == periods[proper].max()) & (3 not in periods)
    inversion = int(np.argmin(np.trace(matrices, axis1=1, axis2=2)))
    has_parity = d == 3 and np.trace(matrices[inversion]) == -3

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
    for character in _characters(group):
        letter = _LETTERS.get(character[0]) or (
            "A" if (np.array(character)[principal] > 0).all() else "B"
        )
        parity = "" if not has_parity else "+" if character[inversion] > 0 else "-"
        families.setdefault((parity, character[0], letter), []).append(character)
    return tuple(
        Irrep(f"{letter}{index if len(members) > 1 else ''}{parity}", character)
        for (parity, _, letter), members in sorted(families.items())
        for index, character in enumerate(sorted(members, key=lambda c: [-c[g] for g in probes]), 1)
    )


def irreps_of(lattice: Lattice, momentum: Momentum | None = None) -> tuple[Irrep, ...]:
    """The irreps of the point group, or of a momentum's little group.

    The latter are named at the standard momentum, so that all its images agree.
    """
    if momentum is None:
        return _named(lattice.point_group)
    turn = momentum.to_standard
    standard = tuple(lattice.point_group[g] for g in momentum.image(turn).little_group)
    back = [turn.index(direction) for direction in range(len(turn))]
    conjugates = [tuple(turn[g[direction]] for direction in back) for g in lattice.point_group]
    return tuple(
        Irrep(irrep.name, tuple(characters.get(g, 0) for g in conjugates))
        for irrep in _named(standard)
        for characters in [dict(zip(standard, irrep.characters, strict=True))]
    )
