"""Compiled operations on words held in byte arrays: joining them, and walking the lattice.

A site is one integer, 12 bits for each coordinate modulo its axis's period. An infinite axis
gets a period that no word can span.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, unsigned
from csva.theory.alphabet import ELECTRIC, LONGEST_WORD, MARKER, STAGGERED, Word
from csva.theory.lattice import Lattice

Letters = NDArray[np.uint8]
Integers = NDArray[np.int64]

ROOM = 4 * LONGEST_WORD
"""The length of a buffer that holds any word met on the way."""

SITE_BITS = 12
_COORDINATE = (1 << SITE_BITS) - 1
_ENDLESS = 4000


class Geometry(NamedTuple):
    """A lattice as three integers."""

    dimension: int
    periods: int
    """Packed like a site."""
    peers: int
    """For each axis, four bits: the axes that a symmetry can turn it into."""


def geometry_of(lattice: Lattice) -> Geometry:
    axes = range(lattice.dimension)
    periods = sum((lattice.periods[axis] or _ENDLESS) << (SITE_BITS * axis) for axis in axes)
    peers = sum(1 << (4 * axis + peer) for axis in axes for peer in lattice.peers(axis))
    return Geometry(lattice.dimension, periods, peers)


def packed_site(displacement: tuple[int, ...], lattice: Lattice) -> int:
    pairs = enumerate(zip(displacement, lattice.periods, strict=True))
    return sum(x % (period or _ENDLESS) << (SITE_BITS * axis) for axis, (x, period) in pairs)


@inlined
def advance(site: int, letter: int, periods: int) -> int:
    """The site that one more letter leads to."""
    if letter >= ELECTRIC:
        return site
    shift = SITE_BITS * (letter // 2)
    period = (periods >> shift) & _COORDINATE
    old = (site >> shift) & _COORDINATE
    new = old + 1 - 2 * (letter & 1)
    new = period - 1 if new < 0 else 0 if new == period else new
    return site + ((new - old) << shift)


@inlined
def walk(site: int, word: Letters, periods: int) -> int:
    for letter in word:
        site = advance(site, letter, periods)
    return site


@inlined
def append(buffer: Letters, length: int, word: Letters) -> int:
    """Extend buffer[:length] by a word, cancelling backtracks. Returns the new length."""
    for letter in word:
        if length > 0 and letter < ELECTRIC and buffer[unsigned(length - 1)] == letter ^ 1:
            length -= 1
        else:
            buffer[unsigned(length)] = letter
            length += 1
    return length


@inlined
def count_steps(word: Letters) -> int:
    count = 0
    for letter in word:
        count += letter < ELECTRIC
    return count


@inlined
def is_field(letter: int) -> bool:
    return ELECTRIC <= letter < MARKER


@inlined
def has_marker(word: Letters) -> bool:
    return len(word) > 0 and word[0] >= MARKER


@inlined
def flavor_phase(path: Letters) -> int:
    """The flavour connection round a closed path: -1 for each plaquette that it encloses."""
    odd_coordinates = 0
    flips = 0
    for letter in path:
        if letter < ELECTRIC:
            axis_bit = 1 << (letter // 2)
            lower = odd_coordinates & (axis_bit - 1)
            flips ^= lower ^ (lower >> 1) ^ (lower >> 2)
            odd_coordinates ^= axis_bit
    return 1 - 2 * (flips & 1)


@inlined
def link_cut(position: int, letter: int, site: int, following: int, axis: int, link: int) -> int:
    """Where the field on the link from site `link` along `axis` cuts this step, or -1.

    The step goes from `site` to `following`. The cut is at the link's near end.
    """
    if letter // 2 != axis or (following if letter & 1 else site) != link:
        return -1
    return position + (letter & 1)


@inlined
def stagger(bilinear: Letters) -> None:
    """Give a bilinear the one staggering with which time reversal lets it have a value."""
    bilinear[0] = bilinear[0] & ~STAGGERED | len(bilinear) & STAGGERED


@compiled
def _flavor_phase(path: Letters) -> int:
    return flavor_phase(path)


def flavor_phase_of(path: Word) -> int:
    return _flavor_phase(np.frombuffer(bytearray(path), np.uint8))
