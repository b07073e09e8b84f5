"""The master field's generators: words of one or two smeared loops, projected on each channel.

Each loop is small and lies at the site, but is made of links that are smeared to some depth. After
many steps a plaquette is a sum of very many large loops, which no strong-coupling order can reach.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.multiplets import moving_members, one_member
from csva.master.lattice import scales
from csva.master.lattice.paths import unoriented
from csva.theory import paths, spelling
from csva.theory.alphabet import Word
from csva.theory.channels import Channel, all_channels
from csva.theory.improvement import RECTANGLE
from csva.theory.momentum import Momentum, center
from csva.theory.projectors import Permutations
from csva.theory.theories import Theory

SmearedLoop = tuple[int, Word]
"""(after how many steps of the smearing, loop)."""
Reals = NDArray[np.float64]


class WordKind(IntEnum):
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
    kind: WordKind
    length: int
    name: str

    @property
    def family(self) -> tuple[int, bool]:
        return self.depth, self.kind == WordKind.MIXED


@dataclass(frozen=True)
class SmearedGenerators:
    """The generators of one channel, for one member of each multiplet."""

    words: list[Spelling]
    """The first of each generator's orbit."""
    weights: Reals
    """[generator, i, j]: the coefficient of the product of two listed loops. With a momentum
    it is [generator, (cos p·x, sin p·x), i, j]."""

    def __len__(self) -> int:
        return len(self.words)

    def chosen(self, keep: list[bool]) -> "SmearedGenerators":
        words = [word for word, kept in zip(self.words, keep, strict=True) if kept]
        return SmearedGenerators(words, self.weights[np.array(keep, bool)])

    @property
    def parts(self) -> Reals:
        """[generator, part, i, j]."""
        return self.weights.reshape(len(self), -1, *self.weights.shape[-2:])

    @property
    def depths(self) -> NDArray[np.int64]:
        return np.array([word.depth for word in self.words])

    @property
    def core(self) -> NDArray[np.bool_]:
        """Which are in the first half of their family. If each family has one, all but the last."""
        alike = np.array([[a.family == b.family for a in self.words] for b in self.words])
        if alike.sum() == len(self):
            return np.arange(len(self)) < len(self) - 1
        return 2 * np.tril(alike, -1).sum(axis=1) < alike.sum(axis=1)


@dataclass(frozen=True)
class SmearedBasis:
    theory: Theory
    depths: tuple[int, ...]
    wide: bool = False
    """Whether rectangles are smeared loops too."""
    first: tuple[SmearedLoop, ...] = ()
    """The smeared loops that must lead the list."""

    @cached_property
    def _clover(self) -> list[Word]:
        """The plaquettes that touch the site. On a line they are a winding for each depth."""
        if self.theory.one_plaquette:
            return [bytes(turns + 1) for turns in range(len(self.depths))]
        planes = combinations(range(self.theory.lattice.dimension), 2)
        plaquettes = [bytes([2 * m, 2 * n, 2 * m + 1, 2 * n + 1]) for m, n in planes]
        return unoriented(leaf for plaquette in plaquettes for leaf in paths.spellings(plaquette))

    @cached_property
    def loops(self) -> tuple[SmearedLoop, ...]:
        def images(loops: list[Word]) -> list[Word]:
            group = self.theory.lattice.point_group
            return unoriented(paths.transform(loop, g) for loop in loops for g in group)

        plain = self.theory.plaquettes
        terms = images([loop for loop, _ in self.theory.action if loop not in plain])
        shapes = self._clover + (images([RECTANGLE]) if self.wide else [])
        depths = self.depths[: 1 if self.theory.one_plaquette else None]
        loops = [(depth, loop) for depth in depths for loop in shapes]
        return tuple(dict.fromkeys([*self.first, *loops, *((0, loop) for loop in terms)]))

    @cached_property
    def _listed(self) -> list[SmearedLoop]:
        """The kernels' list: the smeared loops, their reverses, and the identity."""
        return [*self.loops, *((k, paths.reverse(loop)) for k, loop in self.loops), (0, b"")]

    def _spelling(self, first: SmearedLoop, second: SmearedLoop) -> Spelling | None:
        (s, a), (t, b) = sorted((first, second), key=lambda loop: (bool(loop[1]), loop))
        small = [min(loop, paths.reverse(loop)) in self._clover for loop in (a, b)]
        if a and s != t:
            if not all(small) or self.depths.index(t) != self.depths.index(s) + 1:
                return None
            return Spelling(
                t, WordKind.MIXED, 8, f"{spelling.spell(a)}@{s} {spelling.spell(b)}@{t}"
            )
        if a and not all(small) and not (self.wide and any(small) and len(a + b) == 10):
            return None
        # Smeared links are so nearly unitary that backtracks make no useful difference.
        if not (loop := paths.cyclic_form(a + b)):
            return None
        if self.theory.one_plaquette:
            return Spelling(len(loop) // 2, WordKind.SINGLE, len(loop), spelling.spell(loop))
        kind = WordKind.SINGLE if not a else WordKind.PAIR if all(small) else WordKind.WIDE
        return Spelling(t, kind, len(loop), f"{spelling.spell(loop)}@{t}")

    @cached_property
    def _words(self) -> dict[Spelling, list[tuple[int, int]]]:
        """For each distinct word, its shortest spellings as two listed loops."""
        spellings: dict[str, list[tuple[int, Spelling, int, int]]] = {}
        for i, j in combinations_with_replacement(range(len(self._listed)), 2):
            if word := self._spelling(self._listed[i], self._listed[j]):
                length = len(self._listed[i][1] + self._listed[j][1])
                spellings.setdefault(word.name, []).append((length, word, i, j))
        return {
            min(ways)[1]: [(i, j) for length, _, i, j in ways if length == min(ways)[0]]
            for ways in sorted(spellings.values(), key=lambda ways: min(ways)[1])
        }

    @cached_property
    def _images(self) -> Permutations:
        """How each symmetry permutes the listed loops."""
        index = {loop: i for i, loop in enumerate(self._listed)}
        return np.array(
            [
                [
                    [index[k, paths.transform(side(loop), g)] for k, loop in self._listed]
                    for g in self.theory.lattice.point_group
                ]
                for side in (bytes, paths.reverse)
            ]
        )

    def _permutations(self, items: list[list[tuple[int, int]]]) -> Permutations:
        """How each symmetry permutes these items, which are each a few pairs of listed loops."""
        item_of = np.zeros((len(self._listed),) * 2, np.int64)
        for item, pairs in enumerate(items):
            for i, j in pairs:
                item_of[i, j] = item_of[j, i] = item
        first, second = np.array([pairs[0] for pairs in items]).T
        return item_of[self._images[..., first], self._images[..., second]]

    @cached_property
    def _orbits(self) -> list[list[Spelling]]:
        words = list(self._words)
        firsts = self._permutations(list(self._words.values())).min(axis=(0, 1))
        return [[words[k] for k in np.flatnonzero(firsts == first)] for first in np.unique(firsts)]

    def _center(self, pair: tuple[int, int]) -> tuple[float, ...]:
        steps = (
            step
            for depth, loop in (self._listed[i] for i in pair)
            for step in loop
            for _ in range(scales.stride(depth))
        )
        return center(bytes(steps), self.theory.lattice.dimension)

    def _weights(self, orbit: list[Spelling], channel: Channel, momentum: Momentum | None) -> Reals:
        """The weights of an orbit's generators.

        Each word is the mean of its spellings, with the momentum's phase at their centres.
        """
        words, n = [self._words[word] for word in orbit], len(self._listed)
        pairs = [pair for word in words for pair in word]
        means = np.array([[(pair in word) / len(word) for pair in pairs] for word in words])
        if momentum:
            phases = np.exp(1j * np.array(list(map(self._center, pairs))) @ momentum.components)
            permutations = self._permutations([[pair] for pair in pairs])
            members = moving_members(means * phases, permutations, channel, momentum)
        else:
            members = one_member(self._permutations(words), channel, None).T @ means
        w = np.zeros((*members.shape[:-1], n, n))
        w[(..., *np.transpose(pairs))] = members / 2
        return w + w.swapaxes(-1, -2)

    def generators(
        self, channel: Channel, kinds: set[WordKind], most: int, momentum: Momentum | None = None
    ) -> SmearedGenerators:
        """The first so many generators of these kinds at each depth, and as many of two depths."""
        words: list[Spelling] = []
        weights: list[Reals] = []
        for orbit in self._orbits:
            room = most - sum(other.family == orbit[0].family for other in words)
            if orbit[0].kind in kinds and room > 0:
                members = self._weights(orbit, channel, momentum)[:room]
                words += orbit[:1] * len(members)
                weights.extend(members)
        return SmearedGenerators(words, np.array(weights))

    @cached_property
    def scalar(self) -> Channel:
        channels = all_channels(self.theory)
        return next(channel for channel in channels if min(channel.irrep.characters) == 1)


@cache
def basis_of(
    theory: Theory, depths: tuple[int, ...], wide: bool, first: tuple[SmearedLoop, ...]
) -> SmearedBasis:
    return SmearedBasis(theory, depths, wide, first)
