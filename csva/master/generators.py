"""The master field's generators: words of one or two petals, projected on each channel.

A petal is a small loop at the site, of links that are smeared to some depth. After many steps a
plaquette is a sum of very many large loops, which no strong-coupling order can reach.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master.loops import unoriented
from csva.theory import paths, spelling
from csva.theory.alphabet import Word
from csva.theory.channels import Channel, all_channels
from csva.theory.projectors import Permutations, projected
from csva.theory.theories import Theory

Petal = tuple[int, Word]
"""(after how many steps of the smearing, loop)."""
Reals = NDArray[np.float64]
_RECTANGLE = bytes([0, 0, 2, 1, 1, 3])


class Kind(IntEnum):
    SINGLE = 0
    PAIR = 1
    """Of plaquettes at one depth."""
    MIXED = 2
    """Plaquettes at two neighbouring depths."""
    WIDE = 3
    """A plaquette and a rectangle. Some have no symmetry, so these reach every channel."""


class Spelling(NamedTuple):
    """What tells one word from another, in the order in which they are preferred."""

    depth: int
    kind: Kind
    length: int
    name: str


@dataclass(frozen=True)
class Generators:
    """Of one channel, for one member of each multiplet."""

    words: list[Spelling]
    """The first of each generator's orbit."""
    weights: Reals
    """[generator, i, j]: the coefficient of the product of two listed petals."""

    def __len__(self) -> int:
        return len(self.words)

    def chosen(self, keep: list[bool]) -> "Generators":
        words = [word for word, kept in zip(self.words, keep, strict=True) if kept]
        return Generators(words, self.weights[np.array(keep, bool)])

    @property
    def parts(self) -> Reals:
        """[generator, part, i, j]."""
        return self.weights.reshape(len(self), -1, *self.weights.shape[-2:])

    @property
    def depths(self) -> NDArray[np.int64]:
        return np.array([word.depth for word in self.words])


@dataclass(frozen=True)
class Basis:
    theory: Theory
    depths: tuple[int, ...]
    wide: bool = False
    """Whether rectangles are petals too."""
    first: tuple[Petal, ...] = ()
    """Petals that must lead the list."""

    @cached_property
    def _clover(self) -> list[Word]:
        """On a line there is nothing to smear with: the petals wind once for each depth."""
        if self.theory.one_plaquette:
            return [bytes(turns + 1) for turns in range(len(self.depths))]
        planes = combinations(range(self.theory.lattice.dimension), 2)
        plaquettes = [bytes([2 * m, 2 * n, 2 * m + 1, 2 * n + 1]) for m, n in planes]
        return unoriented(leaf for plaquette in plaquettes for leaf in paths.spellings(plaquette))

    @cached_property
    def petals(self) -> tuple[Petal, ...]:
        def images(loops: list[Word]) -> list[Word]:
            group = self.theory.lattice.point_group
            return unoriented(paths.transform(loop, g) for loop in loops for g in group)

        plain = self.theory.plaquettes
        terms = images([loop for loop, _ in self.theory.action if loop not in plain])
        shapes = self._clover + images([_RECTANGLE] * self.wide)
        depths = self.depths[: 1 if self.theory.one_plaquette else None]
        petals = [(depth, loop) for depth in depths for loop in shapes]
        return tuple(dict.fromkeys([*self.first, *petals, *((0, loop) for loop in terms)]))

    @cached_property
    def _listed(self) -> list[Petal]:
        """As the kernels list them: the petals, their reverses, and the identity."""
        return [*self.petals, *((k, paths.reverse(loop)) for k, loop in self.petals), (0, b"")]

    def _spelling(self, first: Petal, second: Petal) -> Spelling | None:
        (s, a), (t, b) = sorted((first, second), key=lambda petal: (bool(petal[1]), petal))
        small = [min(loop, paths.reverse(loop)) in self._clover for loop in (a, b)]
        if a and s != t:
            if not all(small) or self.depths.index(t) != self.depths.index(s) + 1:
                return None
            return Spelling(t, Kind.MIXED, 8, f"{spelling.spell(a)}@{s} {spelling.spell(b)}@{t}")
        if a and not all(small) and not (self.wide and any(small) and len(a + b) == 10):
            return None
        # Smeared links are so nearly unitary that backtracks make no useful difference.
        if not (loop := paths.cyclic_form(a + b)):
            return None
        if self.theory.one_plaquette:
            return Spelling(len(loop) // 2, Kind.SINGLE, len(loop), spelling.spell(loop))
        kind = Kind.SINGLE if not a else Kind.PAIR if all(small) else Kind.WIDE
        return Spelling(t, kind, len(loop), f"{spelling.spell(loop)}@{t}")

    @cached_property
    def _words(self) -> dict[Spelling, list[tuple[int, int]]]:
        """For each distinct word, its shortest spellings as two listed petals."""
        found: dict[str, list[tuple[int, Spelling, int, int]]] = {}
        for i, j in combinations_with_replacement(range(len(self._listed)), 2):
            if word := self._spelling(self._listed[i], self._listed[j]):
                length = len(self._listed[i][1] + self._listed[j][1])
                found.setdefault(word.name, []).append((length, word, i, j))
        return {
            min(ways)[1]: [(i, j) for length, _, i, j in ways if length == min(ways)[0]]
            for ways in sorted(found.values(), key=lambda ways: min(ways)[1])
        }

    @cached_property
    def _permutations(self) -> Permutations:
        index = {petal: i for i, petal in enumerate(self._listed)}
        word_of = np.zeros((len(index), len(index)), np.int64)
        for word, pairs in enumerate(self._words.values()):
            for i, j in pairs:
                word_of[i, j] = word_of[j, i] = word
        images = np.array(
            [
                [
                    [index[k, paths.transform(side(loop), g)] for k, loop in self._listed]
                    for g in self.theory.lattice.point_group
                ]
                for side in (bytes, paths.reverse)
            ]
        )
        first, second = np.array([pairs[0] for pairs in self._words.values()]).T
        return word_of[images[..., first], images[..., second]]

    def _one_member(self, orbit: NDArray[np.int64], channel: Channel) -> Reals:
        """[word of the orbit, generator].

        A generic symmetric sum of group elements splits every multiplet in the same way.
        """
        own = np.searchsorted(orbit, self._permutations[..., orbit])
        columns = projected(own, channel)
        weights = np.random.default_rng(0).normal(size=own.shape[1])
        splitter = columns.T @ np.tensordot(weights, columns[own[0]], 1)
        vectors = np.linalg.eigh(splitter + splitter.T)[1]
        members = columns @ vectors[:, : len(vectors) // channel.irrep.dimension]
        return members * np.where(members.sum(axis=0) < -1e-9, -1, 1)

    def generators(self, channel: Channel, kinds: set[Kind], most: int) -> Generators:
        """At each depth, the first so many of these kinds."""
        spellings, pairs = list(self._words), list(self._words.values())
        firsts, n = self._permutations.min(axis=(0, 1)), len(self._listed)
        words: list[Spelling] = []
        weights = [np.zeros((0, n, n))]
        for first in np.unique(firsts):
            word, orbit = spellings[first], np.flatnonzero(firsts == first)
            room = most - sum(other.depth == word.depth for other in words)
            if word.kind in kinds and room > 0:
                members = self._one_member(orbit, channel).T[:room]
                w = np.zeros((len(members), n, n))
                for k, coefficients in zip(orbit, members.T, strict=True):
                    for i, j in pairs[k]:
                        w[:, i, j] = coefficients / (2 * len(pairs[k]))
                words += [word] * len(members)
                weights.append(w + w.swapaxes(1, 2))
        return Generators(words, np.concatenate(weights))

    @cached_property
    def scalar(self) -> Channel:
        channels = all_channels(self.theory)
        return next(channel for channel in channels if min(channel.irrep.characters) == 1)


@cache
def basis_of(
    theory: Theory, depths: tuple[int, ...], wide: bool, first: tuple[Petal, ...]
) -> Basis:
    return Basis(theory, depths, wide, first)
