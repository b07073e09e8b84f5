"""The words that one commutation with a primary generator makes from known ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, integer, internal
from csva.loops.observables.orders import (
    Classified,
    Moves,
    expectation_of,
    order_bound_of,
    path_product,
)
from csva.loops.words.canonical import CANONICAL, JOINED, PIECE, canonicalize
from csva.loops.words.fingerprints import multiply, set_identity, spliced_key
from csva.loops.words.walks import Integers, Letters, append, count_steps, has_marker, is_field
from csva.loops.words.word_set import WordSet, digests_of, push
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED

_RECENT = 1 << 15
_SIDE = 128
_PLANE = _SIDE * _SIDE
_CENTER = 0x40404040
"""The middle of the flux grid, as a site with one byte for each coordinate."""


def new_flux_grid() -> NDArray[np.int8]:
    return np.zeros(16 * _PLANE, np.int8)


class Limits(NamedTuple):
    """Candidates beyond these are rejected before they are classified. -1 sets no limit."""

    expectation: int
    flux: int
    steps: int


class Found(NamedTuple):
    """One job's candidates."""

    forms: WordSet
    """A list, without a table: they are looked up later, when their cache misses can overlap."""
    recent: Integers
    """Digests of the spellings that were last offered. Most come many times, and soon."""

    @classmethod
    def empty(cls, room: int) -> "Found":
        letters, starts = np.empty(32 * room, np.uint8), np.zeros(room + 1, np.int64)
        forms = WordSet.empty(0, 0)._replace(letters=letters, starts=starts)
        return cls(forms, np.zeros(_RECENT, np.int64))


@inlined
def _moved(site: int, letter: int) -> int:
    return site + ((1 - 2 * (letter & 1)) << (4 * (letter & 6))) if letter < ELECTRIC else site


@internal
def _lay_flux(grid: NDArray[np.int8], loop: Letters, origin: int, sign: int, axes: int) -> int:
    """Add a loop's U(1) flux to each coordinate plane. Returns the change in the summed |flux|."""
    change, site = 0, origin
    for letter in loop:
        if letter >= ELECTRIC:
            continue
        along, following = letter // 2, _moved(site, letter)
        column = (min(site, following) >> (8 * along)) & 255
        site = following
        for across in range(along + 1, axes):
            base, height = (origin >> (8 * across)) & 255, (site >> (8 * across)) & 255
            flux = sign * (1 - 2 * (letter & 1)) * (1 if height > base else -1)
            cell = (4 * along + across) * _PLANE + column * _SIDE
            for row in range(min(base, height), max(base, height)):
                change += abs(grid[cell + row] + flux) - abs(grid[cell + row])
                grid[cell + row] += flux
    return change


@internal
def _offer(
    word: Letters, known: Classified, limits: Limits, found: Found, scratch: Letters
) -> None:
    """List a candidate's canonical form, unless it is out of bounds."""
    spread, tag = digests_of(word)
    if found.recent[spread & (_RECENT - 1)] == tag:
        return
    found.recent[spread & (_RECENT - 1)] = tag
    if 0 <= limits.steps < len(word) and limits.steps < count_steps(word):
        return
    if limits.expectation >= 0 and has_marker(word):
        # Removing the field can only lower the expectation order.
        length = fields = 0
        for i in range(len(word)):
            if is_field(word[i]):
                fields += 1
            else:
                length = append(scratch[PIECE], length, word[i : i + 1])
        if fields and expectation_of(scratch[PIECE, :length], known, scratch) > limits.expectation:
            return
    length, _ = canonicalize(word, known.geometry, scratch)
    push(found.forms, scratch[CANONICAL, :length])


@compiled
def splice_primaries(
    parents: NDArray[np.int64],
    moves: Moves,
    known: Classified,
    limits: Limits,
    found: Found,
    grid: NDArray[np.int8],
    scratch: Letters,
    matrices: Integers,
) -> None:
    """Offer every word in the commutators of the parents with the primary gauge generators."""
    axes, joined, word_set = known.geometry.dimension, scratch[JOINED], known.word_set
    bounded = limits.flux >= 0
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        site, rolling = integer(_CENTER), matrices[0, 0]
        electric_loop = not has_marker(word) and count_steps(word) < len(word)
        bounded_in_order = electric_loop and limits.expectation >= 0
        set_identity(rolling)
        path_product(word, known, rolling)
        rolled = 0
        flux = _lay_flux(grid, word, site, integer(1), axes) if bounded else 0
        for i, letter in enumerate(word):
            if letter >= MARKER:
                continue
            step = letter < ELECTRIC
            slot = letter // 2 if step else letter - ELECTRIC + 4
            cut = i + (letter & 1) if step else i
            near_end = min(site, _moved(site, letter))
            site = _moved(site, letter)
            for passed in word[rolled : cut if bounded_in_order else 0]:
                if passed < ELECTRIC:
                    multiply(known.alphabet[passed, 1, 0], rolling, rolling)
                    multiply(rolling, known.alphabet[passed, 0, 0], rolling)
            rolled = cut
            for move in range(moves.slots[slot], moves.slots[slot + 1]):
                if bounded_in_order:
                    # Removing the fields can only lower the expectation order.
                    if (
                        order_bound_of(spliced_key(moves.matrices, move, rolling), known)
                        > limits.expectation
                    ):
                        continue
                loop = moves.letters[moves.starts[move] : moves.starts[move + 1]]
                if bounded:
                    change = _lay_flux(grid, loop, near_end, integer(1), axes)
                    _lay_flux(grid, loop, near_end, integer(-1), axes)
                    if flux + change > limits.flux:
                        continue
                length = append(joined, integer(0), word[:cut])
                length = append(joined, length, loop)
                length = append(joined, length, word[cut if step else cut + 1 :])
                _offer(joined[:length], known, limits, found, scratch)
        if bounded:
            _lay_flux(grid, word, integer(_CENTER), integer(-1), axes)


@compiled
def hop_ends(
    parents: NDArray[np.int64], known: Classified, limits: Limits, found: Found, scratch: Letters
) -> None:
    """Offer every bilinear made by moving one end of a parent by one step."""
    joined, word_set = scratch[JOINED], known.word_set
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        for step in range(2 * known.geometry.dimension):
            joined[0], joined[1] = word[0] ^ STAGGERED, step
            _offer(joined[: append(joined, integer(2), word[1:])], known, limits, found, scratch)
            length = append(joined, integer(1), word[1:])
            joined[length] = step
            length = append(joined, length, joined[length : length + 1])
            _offer(joined[:length], known, limits, found, scratch)
