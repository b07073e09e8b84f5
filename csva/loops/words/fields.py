"""What a gauge generator does to each letter of a word, from [E_ij, U_kl] = δ_kj U_il / N.

A generator is a sum of loops tr(E G), each spelled with its field first, and summed over
translations. A flow is dO/ds = [O, generator].
"""

from collections.abc import Hashable, Iterable, Iterator
from itertools import permutations
from typing import NamedTuple, TypeVar

from csva.theory import paths
from csva.theory.alphabet import ELECTRIC, Word
from csva.theory.lattice import Lattice

Key = TypeVar("Key", bound=Hashable)
GaugeGenerator = dict[Word, int]


def collect(terms: Iterable[tuple[Key, int]]) -> dict[Key, int]:
    """Sum the coefficients of equal terms, and drop those that cancel."""
    total: dict[Key, int] = {}
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def loop_generator(*loops: Word) -> GaugeGenerator:
    """Half of [tr E², W], summed over the loops: a field on each link of W in turn."""
    return collect(
        (paths.field(axis) + paths.rotate(loop, cut), sign)
        for loop in loops
        for axis, sign, cut in paths.traversals(loop)
    )


def neighbour_generator(loop: Word) -> GaugeGenerator:
    """[tr E U E U†, W]: for each link of W, a field on the link before it and on the one after."""
    return collect(
        (paths.without_backtracks(paths.field(axis) + there + paths.rotate(loop, cut) + back), sign)
        for axis, sign, cut in paths.traversals(loop)
        for there, back in permutations([bytes([2 * axis]), bytes([2 * axis + 1])])
    )


def step_insertions(generator: GaugeGenerator) -> dict[tuple[int, Word], int]:
    """For each axis and loop G, the c with which a forward step U changes by c G U."""
    return collect(((term[0] - ELECTRIC, term[1:]), -c) for term, c in generator.items())


def field_insertions(generator: GaugeGenerator) -> dict[tuple[int, Word], int]:
    """For each axis and one-field loop, the multiple of it by which that axis's field changes."""

    def terms() -> Iterator[tuple[tuple[int, Word], int]]:
        for term, c in generator.items():
            for axis, sign, cut in paths.traversals(term):
                yield (axis, paths.without_backtracks(paths.rotate(term, cut))), sign * c
            yield (term[0] - ELECTRIC, term), c
            yield (term[0] - ELECTRIC, paths.rotate(term, 1)), -c

    return collect(terms())


def link_visits(loop: Word, lattice: Lattice) -> Iterator[tuple[int, tuple[int, ...], int, int]]:
    """Each step's axis, near end, sign and cut, for a loop that starts at the origin."""
    for axis, sign, cut in paths.traversals(loop):
        yield axis, lattice.wrap(paths.displacement(loop[:cut], lattice.dimension)), sign, cut


def reduction(generator: GaugeGenerator, lattice: Lattice) -> dict[tuple[Word, Word], int]:
    """Each field commuted with its own loop: the flow's divergence, a sum of pairs of loops."""
    return collect(
        ((paths.cyclic_form(term[1 : cut + 1]), paths.cyclic_form(term[cut + 1 :])), sign * c)
        for term, c in generator.items()
        for axis, site, sign, cut in link_visits(term[1:], lattice)
        if axis == term[0] - ELECTRIC and not any(site)
    )


def ordering_insertions(
    generator: GaugeGenerator, lattice: Lattice
) -> dict[tuple[int, Word, Word], int]:
    """For each axis, loop and spectator, the c of c <spectator> loop in a field on the reduction.

    A unitary flow rescales the wave function by half its divergence. Both fields of a
    symmetrically ordered word act on that, which leaves a quarter of the following: put the
    loop in place of one field, and let the other field split the result in two.
    """
    return collect(
        ((axis, paths.rotate(loop, cut), spectator), sign * c)
        for pair, c in reduction(generator, lattice).items()
        for loop, spectator in (pair, pair[::-1])
        for axis, sign, cut in paths.traversals(loop)
    )


class Insertions(NamedTuple):
    """All that a generator, or a part of one, splices into words."""

    steps: dict[tuple[int, Word], int]
    fields: dict[tuple[int, Word], int]
    ordering: dict[tuple[int, Word, Word], int]

    @classmethod
    def of(cls, generator: GaugeGenerator, lattice: Lattice, electric: bool) -> "Insertions":
        """A generator's insertions. Without `electric` they are few, and for plain loops only."""
        if not electric:
            return cls(step_insertions(generator), {}, {})
        ordering = ordering_insertions(generator, lattice)
        return cls(step_insertions(generator), field_insertions(generator), ordering)
