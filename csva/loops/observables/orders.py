"""A word's expectation order: how many commutations take it back to the identity.

A plaquette or a Polyakov loop counts 2, and a hop 1. The order is found from those of words
already known, by the rules of Dickens, Lindqwister, Somsky and Yaffe, Nucl. Phys. B 309 (1988) 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import boolean, compiled, inlined, integer, internal, merged, unsigned
from csva.loops.words.canonical import CANONICAL, JOINED, PIECE, WHOLE, canonicalize
from csva.loops.words.fingerprints import (
    Narrow,
    cell_of,
    image_traces,
    multiply,
    product_key,
    scramble,
    set_identity,
    spliced_key,
    table_size,
)
from csva.loops.words.walks import (
    ROOM,
    Geometry,
    Integers,
    Letters,
    advance,
    append,
    has_marker,
    is_field,
    link_cut,
    stagger,
)
from csva.loops.words.word_set import Words, WordSet, find
from csva.theory.alphabet import ELECTRIC, MARKER
from csva.theory.lattice import Lattice

UNKNOWN = 9999
_CELLS_PER_IMAGE = 6
WHOLE_LOOP, BEFORE_FIELD, AFTER_FIELD = range(3)


class Classified(NamedTuple):
    """The words classified so far."""

    word_set: WordSet
    expectation: NDArray[np.int16]
    geometry: Geometry
    order_bounds: NDArray[np.uint8]
    """By fingerprint, a lower bound on the order of any known loop. It spares most look-ups."""
    alphabet: Integers


class Moves(NamedTuple):
    """The loops that the primary generators splice in.

    Moves slots[k]:slots[k + 1] act on a step along axis k, or on the field along axis k - 4.
    """

    letters: Letters
    starts: Integers
    slots: Integers
    matrices: Narrow
    """[9, move], for each move without its field, transposed."""
    pieces: Integers
    """[move, 3, 9]: the matrices of its whole path, and of the parts before and after its field."""
    field_axes: Integers
    images: Narrow
    """[move, 9, lane], with its field, for `sightings`."""


@inlined
def _cells_of(key: int, order_bounds: NDArray[np.uint8]) -> tuple[int, int]:
    """Two cells in one line of the processor's cache. Seldom do other loops lower both."""
    cell = cell_of(key, order_bounds)
    return cell, cell ^ unsigned(key >> 28 & 63 | 1)


@compiled
def _lower_order_bounds(
    traces: Integers, orders: NDArray[np.int16], order_bounds: NDArray[np.uint8]
) -> None:
    for word in range(len(traces)):
        for trace in traces[word]:
            for cell in _cells_of(scramble(trace), order_bounds):
                order_bounds[cell] = min(order_bounds[cell], orders[word])


def order_bounds_of(loops: Words, orders: NDArray[np.int16], lattice: Lattice) -> NDArray[np.uint8]:
    order_bounds = np.full(table_size(loops.size, lattice, _CELLS_PER_IMAGE), 255, np.uint8)
    for rows, traces in image_traces(loops, lattice):
        _lower_order_bounds(traces, orders[rows.start : rows.stop], order_bounds)
    return order_bounds


def new_matrices() -> Integers:
    """Scratch space for the products of a word's prefixes, and of their inverses."""
    return np.zeros((2, ROOM, 9), np.int64)


@internal
def path_product(word: Letters, alphabet: Integers, out: Integers) -> None:
    """Write the product of the matrices of a word's steps."""
    set_identity(out)
    for letter in word:
        if letter < ELECTRIC:
            multiply(out, alphabet[letter, 0, 0], out)


@inlined
def order_bound_of(key: int, order_bounds: NDArray[np.uint8]) -> int:
    """A lower bound on the order of the loop with this key, which is high if it is not known."""
    first, second = _cells_of(key, order_bounds)
    return max(integer(order_bounds[first]), integer(order_bounds[second]))


@inlined
def least_bound(
    opened: Integers, axis: int, primaries: Moves, order_bounds: NDArray[np.uint8]
) -> int:
    """The least order that a loop can have with a primary one in place of its field on this axis.

    `opened` is the matrix of the loop's path, from that field on.
    """
    least = UNKNOWN
    for move in range(primaries.slots[axis], primaries.slots[axis + 1]):
        key = spliced_key(primaries.matrices, move, opened)
        least = min(least, order_bound_of(key, order_bounds))
    return least


@internal
def expectation_of(word: Letters, known: Classified, scratch: Letters) -> int:
    """The order of a known word. A bilinear is given the staggering with which it is kept."""
    if has_marker(word):
        stagger(word)
    length, _ = canonicalize(word, known.geometry, scratch)
    index = find(known.word_set, scratch[CANONICAL, :length])
    return UNKNOWN if index < 0 else integer(known.expectation[index])


@internal
def _order_of(
    head: Letters, tail: Letters, bilinear: bool, known: Classified, scratch: Letters
) -> int:
    """The order of the loop, or of the bilinear, along two paths joined."""
    piece = scratch[PIECE]
    piece[0] = MARKER
    length = append(piece, append(piece, integer(bilinear), head), tail)
    return expectation_of(piece[:length], known, scratch)


@merged
def _splits_within(
    word: Letters, goal: int, known: Classified, scratch: Letters, matrices: Integers
) -> bool:
    """Whether a field-free word splits at a self-intersection into parts of total order <= goal."""
    bilinear, periods = has_marker(word), known.geometry.periods
    path = word[integer(bilinear) :]
    n, prefixes, inverses = len(path), matrices[0], matrices[1]
    outer, sites = prefixes[ROOM - 1], inverses[ROOM // 2 :, 0]
    set_identity(prefixes[0])
    set_identity(inverses[0])
    for i, letter in enumerate(path):
        multiply(prefixes[i], known.alphabet[letter, 0, 0], prefixes[i + 1])
        multiply(known.alphabet[letter, 1, 0], inverses[i], inverses[i + 1])
        sites[i + 1] = advance(sites[i], letter, periods)
    for i in range(n):
        for j in range(i + 1, n + bilinear):
            if sites[i] != sites[j]:
                continue
            if not bilinear:
                least = order_bound_of(product_key(inverses[i], prefixes[j]), known.order_bounds)
                if least > goal:
                    continue
                multiply(prefixes[n], prefixes[i], outer)
                if (
                    least + order_bound_of(product_key(inverses[j], outer), known.order_bounds)
                    > goal
                ):
                    continue
            inner = _order_of(path[i:j], path[:0], boolean(False), known, scratch)
            if bilinear:
                inner = min(inner, _order_of(path[i:j], path[:0], bilinear, known, scratch))
            if (
                inner <= goal
                and inner + _order_of(path[:i], path[j:], bilinear, known, scratch) <= goal
            ):
                return True
    return False


@merged
def _field_splits_within(loop: Letters, goal: int, known: Classified, scratch: Letters) -> bool:
    """Whether a loop's one field, acting on the loop itself, splits it within the goal."""
    periods = known.geometry.periods
    at = 0
    while not is_field(loop[at]):
        at += 1
    path = scratch[WHOLE]
    path = path[: append(path, append(path, integer(0), loop[at + 1 :]), loop[:at])]
    site, forward = integer(0), 2 * (loop[at] - ELECTRIC)
    # With the field at the link's far end, the two steps that fetch it give terms that cancel.
    fetched = len(path) > 1 and path[0] == forward and path[-1] == forward + 1
    for i, letter in enumerate(path):
        following = advance(site, letter, periods)
        cut = link_cut(i, letter, site, following, loop[at] - ELECTRIC, integer(0))
        site = following
        if cut >= 0 and not (fetched and cut % len(path) == 0):
            first = _order_of(path[:cut], path[:0], boolean(False), known, scratch)
            if first <= goal:
                if first + _order_of(path[cut:], path[:0], boolean(False), known, scratch) <= goal:
                    return True
    return False


@merged
def _hop_reduces_within(
    word: Letters, at: int, goal: int, known: Classified, scratch: Letters
) -> bool:
    """Whether a hop across the field's link cuts a bilinear into two, within the goal."""
    before, after, step = word[1:at], word[at + 1 :], scratch[WHOLE, :1]
    for backward in range(2):
        step[0] = 2 * (word[at] - ELECTRIC) + backward
        left, right = step[: 1 - backward], step[:backward]
        bilinear = has_marker(word)
        order = _order_of(before, left, bilinear, known, scratch)
        if order + _order_of(right, after, bilinear, known, scratch) <= goal:
            return True
    return False


@merged
def _reduces_within(
    word: Letters, goal: int, moves: Moves, known: Classified, scratch: Letters, matrices: Integers
) -> bool:
    """Whether one commutation that removes a field leaves something of order <= goal in all."""
    joined, fields, first, last = scratch[JOINED], 0, 0, 0
    for at, letter in enumerate(word):
        if is_field(letter):
            fields, first, last = fields + 1, first if fields else at, at
    arcs, opened, bounds = matrices[0], matrices[1], known.order_bounds
    path_product(word[first:last], known.alphabet, arcs[0])
    path_product(word[last:], known.alphabet, arcs[1])
    path_product(word[:first], known.alphabet, arcs[2])
    multiply(arcs[1], arcs[2], arcs[1])
    for field in range(fields):  # There are at most two.
        at, other = (last, first) if field else (first, last)
        going, returning, axis = arcs[field], arcs[1 - field], word[at] - ELECTRIC
        multiply(going, returning, opened[0])
        for move in range(moves.slots[axis], moves.slots[axis + 1]):
            floor = order_bound_of(spliced_key(moves.matrices, move, opened[0]), bounds)
            if floor > goal - 2 and not has_marker(word):
                continue  # Even without its other field the result's order is too high.
            loop = moves.letters[moves.starts[move] : moves.starts[move + 1]]
            length = append(joined, append(joined, integer(0), word[:at]), loop)
            result = joined[: append(joined, length, word[at + 1 :])]
            if fields == 2:
                if _field_splits_within(result, goal - 2, known, scratch):
                    return True
                multiply(returning, moves.pieces[move, WHOLE_LOOP], opened[1])
                multiply(opened[1], going, opened[1])
                if least_bound(opened[1], word[other] - ELECTRIC, moves, bounds) > goal - 4:
                    continue
            if expectation_of(result, known, scratch) <= goal - 2:
                return True
        if has_marker(word) and _hop_reduces_within(word, at, goal - 1, known, scratch):
            return True
    return False


@compiled
def within_order(
    words: Words,
    goal: int,
    moves: Moves,
    known: Classified,
    scratch: Letters,
    matrices: Integers,
    kept: NDArray[np.bool_],
) -> None:
    """Mark the words whose expectation order is shown to be at most the goal."""
    for i in range(len(kept)):
        word = words.letters[words.starts[i] : words.starts[i + 1]]
        electric = False
        for letter in word:
            electric |= is_field(letter)
        if electric:
            kept[i] = _reduces_within(word, goal, moves, known, scratch, matrices)
        else:
            kept[i] = _splits_within(word, goal, known, scratch, matrices)
