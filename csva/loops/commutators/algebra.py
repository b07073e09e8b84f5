"""The two algebras, of gauge fields and of fermions, behind one interface.

Everything downstream (geodesics, curvatures, spectra) is written once against `Algebra`.
"""

import contextvars
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from csva.budget import check_time
from csva.loops.commutators.bilinears import FermionGenerator, commute_bilinears, hops_of
from csva.loops.commutators.crossings import Screen
from csva.loops.commutators.lookup import (
    COLLECT,
    DROP,
    FACTORIZE,
    GATHER,
    TRACE,
    KeptWords,
    references,
)
from csva.loops.commutators.loops import Workspace, commute_loops
from csva.loops.commutators.splices import splices_of
from csva.loops.commutators.terms import (
    COEFFICIENT,
    FACTORS,
    GENERATOR,
    OUT_OF_TERMS,
    OVERFLOW,
    ROW,
    UNIT,
    TermSum,
)
from csva.loops.compiled import Room
from csva.loops.observables.kept import Observables
from csva.loops.words import fields
from csva.loops.words.canonical import new_scratch
from csva.loops.words.fingerprints import open_sieve, sieve_of
from csva.loops.words.image_table import image_table_bytes, image_table_of, no_image_table
from csva.loops.words.walks import Integers, flavor_phase_of, geometry_of
from csva.loops.words.word_set import Words, WordSet
from csva.theory import paths
from csva.theory.alphabet import STAGGERED, Word
from csva.theory.lattice import Lattice

G = TypeVar("G")
Terms = NDArray[np.int32]
"""One term to a line, with the fields that `terms` names."""
Commutator = Callable[[Words], Terms]
Spelled = list[tuple[int, int, float, tuple[Word, ...]]]
"""(row, generator, coefficient, factors), with each factor as the commutator spelled it."""

_Filler = Callable[[Words, TermSum], None]
_SLICE_SECONDS = 1.0


def _summed(fill: _Filler, stride: int = 0) -> Commutator:
    """Run a compiled commutator, with more room each time that it runs out."""
    per_row, widest = Room(1024), Room(4096)

    def commute(rows: Words) -> Terms:
        def with_terms(count: int, width: int) -> TermSum | None:
            term_sum = TermSum.empty(count * rows.size + width, width, stride)
            fill(rows, term_sum)
            return None if term_sum.marks[OVERFLOW] == OUT_OF_TERMS else term_sum

        def with_slots(width: int) -> Terms | None:
            term_sum = per_row.fit(lambda count: with_terms(count, width))
            return None if term_sum.marks[OVERFLOW] else term_sum.finished

        return widest.fit(with_slots)

    return commute


def _in_slices(commute: Commutator) -> Commutator:
    """Compiled code cannot be interrupted, so give it rows for a fraction of a second at a time."""
    size, context = Room(8), contextvars.copy_context()  # Other threads do not see the deadline.

    def sliced(rows: Words) -> Terms:
        parts: list[Terms] = []
        first = 0
        while first < rows.size or not parts:
            context.copy().run(check_time)
            began, span = time.monotonic(), range(first, min(first + size.size, rows.size))
            parts.append(commute(rows.span(span)))
            parts[-1][:, ROW] += first
            first = span.stop
            if len(span) == size.size and time.monotonic() - began < _SLICE_SECONDS / size.growth:
                size.size *= size.growth
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    return sliced


def _screen(kept_words: KeptWords, sieve: Integers) -> Screen | None:
    return Screen.of(sieve) if kept_words.policy == FACTORIZE else None


class Algebra(ABC, Generic[G]):
    """Commutators with generators of type G, expressed in one set of observables."""

    def __init__(
        self,
        lattice: Lattice,
        observables: Observables,
        extras: list[str],
        approximate: bool,
        pi_flux: bool = False,
    ) -> None:
        self.lattice, self.observables, self.extras = lattice, observables, extras
        self.size = observables.live + len(extras)
        """The length of the state: the live words, then entropies or energy shifts."""
        self.kept_words = KeptWords(
            observables.word_set,
            observables.expectation,
            geometry_of(lattice),
            observables.live,
            self.size,
            pi_flux,
            FACTORIZE if approximate else DROP,
        )

    @abstractmethod
    def generator(self, *images: Word) -> G:
        """The time-reversal even generator made from these loops or paths."""

    @abstractmethod
    def extra_flows(self, name: str, generators: Sequence[G]) -> Spelled:
        """The flow of an entropy or an energy shift, as row 0."""

    @abstractmethod
    def _filler(
        self, generators: Sequence[G], kept_words: KeptWords, electric: bool, bulk: bool
    ) -> _Filler: ...

    def commutator(self, generators: Sequence[G], electric: bool, bulk: bool = False) -> Commutator:
        """A function from rows to their flows in the kept words, which many threads may call.

        `bulk` says that it will see most of the kept words, which repays larger tables.
        """
        return _in_slices(_summed(self._filler(generators, self.kept_words, electric, bulk)))

    def placed_commutator(self, generators: Sequence[G], electric: bool) -> Commutator:
        """A commutator that keeps the terms of each place apart, by a stride of the generators."""
        fill = self._filler(generators, self.kept_words, electric, False)
        return _in_slices(_summed(fill, len(generators)))

    def traced(self, rows: Words, generators: Sequence[G]) -> tuple[Terms, Words]:
        """Placed terms with nothing dropped, and the words that their factors number."""
        return self._growing(rows, generators, TRACE)

    def _growing(self, rows: Words, generators: Sequence[G], policy: int) -> tuple[Terms, Words]:
        """Commute with nothing dropped. The terms' factors are numbers of the words returned."""
        electric = any(map(paths.fields, rows.each()))

        def attempt(room: int) -> tuple[Terms, Words] | None:
            word_set = WordSet.empty(room, 32 * room).extended(Words.of([b""]))
            kept_words = self.kept_words._replace(word_set=word_set, policy=policy)
            fill = self._filler(generators, kept_words, electric, False)
            stride = len(generators) if policy == TRACE else 0
            terms = _in_slices(_summed(fill, stride))(rows)
            return None if word_set.overflowed else (terms, word_set.words)

        return Room(1 << 16, growth=8).fit(attempt)

    def spelled_flows(self, rows: Sequence[Word], generators: Sequence[G]) -> Spelled:
        """The rows' flows with no use of symmetry, ready to be commuted again."""
        terms, spelled = self._growing(Words.of(rows), generators, COLLECT)
        words = [paths.cyclic_form(word) for word in spelled.each()]
        return [
            (t[ROW], t[GENERATOR], t[COEFFICIENT] / UNIT, tuple(words[i] for i in t[FACTORS:]))
            for t in terms.tolist()
        ]

    def words_in_flows(self, rows: Words, generators: Sequence[G]) -> Words:
        """The canonical words that the flows of these rows hold, kept or not."""
        return self._growing(rows, generators, GATHER)[1]

    def resolve(self, spelled: Spelled) -> Terms:
        """Spelled terms, written in the kept words."""
        words = list(dict.fromkeys(word for *_, factors in spelled for word in factors))
        reference_of = dict(zip(words, self.references(words).tolist(), strict=True))

        def term(
            row: int, owner: int, c: float, factors: tuple[Word, ...]
        ) -> tuple[tuple[int, ...], int]:
            marks = [reference_of[word] for word in factors] + [1] * (3 - len(factors))
            columns = sorted((abs(mark) - 1 for mark in marks), reverse=True)
            return (row, owner, *columns), round(c * UNIT) * int(np.prod(np.sign(marks)))

        total = fields.collect(term(*line) for line in spelled)
        return np.array(
            [(*key[:2], c, *key[2:]) for key, c in sorted(total.items())], np.int32
        ).reshape(-1, 6)

    def references(self, words: Sequence[Word]) -> Integers:
        return references(Words.of(words), self.kept_words)


class GaugeAlgebra(Algebra[fields.GaugeGenerator]):
    def generator(self, *images: Word) -> fields.GaugeGenerator:
        return fields.loop_generator(*images)

    def extra_flows(self, name: str, generators: Sequence[fields.GaugeGenerator]) -> Spelled:
        """The entropy's flow, which is minus each generator's reduction."""
        return [
            (0, owner, -c, pair)
            for owner, generator in enumerate(generators)
            for pair, c in fields.reduction(generator, self.lattice).items()
        ]

    @cached_property
    def _sieve(self) -> Integers:
        return sieve_of(self._live_words, self.lattice)

    @property
    def _live_words(self) -> Words:
        return self.observables.words.span(range(self.observables.live))

    def _image_table(self) -> Integers:
        if image_table_bytes(self.observables.live, self.lattice):
            return image_table_of(self._live_words, self.lattice)
        return no_image_table()

    def _filler(
        self,
        generators: Sequence[fields.GaugeGenerator],
        kept_words: KeptWords,
        electric: bool,
        bulk: bool,
    ) -> _Filler:
        splices = splices_of(generators, self.lattice, kept_words, electric)
        sieve = self._sieve if kept_words.policy in (DROP, FACTORIZE) else open_sieve()
        image_table = self._image_table() if bulk else no_image_table()
        per_thread = threading.local()

        def fill(rows: Words, term_sum: TermSum) -> None:
            if not hasattr(per_thread, "workspace"):
                screen = _screen(kept_words, sieve)
                per_thread.workspace = Workspace.for_table(splices, screen, image_table)
            commute_loops(rows, splices, kept_words, sieve, per_thread.workspace, term_sum)

        return fill


class FermionAlgebra(Algebra[FermionGenerator]):
    def phase(self, closed_path: Word) -> int:
        return flavor_phase_of(closed_path) if self.kept_words.pi_flux else 1

    def generator(self, *images: Word) -> FermionGenerator:
        """A staggered and anti-Hermitian generator from odd paths, or a Hermitian one from even."""
        odd = len(images[0]) % 2 == 0
        staggering = STAGGERED if odd else 0
        terms = tuple(bytes([image[0] | staggering]) + image[1:] for image in images)
        return FermionGenerator(terms, hermitian=not odd)

    def extra_flows(self, name: str, generators: Sequence[FermionGenerator]) -> Spelled:
        terms = [(owner, term) for owner, g in enumerate(generators) for term in g.terms]
        if name == "s":
            # The Jacobian of ψ -> (1 + K) ψ and of its conjugate.
            return [
                (0, owner, -2 * self.phase(term), (paths.cyclic_form(term[1:]),))
                for owner, term in terms
                if paths.is_closed(term, self.lattice)
            ]
        axes = self.lattice.peers("abcd".index(name[0]))
        return [
            (0, owner, 2 * sign / len(axes), (term[:cut] + paths.field(axis) + term[cut:],))
            for owner, term in terms
            for axis, sign, cut in paths.traversals(term)
            if axis in axes
        ]

    def _filler(
        self,
        generators: Sequence[FermionGenerator],
        kept_words: KeptWords,
        electric: bool,
        bulk: bool,
    ) -> _Filler:
        hops = hops_of(generators)
        return lambda rows, term_sum: commute_bilinears(
            rows, hops, kept_words, new_scratch(), _screen(kept_words, open_sieve()), term_sum
        )
