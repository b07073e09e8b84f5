"""The list of kept words, grown one creation order at a time."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cache, partial
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays, Entry
from csva.loops.compiled import Room, in_parallel, spans
from csva.loops.observables.candidates import (
    Bench,
    Candidates,
    Limits,
    hop_ends,
    splice_primaries,
)
from csva.loops.observables.orders import (
    UNKNOWN,
    Classified,
    Moves,
    new_matrices,
    order_bounds_of,
    within_order,
)
from csva.loops.observables.sightings import Sightings, image_products, sightings_bytes
from csva.loops.words.canonical import new_scratch
from csva.loops.words.fields import (
    GaugeGenerator,
    field_insertions,
    loop_generator,
    step_insertions,
)
from csva.loops.words.fingerprints import letter_matrices, products, transposed_products
from csva.loops.words.walks import Integers, geometry_of
from csva.loops.words.word_set import Words, WordSet, canonical_forms, numbers_of, without_fields
from csva.theory import paths
from csva.theory.alphabet import ELECTRIC, LONGEST_WORD, MARKER, STAGGERED, Word
from csva.theory.lattice import Lattice

_PARENTS_PER_JOB = 2048
_FORMS_PER_PARENT = 128
_JOBS_PER_BATCH = 256
"""A batch's candidates are in memory together, and an interruption costs at most one batch."""
_FLUX_GRID_ORDER = 100
"""Up to this order a loop cannot leave the flux grid."""
WORDS_PER_SPAN = 1 << 17
"""Work on all the words takes so many at a time, so that it never holds a copy of them all."""


class _Job(NamedTuple):
    number: int
    parents: Integers
    cost: int
    """The creation order of the generators that act on the parents."""


class Kind(IntEnum):
    LOOP = 0
    E_LOOP = 1
    EE_LOOP = 2
    BILINEAR = 3
    E_BILINEAR = 4

    @classmethod
    def of(cls, word: Word) -> "Kind":
        return cls(paths.fields(word) + (cls.BILINEAR if paths.is_bilinear(word) else 0))


def primary_loops(lattice: Lattice) -> list[Word]:
    """The plaquettes and the Polyakov loops, in every orientation."""
    planes = combinations(range(lattice.dimension), 2)
    loops = [bytes([2 * a, 2 * b, 2 * a + 1, 2 * b + 1]) for a, b in planes]
    loops += [bytes([2 * axis] * lattice.periods[axis]) for axis in lattice.compact_axes]
    return loops + [paths.reverse(loop) for loop in loops]


def _plaquette_pair_generators(lattice: Lattice) -> list[GaugeGenerator]:
    """tr(E P Q) for two plaquettes P and Q that both leave along the field's link, or arrive by it.

    Commutators of plaquette generators give only E (P Q - Q P), so these are primary too.
    """
    terms = []
    for axis in range(lattice.dimension):
        sideways = [step for step in range(2 * lattice.dimension) if step // 2 != axis]
        leaves = [bytes([2 * axis, step, 2 * axis + 1, step ^ 1]) for step in sideways]
        for first, second in permutations(leaves, 2):
            terms += [
                paths.field(axis) + loop for loop in (first + second, paths.reverse(first + second))
            ]
    return [{term: 1} for term in terms]


def _moves(generators: list[GaugeGenerator], lattice: Lattice) -> Moves:
    slots: list[dict[Word, None]] = [{} for _ in range(8)]
    for first, insertions in ((0, step_insertions), (4, field_insertions)):
        for generator in generators:
            for axis, loop in insertions(generator):
                slots[first + axis][loop] = None
    loops = [loop for slot in slots for loop in slot]
    pieces, field_axes = [], []
    for loop in loops:
        at = next((i for i, letter in enumerate(loop) if letter >= ELECTRIC), None)
        pieces += [paths.steps(loop), paths.steps(loop[:at]), paths.steps(loop[at:])]
        field_axes.append(-1 if at is None else loop[at] - ELECTRIC)
    letters, starts = Words.of(loops)
    return Moves(
        letters,
        starts,
        np.cumsum([0, *map(len, slots)], dtype=np.int64),
        transposed_products(Words.of(pieces[::3]))[0],
        products(Words.of(pieces))[:, 0].reshape(-1, 3, 9).copy(),
        np.array(field_axes, np.int64),
        image_products(Words(letters, starts), lattice),
    )


@cache
def _moves_by_order(lattice: Lattice) -> dict[int, Moves]:
    """The moves of the primary generators, by the creation order of those."""
    return {
        2: _moves([loop_generator(loop) for loop in primary_loops(lattice)], lattice),
        4: _moves(_plaquette_pair_generators(lattice), lattice),
    }


class Enumeration:
    """Canonical words in order of discovery, each with its kind and its two orders."""

    def __init__(
        self,
        lattice: Lattice,
        kinds: tuple[Kind, ...],
        entry: Entry | None = None,
        joined: bool = False,
    ) -> None:
        """Long batches are kept in the partial folder of `entry`, for a later run to find.

        If `joined`, the energy holds the fields of two links in line.
        """
        self._joined = joined
        self.lattice, self.kinds, self._entry = lattice, kinds, entry
        self.geometry = geometry_of(lattice)
        self.word_set = WordSet.empty(0, 0)
        self.kind: NDArray[np.int16] = np.zeros(0, np.int16)
        self.creation: NDArray[np.int16] = np.zeros(0, np.int16)
        self.expectation: NDArray[np.int16] = np.zeros(0, np.int16)
        self._order_bounds: NDArray[np.uint8] = np.zeros(64, np.uint8)
        self._moves = _moves_by_order(lattice)
        for word, creation, expectation in self._seeds():
            if Kind.of(word) in kinds:
                self.add(canonical_forms(Words.of([word]), self.geometry)[1], creation, expectation)

    def _seeds(self) -> Iterator[tuple[Word, int, int]]:
        yield b"", 0, 0
        yield bytes([MARKER + STAGGERED]), 0, 0
        for loop in primary_loops(self.lattice):
            yield loop, 2, 2
        for axis in range(self.lattice.dimension):
            yield paths.field(axis), 0, 4
            yield paths.field(axis) * 2, 0, 4
            if self._joined:  # A rectangle must be made and unmade.
                yield paths.fields_in_line(axis), 0, 8
            yield bytes([MARKER, 2 * axis]), 1, 1
            yield bytes([MARKER + STAGGERED]) + paths.field(axis) + bytes([2 * axis]), 1, 1

    def add(self, words: Words, creation: int, expectation: int = UNKNOWN) -> None:
        """Keep those of these canonical words that are new."""
        before = self.word_set.size
        self.word_set = self.word_set.extended(words)
        new = self.word_set.words.span(range(before, self.word_set.size))
        weights = {paths.field(axis)[0]: 1 for axis in range(4)}
        weights |= {MARKER: Kind.BILINEAR, MARKER + STAGGERED: Kind.BILINEAR}
        self.kind = np.append(self.kind, new.total(weights).astype(np.int16))
        self.creation = np.append(self.creation, np.full(new.size, creation, np.int16))
        self.expectation = np.append(self.expectation, np.full(new.size, expectation, np.int16))

    def select(self, kind: Kind, creation: int) -> Integers:
        """The numbers of the words of one kind and creation order, with neighbours together."""
        chosen = np.flatnonzero((self.kind == kind) & (self.creation == creation))
        return chosen[np.argsort(self.neighbourhoods(chosen), kind="stable")]

    def neighbourhoods(self, chosen: Integers) -> NDArray[np.int32]:
        """For each loop with fields, the place of its path in alphabetical order. Otherwise 0.

        Commutators take the words on one path to the words on a few others. Handled together,
        they find those in the processor's cache.
        """
        electric = np.isin(self.kind[chosen], (Kind.E_LOOP, Kind.EE_LOOP))
        places = np.zeros(len(chosen), np.int32)

        def paths_in(span: range) -> tuple[Integers, Words]:
            positions = span.start + np.flatnonzero(electric[span.start : span.stop])
            bare = without_fields(self.word_set.words.take(chosen[positions]))
            return positions, canonical_forms(bare, self.geometry)[1]

        if electric.any():
            distinct = WordSet.empty(0, 0)
            for positions, forms in in_parallel(paths_in, spans(0, len(chosen), WORDS_PER_SPAN)):
                numbers = np.empty(forms.size, np.int64)
                distinct = distinct.extended(forms, numbers)
                places[positions] = numbers
            alphabetical = np.argsort(sorted(range(distinct.size), key=distinct.words.word))
            places[electric] = alphabetical.astype(np.int32)[places[electric]]
        return places

    def reach_order(self, order: int) -> None:
        """Add the words of exactly this strong-coupling order. Lower orders must be complete."""
        infinite = not self.lattice.compact_axes
        for kind in self.kinds:
            gauge = kind < Kind.BILINEAR
            if gauge and infinite and order % 4:
                continue  # Making and unmaking a loop take the same parity of plaquettes.
            if kind in (Kind.LOOP, Kind.E_LOOP) and self.lattice.dimension > 1:
                loops = np.flatnonzero(self.kind == Kind.LOOP)
                words = self.word_set.words.take(loops)
                self._order_bounds = order_bounds_of(words, self.expectation[loops], self.lattice)
            # Only the primaries themselves are closer than this to the identity.
            lead = 4 if self._joined and kind == Kind.EE_LOOP else 2
            for creation in range(max(order // 2 - lead, 1), order - (3 if gauge else 1)):
                goal = order - creation
                planar = kind == Kind.LOOP and infinite and order <= _FLUX_GRID_ORDER
                limits = Limits(goal, goal // 2 if planar else -1, LONGEST_WORD - 6)
                doubtful = kind not in (Kind.LOOP, Kind.BILINEAR) or goal < creation
                self.add(self._new_words(kind, creation, limits, doubtful), creation, goal)

    def reach_creation(self, creation: int, longest: int = LONGEST_WORD - 6) -> int:
        """Add every word of this creation order and at most so many steps. Returns how many."""
        before = self.word_set.size
        for kind in self.kinds:
            self.add(self._new_words(kind, creation, Limits(-1, -1, longest), False), creation)
        return self.word_set.size - before

    def _known(self) -> Classified:
        return Classified(
            self.word_set, self.expectation, self.geometry, self._order_bounds, letter_matrices()
        )

    def _new_words(self, kind: Kind, creation: int, limits: Limits, doubtful: bool) -> Words:
        """The words of this kind and creation order that are not yet known.

        If candidates are `doubtful`, they are only those shown to be within the limit on the order.
        """
        jobs: list[_Job] = []
        for cost in (1, 2, 4) if kind >= Kind.BILINEAR else (2, 4):
            parents = self.select(kind, creation - cost)
            for span in spans(0, len(parents), _PARENTS_PER_JOB):
                jobs.append(_Job(len(jobs), parents[span.start : span.stop], cost))
        # A limit on the length depends on the spelling, and a bilinear has no fingerprint.
        sighted = limits.expectation >= 0 and kind < Kind.BILINEAR
        parent_count = sum(len(job.parents) for job in jobs) if sighted else 0
        table = np.zeros(sightings_bytes(parent_count, self.lattice) // 8, np.int64)
        added = WordSet.empty(0, 0)

        def sifted(batch: list[_Job]) -> Arrays:
            words = self._candidates(batch, limits, table)
            if doubtful:
                words = words.take(np.flatnonzero(self._within(words, limits.expectation)))
            return words.take(np.flatnonzero(self._are_new(words)))._asdict()

        for first in range(0, len(jobs), _JOBS_PER_BATCH):
            batch = jobs[first : first + _JOBS_PER_BATCH]
            if self._entry and sum(len(job.parents) for job in batch) >= _PARENTS_PER_JOB:
                name = f"words-{kind}-{creation}-{limits.expectation}-{first}"
                arrays = self._entry.piece(name, partial(sifted, batch))
            else:
                arrays = sifted(batch)
            added = added.extended(Words(**arrays))
        return added.words

    def _candidates(self, jobs: list[_Job], limits: Limits, table: Integers) -> Words:
        """The canonical words that these jobs make, but for those in the table of sightings."""
        known = self._known()

        def attempt(job: _Job, room: int) -> Words | None:
            candidates = Candidates.empty(room)
            if job.cost == 1:
                hop_ends(job.parents, known, limits, candidates, new_scratch())
            else:
                # A second attempt must not skip what the first has seen and lost.
                first_attempt = room == _FORMS_PER_PARENT * len(job.parents)
                splice_primaries(
                    job.parents,
                    self._moves[job.cost],
                    self._moves[2],
                    known,
                    limits,
                    candidates,
                    Sightings.of(table if first_attempt else table[:0], job.number, self.lattice),
                    Bench.for_moves(self._moves[job.cost]),
                    new_scratch(),
                )
            return None if candidates.forms.overflowed else candidates.forms.words

        def children(job: _Job) -> Words:
            forms = Room(_FORMS_PER_PARENT * len(job.parents)).fit(partial(attempt, job))
            return WordSet.of(forms).words

        distinct = WordSet.empty(0, 0)
        for words in in_parallel(children, jobs):
            distinct = distinct.extended(words)
        return distinct.words

    def _are_new(self, words: Words) -> NDArray[np.bool_]:
        def are_new(rows: range) -> NDArray[np.bool_]:
            return numbers_of(words.span(rows), self.word_set) < 0

        shares = in_parallel(are_new, spans(0, words.size, WORDS_PER_SPAN))
        return np.concatenate([np.zeros(0, np.bool_), *shares])

    def _within(self, words: Words, goal: int) -> NDArray[np.bool_]:
        known, kept = self._known(), np.zeros(words.size, np.bool_)

        def classify(rows: range) -> None:
            marks = kept[rows.start : rows.stop]
            within_order(
                words.span(rows), goal, self._moves[2], known, new_scratch(), new_matrices(), marks
            )

        list(in_parallel(classify, spans(0, words.size, 4 * _PARENTS_PER_JOB)))
        return kept
