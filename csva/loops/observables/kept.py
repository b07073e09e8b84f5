"""The observables of one stage, numbered as they stand in the state vector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays, Entry
from csva.loops.compiled import spans
from csva.loops.observables.enumeration import WORDS_PER_SPAN, Enumeration, Kind
from csva.loops.truncation import LoopTruncation
from csva.loops.words.word_set import Words, WordSet
from csva.progress import progress
from csva.theory.theories import Theory


@dataclass(frozen=True)
class Observables:
    """The identity, the other live loops, the other live words, and last those that vanish.

    A one-field loop vanishes by time reversal, and a winding word while the centre is unbroken.
    Loops with fields stand in the order of their paths, which keeps a row's columns close together.
    """

    word_set: WordSet
    kind: NDArray[np.int16]
    creation: NDArray[np.int16]
    expectation: NDArray[np.int16]
    live: int
    loops: int
    """How many of the live words are plain loops."""

    @property
    def words(self) -> Words:
        return self.word_set.words

    def count(self, kind: Kind) -> int:
        return int(np.count_nonzero(self.kind == kind))

    def to_arrays(self) -> Arrays:
        orders = {"kind": self.kind, "creation": self.creation, "expectation": self.expectation}
        return self.word_set._asdict() | orders | {"sizes": np.array([self.live, self.loops])}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Observables":
        word_set = WordSet(*(arrays[name] for name in WordSet._fields))
        live, loops = map(int, arrays["sizes"])
        return cls(word_set, arrays["kind"], arrays["creation"], arrays["expectation"], live, loops)

    @classmethod
    def from_enumeration(
        cls, enumeration: Enumeration, center_axes: tuple[int, ...]
    ) -> "Observables":
        words, kind = enumeration.word_set.words, enumeration.kind
        vanishes = kind == Kind.E_LOOP
        for axis in center_axes:
            vanishes |= (words.total({2 * axis: 1, 2 * axis + 1: -1}) != 0) & (kind < Kind.BILINEAR)
        rank = np.where(vanishes, np.int8(2), kind != Kind.LOOP)
        order = np.lexsort((enumeration.neighbourhoods(np.arange(words.size)), rank))
        word_set = WordSet.empty(words.size, int(words.starts[-1]))
        for span in spans(0, words.size, WORDS_PER_SPAN):
            word_set = word_set.extended(words.take(order[span.start : span.stop]))
        return cls(
            word_set,
            kind[order],
            enumeration.creation[order],
            enumeration.expectation[order],
            int(np.count_nonzero(rank < 2)),
            int(np.count_nonzero(rank == 0)),
        )


def gauge_kinds(theory: Theory) -> tuple[Kind, ...]:
    return (Kind.LOOP, Kind.E_LOOP, Kind.EE_LOOP) if theory.hamiltonian else (Kind.LOOP,)


def fermion_kinds(theory: Theory) -> tuple[Kind, ...]:
    return (Kind.BILINEAR, Kind.E_BILINEAR) if theory.hamiltonian else (Kind.BILINEAR,)


def _complete_to_order(enumeration: Enumeration, order: int) -> None:
    # Each order costs several times all those before it.
    with progress("observables", 2.3 ** min(order, 60)) as bar:
        for reached in range(2, order + 1, 2):
            enumeration.reach_order(reached)
            bar.update(2.3 ** min(reached, 60) - bar.n)


def _complete_to_length(enumeration: Enumeration, length: int) -> None:
    creation, barren = 0, 0
    while barren < 2:  # A pair of plaquettes skips one creation order.
        creation += 2
        barren = 0 if enumeration.reach_creation(creation, length) or creation == 2 else barren + 1


def gauge_enumeration(
    theory: Theory, truncation: LoopTruncation, entry: Entry | None
) -> Enumeration:
    """The gauge words of a truncation. An interrupted run leaves its batches in `entry`."""
    enumeration = Enumeration(theory.lattice, gauge_kinds(theory), entry, theory.has_improved_field)
    if truncation.length:
        _complete_to_length(enumeration, truncation.length)
    else:
        _complete_to_order(enumeration, truncation.observables)
    return enumeration


def fermion_enumeration(theory: Theory, order: int, entry: Entry | None) -> Enumeration:
    """The bilinears up to an order, with the loops that classify them."""
    enumeration = Enumeration(theory.lattice, (Kind.LOOP, *fermion_kinds(theory)), entry)
    _complete_to_order(enumeration, order)
    return enumeration


def with_gauge_loops(bilinears: Enumeration, gauge: Observables) -> Observables:
    """The fermion stage's observables: the gauge stage's live loops, then the bilinears."""
    chosen = np.flatnonzero(bilinears.kind >= Kind.BILINEAR)
    word_set = WordSet.of(gauge.words.span(range(gauge.loops)))
    word_set = WordSet.of(word_set.extended(bilinears.word_set.words.take(chosen)).words)
    kind, creation, expectation = (
        np.concatenate([getattr(gauge, name)[: gauge.loops], getattr(bilinears, name)[chosen]])
        for name in ("kind", "creation", "expectation")
    )
    return Observables(word_set, kind, creation, expectation, word_set.size, gauge.loops)
