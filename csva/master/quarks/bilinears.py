"""Mesons' operators, as bilinears of naive quarks.

Those are staggered quarks of the masses m and -m together. A bilinear is a sum of words in the
steps and in the spin matrices α, and its first quark may have the opposite mass. A step forward and
one back add up to α sin k, and differ by α cos k.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, permutations, product
from typing import NamedTuple

from csva.master.ansatz.multiplets import one_member
from csva.theory import paths
from csva.theory.alphabet import MARKER, Word
from csva.theory.channels import Channel
from csva.theory.lattice import Lattice
from csva.theory.momentum import Momentum
from csva.theory.projectors import mode_count, permutations_of

_MOST_PATHS = 4


class Bilinear(NamedTuple):
    sign: int
    """Of the first quark's mass."""
    terms: tuple[tuple[bytes, float], ...]
    """Letter 2d + μ is α along the axis μ."""

    def inverted(self, dimension: int) -> "Bilinear":
        """Its image under the inversion of space, which reverses each step and each α."""
        terms = []
        for word, factor in self.terms:
            alphas = sum(letter >= 2 * dimension for letter in word)
            image = bytes(letter ^ 1 if letter < 2 * dimension else letter for letter in word)
            terms.append((image, (-1) ** alphas * factor))
        return Bilinear(self.sign, tuple(terms))


def _taste_partner(links: int, dimension: int) -> Bilinear:
    terms = []
    for order, backs in product(permutations(range(links)), product((0, 1), repeat=links)):
        pairs = zip(order, backs, strict=True)
        word = b"".join(bytes([2 * dimension + axis, 2 * axis + back]) for axis, back in pairs)
        terms.append((word, (-1.0) ** sum(backs)))
    return Bilinear(-1, tuple(terms))


def bilinear_of(name: str, polarisation: Sequence[float]) -> Bilinear:
    """The operator of a meson by name. One with a spin points along this unit vector."""
    d = len(polarisation)
    if name.endswith("link"):
        return _taste_partner(int(name[3]), d)
    steps = range(2 * d)
    alphas = [(2 * d + axis, axis, share) for axis, share in enumerate(polarisation) if share]
    spun = [(bytes([alpha, s]), s // 2 == axis, x) for alpha, axis, x in alphas for s in steps]
    known = {
        "pi": (-1, [(b"", 1.0)]),
        "rho": (1, [(bytes([alpha]), share) for alpha, _, share in alphas]),
        "a0": (1, [(bytes([step]), 1.0) for step in steps]),
        "a1": (-1, [(word, share) for word, is_along, share in spun if not is_along]),
        "b1": (-1, [(word, share) for word, is_along, share in spun if is_along]),
    }
    sign, terms = known[name]
    return Bilinear(sign, tuple(terms))


def _open_paths(dimension: int, length: int) -> list[Word]:
    steps, walks = [bytes([step]) for step in range(2 * dimension)], [b""]
    for _ in range(length):
        walks = [
            walk + step for walk in walks for step in steps if walk[-1:] != paths.reverse(step)
        ]
    return walks


def _members(
    channel: Channel, lattice: Lattice, momentum: Momentum | None, length: int
) -> Iterator[Bilinear]:
    covered: set[Word] = set()
    for path in _open_paths(lattice.dimension, length):
        if path in covered:
            continue
        # The marker keeps an open path from being read as a loop.
        marked = sorted(paths.images(bytes([MARKER]) + path, lattice))
        group, orbit = permutations_of(marked, lattice), [word[1:] for word in marked]
        covered.update(orbit)
        for column in one_member(group, channel, momentum).T if mode_count(group, channel) else ():
            terms = zip(orbit, column.tolist(), strict=True)
            yield Bilinear(1, tuple((word, x) for word, x in terms if abs(x) > 1e-9))


@cache
def bilinears_of(
    channel: Channel, dimension: int, momentum: Momentum | None = None
) -> tuple[Bilinear, ...]:
    """The shortest paths in a channel. Only an odd length takes a quark out of the sea."""
    length, lattice = 1, Lattice((0,) * dimension)
    while not (members := tuple(islice(_members(channel, lattice, momentum, length), _MOST_PATHS))):
        length += 2
    return members
