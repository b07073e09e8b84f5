"""Commutators that remember where each generator acted, as any momentum needs.

A generator is here one loop or bilinear at one place, which is the centre of the box round its
path. A word's place is its start. An *offset* between places is one integer, with a signed digit
of half steps for each axis, so that offsets add as integers do.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.commutators.algebra import Algebra, GaugeAlgebra, Terms
from csva.loops.commutators.bilinears import ACROSS, AFTER, BEFORE, FermionGenerator
from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, ROW, UNIT
from csva.loops.words import fields
from csva.loops.words.walks import Integers
from csva.loops.words.word_set import Words
from csva.theory import paths
from csva.theory.alphabet import ELECTRIC, MARKER, Word
from csva.theory.lattice import Lattice
from csva.theory.momentum import center

_BASE = 1 << 13
_STEPS = np.zeros(256, np.int64)
_STEPS[:ELECTRIC] = np.outer(_BASE ** np.arange(4), (2, -2)).ravel()
_STEP_LIST: list[int] = _STEPS.tolist()


def _end(word: Word) -> int:
    return sum(_STEP_LIST[letter] for letter in word)


def center_offset(word: Word) -> int:
    return sum(round(2 * x) * _BASE**axis for axis, x in enumerate(center(word, 4)))


def vectors_of(offsets: Integers, dimension: int) -> NDArray[np.float64]:
    """The offsets as vectors [offset, axis], in steps."""
    places = _BASE ** np.arange(dimension)
    raised = offsets[:, None] + _BASE // 2 * places.sum()
    return (raised // places % _BASE - _BASE // 2) / 2


class Placed(NamedTuple):
    """The terms of [row, generator], with offsets from the row's start."""

    rows: NDArray[np.int32]
    generators: NDArray[np.int32]
    centers: Integers
    coefficients: NDArray[np.float64]
    factors: NDArray[np.int32]
    """[term, 3]: columns of the state, or numbers of traced words. 0 is the identity."""


class Traced(NamedTuple):
    """Placed terms in which nothing is dropped, ready to be commuted again."""

    terms: Placed
    starts: Integers
    """[term, 3]: of the factors."""
    words: list[Word]


def _ordering_parts(
    generator: fields.GaugeGenerator, lattice: Lattice
) -> Iterable[tuple[tuple[int, int, tuple[int, Word, Word]], int]]:
    """The ordering insertions, each with the offsets of the generator and of its spectator."""
    for term, c in generator.items():
        path = term[1:]
        for axis, site, sign, cut in fields.link_visits(path, lattice):
            if axis != term[0] - ELECTRIC or any(site):
                continue
            halves = path[:cut], path[cut:]
            for half, other in (halves, halves[::-1]):
                loop, spectator = paths.cyclic_form(half), paths.cyclic_form(other)
                start, beside = (_end(paths.way_to_cyclic_form(w)) for w in (half, other))
                for along, turn, at in paths.traversals(loop):
                    here = start + _end(loop[:at])
                    key = (along, paths.rotate(loop, at), spectator)
                    yield (center_offset(path) - here, beside - here, key), sign * turn * c


class Generators:
    """Loops or bilinears, each of which acts at every place apart."""

    def __init__(self, algebra: Algebra[Any], words: Sequence[Word]) -> None:
        self._algebra, self.words = algebra, words
        self._loops = isinstance(algebra, GaugeAlgebra)
        self._parts: list[Any]
        if self._loops:
            parts = self._split_loops()
            self._parts = list(parts.values())
            self._owners, self._centers, self._spectators = np.array(list(parts), np.int64).T
        else:
            self._parts = [FermionGenerator((word,)) for word in words]
            self._owners = np.arange(len(words))
            self._centers = np.array([center_offset(word) for word in words])
            longest = max(map(len, words))
            self._sites = np.array([[_end(w[: n + 1]) for n in range(longest)] for w in words])
        self._commute = algebra.placed_commutator(self._parts, electric=True)

    def _split_loops(self) -> dict[tuple[int, int, int], fields.Insertions]:
        """The insertions, by generator and by the offsets of its centre and of a spectator."""
        parts: dict[tuple[int, int, int], fields.Insertions]
        parts = defaultdict(lambda: fields.Insertions({}, {}, {}))
        for owner, word in enumerate(self.words):
            generator = fields.loop_generator(word)
            # These insertions are the whole loop, walked from the splice.
            for key, c in fields.step_insertions(generator).items():
                parts[owner, center_offset(key[1]), 0].steps[key] = c
            for key, c in fields.field_insertions(generator).items():
                parts[owner, center_offset(key[1]), 0].fields[key] = c
            ordering = fields.collect(_ordering_parts(generator, self._algebra.lattice))
            for (middle, beside, triple), c in ordering.items():
                parts[owner, middle, beside].ordering[triple] = c
        return parts

    def _located(self, rows: Words, terms: Terms) -> tuple[Placed, list[Integers]]:
        """The terms placed, and each factor's offset. `commute_loops` and `AFTER` define places."""
        place, part = np.divmod(terms[:, GENERATOR], len(self._parts))
        first, row = rows.starts[:-1] - rows.starts[0], terms[:, ROW]
        letters = rows.letters[rows.starts[0] : rows.starts[-1]]
        walked = np.concatenate([[0], np.cumsum(_STEPS[letters])])
        at_fields = np.flatnonzero((ELECTRIC <= letters) & (letters < MARKER))
        holders = np.searchsorted(first, at_fields, "right") - 1
        field_sum = np.zeros(rows.size, np.int64)
        np.add.at(field_sum, holders, walked[at_fields] - walked[first[holders]])
        if self._loops:
            site = walked[first[row] + place] - walked[first[row]]
            starts = [site, site + self._spectators[part], field_sum[row] - site]
        else:
            ends = walked[rows.starts[1:] - rows.starts[0]] - walked[first]
            site = np.select(
                [place == AFTER, place == BEFORE],
                [ends[row], -self._sites[part, -1]],
                field_sum[row] - self._sites[part, np.maximum(place - ACROSS, 0)],
            )
            starts = [np.where(place == BEFORE, site, 0), site, site]
        owners, centers = self._owners[part].astype(np.int32), site + self._centers[part]
        placed = Placed(row, owners, centers, terms[:, COEFFICIENT] / UNIT, terms[:, FACTORS:])
        return placed, starts

    def acting_on(self, rows: Words) -> Placed:
        """The rows' placed flows in the kept words. Many threads may call it."""
        return self._located(rows, self._commute(rows))[0]

    def traced_on(self, rows: Sequence[Word]) -> Traced:
        """The rows' placed flows with nothing dropped."""
        packed = Words.of(rows)
        terms, spelled = self._algebra.traced(packed, self._parts)
        placed, starts = self._located(packed, terms)
        numbers: dict[Word, int] = {b"": 0}
        moved = np.array(
            [
                (
                    numbers.setdefault(paths.cyclic_form(word), len(numbers)),
                    _end(paths.way_to_cyclic_form(word)),
                )
                for word in spelled.each()
            ]
        )
        factors = moved[placed.factors, 0].astype(np.int32)
        offsets = np.where(factors > 0, np.stack(starts, axis=1) + moved[placed.factors, 1], 0)
        return Traced(placed._replace(factors=factors), offsets, list(numbers))
