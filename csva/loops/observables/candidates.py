"""The words that one commutation with a primary generator makes from known ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, integer, internal
from csva.loops.observables.orders import (
    AFTER_FIELD,
    BEFORE_FIELD,
    WHOLE_LOOP,
    Classified,
    Moves,
    expectation_of,
    order_bound_of,
    path_product,
)
from csva.loops.words.canonical import CANONICAL, JOINED, PIECE, WHOLE, canonicalize
from csva.loops.words.fingerprints import multiply, set_identity, spliced_key
from csva.loops.words.walks import Integers, Letters, append, count_steps, has_marker, is_field
from csva.loops.words.word_set import WordSet, digests_of, push
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED

_RECENT = 1 << 15
_SIDE = 128
_PLANE = _SIDE * _SIDE
_CENTER = 0x40404040
"""The middle of the flux grid, as a site with one byte for each coordinate."""
_TO_CUT, _FROM_CUT, _OPENED = range(3)


def new_flux_grid() -> NDArray[np.int8]:
    return np.zeros(16 * _PLANE, np.int8)


def new_arcs() -> Integers:
    """Scratch space for the matrices of a loop that is cut at one place.

    For each field they are the path from it to the cut, and the path from the cut to it. The last
    two are the whole loop opened at the cut, and a splice opened at a field.
    """
    return np.zeros((3, 2, 9), np.int64)


class Limits(NamedTuple):
    """Candidates beyond these are rejected before they are classified. -1 sets no limit."""

    expectation: int
    flux: int
    steps: int


class Candidates(NamedTuple):
    """One job's candidates."""

    forms: WordSet
    """A list, without a table: they are looked up later, when their cache misses can overlap."""
    recent: Integers
    """Digests of the spellings that were last offered. Most come many times, and soon."""

    @classmethod
    def empty(cls, room: int) -> "Candidates":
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
    word: Letters, known: Classified, limits: Limits, candidates: Candidates, scratch: Letters
) -> None:
    """List a candidate's canonical form, unless it is out of bounds."""
    spread, tag = digests_of(word)
    if candidates.recent[spread & (_RECENT - 1)] == tag:
        return
    candidates.recent[spread & (_RECENT - 1)] = tag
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
    push(candidates.forms, scratch[CANONICAL, :length])


@inlined
def _move_cut(letters: Letters, fields: int, met: int, alphabet: Integers, arcs: Integers) -> int:
    """Move the cut in a loop past these letters. Returns how many fields it has met by then."""
    for letter in letters:
        if letter < ELECTRIC:
            for field in range(fields):
                multiply(arcs[_TO_CUT, field], alphabet[letter, 0, 0], arcs[_TO_CUT, field])
                multiply(alphabet[letter, 1, 0], arcs[_FROM_CUT, field], arcs[_FROM_CUT, field])
        else:
            multiply(arcs[_FROM_CUT, met], arcs[_TO_CUT, met], arcs[_FROM_CUT, met])
            set_identity(arcs[_TO_CUT, met])
            met += 1
    multiply(arcs[_FROM_CUT, 0], arcs[_TO_CUT, 0], arcs[_OPENED, 0])
    return met


@inlined
def _may_reduce(
    move: int,
    replaced: int,
    field_axes: Letters,
    moves: Moves,
    primaries: Moves,
    order_bounds: NDArray[np.uint8],
    goal: int,
    arcs: Integers,
) -> bool:
    """Whether a primary loop, put in place of a field, could bring this splice within the goal.

    `within_order` asks the same of every loop with fields. Asked here, before the loop is built,
    it spares most of them. `replaced` numbers the field whose place the move takes, or is -1.
    """
    pieces, at_field = moves.pieces[move], arcs[_OPENED, 1]
    for field in range(len(field_axes)):
        if field == replaced:
            axis = moves.field_axes[move]
            left, middle, right = pieces[AFTER_FIELD], arcs[_OPENED, 0], pieces[BEFORE_FIELD]
        else:
            axis = integer(field_axes[field])
            left, middle, right = arcs[_TO_CUT, field], pieces[WHOLE_LOOP], arcs[_FROM_CUT, field]
        multiply(left, middle, at_field)
        multiply(at_field, right, at_field)
        for primary in range(primaries.slots[axis], primaries.slots[axis + 1]):
            key = spliced_key(primaries.matrices, primary, at_field)
            if order_bound_of(key, order_bounds) <= goal - 2:
                return True
    return False


@compiled
def splice_primaries(
    parents: Integers,
    moves: Moves,
    primaries: Moves,
    known: Classified,
    limits: Limits,
    candidates: Candidates,
    grid: NDArray[np.int8],
    scratch: Letters,
    arcs: Integers,
) -> None:
    """Offer every word that these moves make from the parents."""
    axes, joined, word_set = known.geometry.dimension, scratch[JOINED], known.word_set
    goal, bounds, planar = limits.expectation, known.order_bounds, limits.flux >= 0
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        fields = met = last_cut = integer(0)
        if goal >= 0 and not has_marker(word):
            for i in range(len(word)):
                if is_field(word[i]):
                    path_product(word[:i], known.alphabet, arcs[_FROM_CUT, fields])
                    path_product(word[i:], known.alphabet, arcs[_TO_CUT, fields])
                    scratch[WHOLE, fields] = word[i] - ELECTRIC
                    fields += 1
        field_axes, site = scratch[WHOLE, :fields], integer(_CENTER)
        flux = _lay_flux(grid, word, site, integer(1), axes) if planar else 0
        for i in range(len(word)):
            letter = word[i]
            if letter >= MARKER:
                continue
            step = letter < ELECTRIC
            slot = letter // 2 if step else letter - ELECTRIC + 4
            cut = i + (letter & 1) if step else i
            near_end = min(site, _moved(site, letter))
            site = _moved(site, letter)
            if fields:
                met = _move_cut(word[last_cut:cut], fields, met, known.alphabet, arcs)
            last_cut, replaced = cut, -1 if step else met
            for move in range(moves.slots[slot], moves.slots[slot + 1]):
                if fields:
                    # Removing the fields can only lower the expectation order.
                    key = spliced_key(moves.matrices, move, arcs[_OPENED, 0])
                    if order_bound_of(key, bounds) > goal or not _may_reduce(
                        move, replaced, field_axes, moves, primaries, bounds, goal, arcs
                    ):
                        continue
                loop = moves.letters[moves.starts[move] : moves.starts[move + 1]]
                if planar:
                    change = _lay_flux(grid, loop, near_end, integer(1), axes)
                    _lay_flux(grid, loop, near_end, integer(-1), axes)
                    if flux + change > limits.flux:
                        continue
                length = append(joined, integer(0), word[:cut])
                length = append(joined, length, loop)
                length = append(joined, length, word[cut if step else cut + 1 :])
                _offer(joined[:length], known, limits, candidates, scratch)
        if planar:
            _lay_flux(grid, word, integer(_CENTER), integer(-1), axes)


@compiled
def hop_ends(
    parents: NDArray[np.int64], known: Classified, limits: Limits, candidates: Candidates, scratch: Letters
) -> None:
    """Offer every bilinear made by moving one end of a parent by one step."""
    joined, word_set = scratch[JOINED], known.word_set
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        for step in range(2 * known.geometry.dimension):
            joined[0], joined[1] = word[0] ^ STAGGERED, step
            _offer(joined[: append(joined, integer(2), word[1:])], known, limits, candidates, scratch)
            length = append(joined, integer(1), word[1:])
            joined[length] = step
            length = append(joined, length, joined[length : length + 1])
            _offer(joined[:length], known, limits, candidates, scratch)
