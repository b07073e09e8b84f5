"""The words that one commutation with a primary generator makes from known ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, integer, internal, merged
from csva.loops.observables.orders import (
    AFTER_FIELD,
    BEFORE_FIELD,
    WHOLE_LOOP,
    Classified,
    Moves,
    expectation_of,
    least_bound,
    order_bound_of,
    path_product,
)
from csva.loops.observables.sightings import Sightings, is_first_sight, signature, take_up
from csva.loops.words.canonical import CANONICAL, JOINED, PIECE, canonicalize
from csva.loops.words.fingerprints import multiply, set_identity, spliced_key
from csva.loops.words.walks import Integers, Letters, append, count_steps, has_marker, is_field
from csva.loops.words.word_set import WordSet, digests_of, push
from csva.theory.alphabet import ELECTRIC, LONGEST_WORD, MARKER, STAGGERED

_RECENT = 1 << 15
_SIDE = 128
_PLANE = _SIDE * _SIDE
_CENTER = 0x40404040
"""The middle of the flux grid, as a site with one byte for each coordinate."""
_TO_CUT, _FROM_CUT, _OPENED = range(3)
_HEAD, _MOVE, _TAIL, _CELL, _TAG = range(5)


class Bench(NamedTuple):
    """One job's scratch space."""

    grid: NDArray[np.int8]
    """A loop's flux through the plaquettes of each plane."""
    arcs: Integers
    """[3, 2, 9]: for each field of a cut loop, the matrices of the paths to the cut and from it.
    Then those of the whole loop opened at the cut, and of a splice opened at a field."""
    field_axes: Letters
    splices: Integers
    """[splice, 5]: how many letters stay before it, its move, how many after, and its signature."""

    @classmethod
    def for_moves(cls, moves: Moves) -> "Bench":
        most_splices = LONGEST_WORD * int(np.diff(moves.slots).max())
        return cls(
            np.zeros(16 * _PLANE, np.int8),
            np.zeros((3, 2, 9), np.int64),
            np.zeros(2, np.uint8),
            np.empty((2 * most_splices, 5), np.int64),
        )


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


@merged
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


@merged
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


@merged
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
        if least_bound(at_field, axis, primaries, order_bounds) <= goal - 2:
            return True
    return False


@internal
def _list_splices(
    word: Letters,
    moves: Moves,
    primaries: Moves,
    alphabet: Integers,
    order_bounds: NDArray[np.uint8],
    limits: Limits,
    axes: int,
    bench: Bench,
) -> int:
    """List the splices into a word that may be within the limits, and return how many they are."""
    goal, planar, arcs, grid = limits.expectation, limits.flux >= 0, bench.arcs, bench.grid
    fields = met = last_cut = count = integer(0)
    if goal >= 0 and not has_marker(word):
        for i in range(len(word)):
            if is_field(word[i]):
                path_product(word[:i], alphabet, arcs[_FROM_CUT, fields])
                path_product(word[i:], alphabet, arcs[_TO_CUT, fields])
                bench.field_axes[fields] = word[i] - ELECTRIC
                fields += 1
    field_axes, site = bench.field_axes[:fields], integer(_CENTER)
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
            met = _move_cut(word[last_cut:cut], fields, met, alphabet, arcs)
        last_cut, replaced = cut, -1 if step else met
        for move in range(moves.slots[slot], moves.slots[slot + 1]):
            if fields:
                # Removing the fields can only lower the expectation order.
                key = spliced_key(moves.matrices, move, arcs[_OPENED, 0])
                if order_bound_of(key, order_bounds) > goal or not _may_reduce(
                    move, replaced, field_axes, moves, primaries, order_bounds, goal, arcs
                ):
                    continue
            if planar:
                loop = moves.letters[moves.starts[move] : moves.starts[move + 1]]
                change = _lay_flux(grid, loop, near_end, integer(1), axes)
                _lay_flux(grid, loop, near_end, integer(-1), axes)
                if flux + change > limits.flux:
                    continue
            splice = bench.splices[count]
            splice[_HEAD], splice[_MOVE] = cut, move
            splice[_TAIL] = len(word) - (cut if step else cut + 1)
            count += 1
    if planar:
        _lay_flux(grid, word, integer(_CENTER), integer(-1), axes)
    return count


@compiled
def splice_primaries(
    parents: Integers,
    moves: Moves,
    primaries: Moves,
    known: Classified,
    limits: Limits,
    candidates: Candidates,
    sightings: Sightings,
    bench: Bench,
    scratch: Letters,
) -> None:
    """Offer every word that these moves make from the parents."""
    axes, joined, word_set = known.geometry.dimension, scratch[JOINED], known.word_set
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        count = _list_splices(
            word, moves, primaries, known.alphabet, known.order_bounds, limits, axes, bench
        )
        sighted = count > 0 and len(sightings.table) > 0
        if sighted:
            take_up(word, sightings)
            for k in range(count):
                splice = bench.splices[k]
                inserted = moves.images[splice[_MOVE]]
                cell, tag = signature(splice[_HEAD], inserted, splice[_TAIL], sightings)
                splice[_CELL], splice[_TAG] = cell, tag
        for k in range(count):
            splice = bench.splices[k]
            if sighted and not is_first_sight(splice[_CELL], splice[_TAG], sightings):
                continue
            loop = moves.letters[moves.starts[splice[_MOVE]] : moves.starts[splice[_MOVE] + 1]]
            length = append(joined, integer(0), word[: splice[_HEAD]])
            length = append(joined, length, loop)
            length = append(joined, length, word[len(word) - splice[_TAIL] :])
            _offer(joined[:length], known, limits, candidates, scratch)


@compiled
def hop_ends(
    parents: NDArray[np.int64],
    known: Classified,
    limits: Limits,
    candidates: Candidates,
    scratch: Letters,
) -> None:
    """Offer every bilinear made by moving one end of a parent by one step."""
    joined, word_set = scratch[JOINED], known.word_set
    for parent in parents:
        word = word_set.letters[word_set.starts[parent] : word_set.starts[parent + 1]]
        for step in range(2 * known.geometry.dimension):
            for at_start in (True, False):
                joined[0] = word[0] ^ STAGGERED
                if at_start:
                    joined[1] = step
                    length = append(joined, integer(2), word[1:])
                else:
                    length = append(joined, integer(1), word[1:])
                    joined[length] = step
                    length = append(joined, length, joined[length : length + 1])
                _offer(joined[:length], known, limits, candidates, scratch)
