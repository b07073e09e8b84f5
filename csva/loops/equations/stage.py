"""One stage of a calculation, gauge or fermion: its observables, generators and energy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Entry
from csva.loops.commutators.algebra import Algebra, Commutator, Terms
from csva.loops.commutators.terms import FACTORS, GENERATOR, ROW
from csva.loops.generators import Shape
from csva.loops.observables.kept import Observables
from csva.loops.versions import compiler_version
from csva.loops.words.word_set import Words, canonical_forms, numbers_of
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.theories import Role, Term


def entry_for(label: str, *causes: object) -> Entry:
    """The cache entry that depends on these things and on the compiler."""
    return Entry(label, repr((compiler_version(), *causes)))


@dataclass(frozen=True)
class Stage:
    label: str
    origin: str
    """Everything that decided the observables and the algebra, for cache keys."""
    algebra: Algebra[Any]
    shapes: tuple[Shape, ...]
    """Those of the generators that move the ground state."""
    energy: tuple[Term, ...]
    prune: int = 0
    """Drop the terms whose own strong-coupling order exceeds this. 0 keeps them all."""

    @property
    def observables(self) -> Observables:
        return self.algebra.observables

    @property
    def size(self) -> int:
        return self.algebra.size

    def entry(self, what: str, *causes: object) -> Entry:
        return entry_for(f"{self.label}.{what}", self.origin, self.shapes, self.prune, *causes)

    def weights(
        self, by_role: Mapping[Role, float], dtype: type = np.float64
    ) -> NDArray[np.floating]:
        """The weight of each term of the energy. A role that is not named counts zero."""
        return np.array([t.coefficient * by_role.get(t.role, 0) for t in self.energy], dtype)

    def with_shapes(self, shapes: list[Shape]) -> "Stage":
        return replace(self, shapes=tuple(shapes))

    @cached_property
    def generators(self) -> list[Any]:
        lattice = self.algebra.lattice
        return [self.algebra.generator(*paths.images(s.word, lattice)) for s in self.shapes]

    @property
    def electric(self) -> bool:
        """Whether any of the words has a field."""
        return any(isinstance(t.word, bytes) and paths.fields(t.word) for t in self.energy)

    def commutator(self, bulk: bool) -> Commutator:
        return self.algebra.commutator(self.generators, self.electric, bulk)

    @cached_property
    def _commutator(self) -> Commutator:
        return self.commutator(bulk=False)

    def numbers(self, words: Sequence[Word]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each word's number among the observables, or -1, and its sign there."""
        signs, forms = canonical_forms(Words.of(words), self.algebra.kept_words.geometry)
        return numbers_of(forms, self.observables.word_set), signs

    def places(self, words: Sequence[Word]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each word's column and sign in the state.

        The sign is 0 if the word vanishes, or if it is not kept, and then the column is -1.
        """
        numbers, signs = self.numbers(words)
        live = numbers < self.observables.live
        return np.where(live, numbers, 0), np.where(live & (numbers >= 0), signs, 0)

    def locate(self, word: Word | str) -> tuple[int, int] | None:
        """The place of one word, entropy or energy shift. None if it is not kept."""
        if isinstance(word, str):
            extras = self.algebra.extras
            return (self.observables.live + extras.index(word), 1) if word in extras else None
        (column,), (sign,) = self.places([word])
        return None if column < 0 else (int(column), int(sign))

    def word(self, column: int) -> Word | str:
        live = self.observables.live
        if column < live:
            return self.observables.words.word(column)
        return self.algebra.extras[column - live]

    @cached_property
    def energy_columns(self) -> NDArray[np.int64]:
        places = [self.locate(term.word) for term in self.energy]
        return np.array([place[0] for place in places if place], np.int64)

    def geodesic_terms(
        self, columns: NDArray[np.int64], commute: Commutator | None = None
    ) -> Terms:
        """The flows of these entries of the state, which must rise. Rows count along `columns`."""
        live = self.observables.live
        words = columns[columns < live]
        terms = (commute or self._commutator)(self.observables.words.take(words))
        if self.prune:
            terms = terms[self._orders(terms, words) <= self.prune]
        for row in range(len(words), len(columns)):
            name = self.algebra.extras[columns[row] - live]
            extra = self.algebra.resolve(self.algebra.extra_flows(name, self.generators))
            extra[:, ROW] = row
            terms = np.concatenate([terms, extra])
        return terms

    def _orders(self, terms: Terms, columns: NDArray[np.int64]) -> NDArray[np.int64]:
        """The order at which each term first matters to the energy."""
        orders = np.array([shape.order for shape in self.shapes], np.int64)[terms[:, GENERATOR]]
        orders += self.observables.expectation[columns][terms[:, ROW]]
        return orders + self.observables.creation[terms[:, FACTORS:]].sum(axis=1)
