"""The observables of one stage, numbered as they stand in the state vector."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from csva.cache import Arrays, Entry
from csva.observables.census import Census, Kind
from csva.progress import progress
from csva.theory import Theory
from csva.truncation import Truncation
from csva.words.lexicon import Lexicon, Words


@dataclass(frozen=True)
class Observables:
    """The identity, the other live loops, the other live words, and last those that vanish.

    A one-field loop vanishes by time reversal, and a winding word while the centre is unbroken.
    """

    lexicon: Lexicon
    kind: NDArray[np.int16]
    creation: NDArray[np.int16]
    expectation: NDArray[np.int16]
    live: int
    loops: int
    """How many of the live words are plain loops."""

    @property
    def words(self) -> Words:
        return self.lexicon.words

    def count(self, kind: Kind) -> int:
        return int(np.count_nonzero(self.kind == kind))

    def to_arrays(self) -> Arrays:
        orders = {"kind": self.kind, "creation": self.creation, "expectation": self.expectation}
        return self.lexicon._asdict() | orders | {"sizes": np.array([self.live, self.loops])}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Observables":
        lexicon = Lexicon(*(arrays[name] for name in Lexicon._fields))
        live, loops = map(int, arrays["sizes"])
        return cls(lexicon, arrays["kind"], arrays["creation"], arrays["expectation"], live, loops)

    @classmethod
    def from_census(cls, census: Census, center_axes: tuple[int, ...]) -> "Observables":
        words, kind = census.lexicon.words, census.kind
        vanishes = kind == Kind.E_LOOP
        for axis in center_axes:
            vanishes |= (words.total({2 * axis: 1, 2 * axis + 1: -1}) != 0) & (kind < Kind.BILINEAR)
        rank = np.where(vanishes, 2, kind != Kind.LOOP)
        order = np.argsort(rank, kind="stable")
        return cls(
            Lexicon.of(words.take(order)),
            kind[order],
            census.creation[order],
            census.expectation[order],
            int(np.count_nonzero(rank < 2)),
            int(np.count_nonzero(rank == 0)),
        )


def gauge_kinds(theory: Theory) -> tuple[Kind, ...]:
    return (Kind.LOOP, Kind.E_LOOP, Kind.EE_LOOP) if theory.hamiltonian else (Kind.LOOP,)


def fermion_kinds(theory: Theory) -> tuple[Kind, ...]:
    return (Kind.BILINEAR, Kind.E_BILINEAR) if theory.hamiltonian else (Kind.BILINEAR,)


def rising(census: Census, order: int, length: int | None = None) -> Iterator[int]:
    """Complete a census up to an order or a length, yielding each one as it is reached."""
    if length is None:
        for reached in range(2, order + 1, 2):
            census.reach_order(reached)
            yield reached
        return
    creation, barren = 0, 0
    while barren < 2:  # A hinge skips one creation order.
        creation += 2
        barren = 0 if census.reach_creation(creation, length) or creation == 2 else barren + 1
    yield length


def _completed(
    census: Census, order: int, length: int | None, look: Callable[[Census, int], None]
) -> Census:
    # Each order costs several times all those before it.
    with progress("observables", 2.3 ** (min(length or order, 60))) as bar:
        for reached in rising(census, order, length):
            bar.update(2.3 ** min(reached, 60) - bar.n)
            look(census, reached)
    return census


def gauge_census(
    theory: Theory, truncation: Truncation, entry: Entry, look: Callable[[Census, int], None]
) -> Census:
    """`look` sees the census after each order, and may stop it by raising."""
    census = Census(theory.lattice, gauge_kinds(theory), entry)
    return _completed(census, truncation.observables, truncation.length, look)


def fermion_census(
    theory: Theory, order: int, entry: Entry, look: Callable[[Census, int], None]
) -> Census:
    """Bilinears, with the loops that classify them."""
    census = Census(theory.lattice, (Kind.LOOP, *fermion_kinds(theory)), entry)
    return _completed(census, order, None, look)


def with_gauge_loops(bilinears: Census, gauge: Observables) -> Observables:
    """The fermion stage's observables: the gauge stage's live loops, then the bilinears."""
    chosen = np.flatnonzero(bilinears.kind >= Kind.BILINEAR)
    lexicon = Lexicon.of(gauge.words.span(range(gauge.loops)))
    lexicon = Lexicon.of(lexicon.extended(bilinears.lexicon.words.take(chosen)).words)
    kind, creation, expectation = (
        np.concatenate([getattr(gauge, name)[: gauge.loops], getattr(bilinears, name)[chosen]])
        for name in ("kind", "creation", "expectation")
    )
    return Observables(lexicon, kind, creation, expectation, lexicon.size, gauge.loops)
