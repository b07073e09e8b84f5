"""Nested commutators of the energy with three or four waves of generators, at one state.

Each commutator but the last is traced, with no word dropped, and the last is numbers. A nest is
never multiplied out: the product rule shares the later waves among the factors of each term.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from csva.budget import memory_limit
from csva.errors import TooLargeError
from csva.loops.commutators.placed import Generators, vectors_of
from csva.loops.compiled import in_parallel, spans
from csva.loops.equations.anchored import anchored_gradients, cofactors, values_at
from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.modes import Matrix
from csva.loops.words.word_set import Words
from csva.progress import progress
from csva.theory.alphabet import Word

Order = tuple[int, ...]
_ROWS = 64
_BYTES_PER_TERM = 200
"""Of a traced commutator, with the words that it makes and their own flows."""


class Leg(NamedTuple):
    """A wave of generators, exp(i p·x - i ω t) Σ vector × generator."""

    vector: Matrix
    momentum: Reals
    frequency: float


class _Offsets(NamedTuple):
    vectors: Reals
    """The distinct ones."""
    which: NDArray[np.int32]

    @classmethod
    def of(cls, offsets: NDArray[np.int64], dimension: int) -> "_Offsets":
        distinct, which = np.unique(offsets, return_inverse=True)
        return cls(vectors_of(distinct, dimension), which.reshape(offsets.shape).astype(np.int32))

    def phases(self, momentum: Reals) -> Matrix:
        return np.exp(1j * self.vectors @ momentum)[self.which]


class _Level(NamedTuple):
    """The terms of [row, generator], with offsets from the row's start."""

    rows: NDArray[np.integer]
    generators: NDArray[np.integer]
    coefficients: Reals
    factors: NDArray[np.integer]
    """[term, 3]. If one wave at most can follow, [term, 1]: the factor that it moves."""
    centers: _Offsets
    starts: _Offsets
    size: int


def _check_room(spent: int, share: float) -> None:
    """Refuse early, from the bytes that a share of the rows has taken. Later rows are longer."""
    if spent / share > memory_limit():
        raise TooLargeError(
            "the nested commutators of these generators would not fit in memory:"
            " lower the generator order"
        )


class Nests:
    def __init__(self, stage: Stage, words: Sequence[Word], state: Reals, depth: int) -> None:
        """The generators are made from `words`, and a nest has at most `depth` of them."""
        self._algebra, self._state = stage.algebra, state
        self._dimension, self._generators = (
            stage.algebra.lattice.dimension,
            Generators(stage.algebra, words),
        )
        energy = [term.word for term in stage.energy]
        first, rows = anchored_gradients(stage.algebra, energy, self._generators)
        centers, starts = (
            _Offsets.of(x, self._dimension) for x in (0 * first.terms, first.offsets)
        )
        self._top = _Level(*first[:4], centers, starts, len(energy) + 1)
        self._numbers = {word: u for u, word in enumerate(rows)}
        self._levels = {}
        for waves in range(depth - 1, 1, -1):
            self._values = self._values_of(list(self._numbers))
            self._levels[waves] = self._traced(linear=waves == 2)
        self._last = self._last_commutator(Words.of(self._numbers))
        self._numbers.clear()

    def _values_of(self, words: Sequence[Word]) -> Reals:
        return values_at(self._state, self._algebra.references(words))

    def _traced(self, linear: bool) -> _Level:
        """The flows of all words so far. Their factors are numbered after them."""
        rows, blocks, count = list(self._numbers), [], 0
        with progress("commutators", len(rows)) as bar:
            for span in spans(0, len(rows), _ROWS):
                terms, starts, words = self._generators.traced_on(rows[span.start : span.stop])
                k, coefficients, factors = np.arange(len(starts)), terms.coefficients, terms.factors
                if linear:
                    slopes = coefficients[:, None] * cofactors(self._values_of(words)[factors])
                    k, slot = np.nonzero((slopes != 0) & (factors > 0))
                    coefficients = slopes[k, slot]
                    factors, starts = factors[k, slot, None], starts[k, slot, None]
                used, which = np.unique(factors, return_inverse=True)
                known = [self._numbers.setdefault(words[w], len(self._numbers)) for w in used]
                factors = np.array(known, np.int32)[which.reshape(factors.shape)]
                numbers, places = terms.rows[k] + span.start, terms.centers[k]
                blocks.append((numbers, terms.generators[k], coefficients, factors, places, starts))
                count += len(k)
                _check_room(count * _BYTES_PER_TERM, span.stop / len(rows))
                bar.update(len(span))
        u, b, coefficients, factors, *offsets = map(np.concatenate, zip(*blocks, strict=True))
        centers, beginnings = (_Offsets.of(x, self._dimension) for x in offsets)
        return _Level(u, b, coefficients, factors, centers, beginnings, len(rows))

    def _last_commutator(self, rows: Words) -> list[tuple["scipy.sparse.csr_array", Reals]]:
        """In blocks of rows: numbers [word, generator and its place], and those places."""

        def block(span: range) -> tuple["scipy.sparse.csr_array", Reals]:
            terms = self._generators.acting_on(rows.span(span))
            places, which = _Offsets.of(terms.centers, self._dimension)
            flows = terms.coefficients * self._state[terms.factors].prod(axis=1)
            cells = (terms.rows, terms.generators * len(places) + which)
            shape = (len(span), len(self._generators.words) * len(places))
            return scipy.sparse.csr_array((flows, cells), shape), places

        blocks, done, spent = [], 0, 0
        with progress("last commutators", rows.size) as bar:
            for flows, places in in_parallel(block, spans(0, rows.size, 4 * _ROWS)):
                blocks.append((flows, places))
                done, spent = done + flows.shape[0], spent + 2 * flows.data.nbytes
                _check_room(spent, done / rows.size)
                bar.update(flows.shape[0])
        return blocks

    def of(self, legs: Sequence[Leg]) -> dict[Order, Matrix]:
        """For each order of the legs: ⟨[…[[T, K₁], K₂]…]⟩ for each term T of the energy, and last
        the same with K₁'s own words in place of [T, K₁]."""

        @cache
        def moved(order: Order) -> Matrix:
            """Each word, where it starts at the origin."""
            if len(order) > 1:
                return commuted(self._levels[len(order)], order)
            if not order:
                return self._values
            vector, p, _ = legs[order[0]]
            waves = (np.outer(vector, np.exp(1j * places @ p)).ravel() for _, places in self._last)
            return np.concatenate([f @ w for (f, _), w in zip(self._last, waves, strict=True)])

        def commuted(level: _Level, order: Order) -> Matrix:
            (vector, momentum, _), later = legs[order[0]], order[1:]
            slots, lines = range(level.factors.shape[1]), np.zeros(len(level.rows), complex)

            @cache
            def factor(slot: int, waves: Order) -> Matrix:
                values = moved(waves)[level.factors[:, slot]]
                total = sum((legs[i].momentum for i in waves), 0 * momentum)
                starts = level.starts._replace(which=level.starts.which[:, slot])
                return values * starts.phases(total) if total.any() else values

            for shared in product(slots, repeat=len(later)):
                owners = (
                    tuple(i for i, s in zip(later, shared, strict=True) if s == slot)
                    for slot in slots
                )
                lines += math.prod(map(factor, slots, owners))
            lines *= level.coefficients * vector[level.generators] * level.centers.phases(momentum)
            out = np.zeros(level.size, complex)
            np.add.at(out, level.rows, lines)
            return out

        # A leg that is given twice is worked out once.
        firsts = [next(i for i, other in enumerate(legs) if other is leg) for leg in legs]
        nest = cache(lambda order: commuted(self._top, order))
        orders = permutations(range(len(legs)))
        nests = {order: nest(tuple(firsts[i] for i in order)) for order in orders}
        moved.cache_clear()  # The functions refer to each other, which delays their collection.
        return nests
