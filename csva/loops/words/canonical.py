"""One spelling for all words related by a lattice symmetry, charge conjugation or a shift.

A reflection turns `A` into `-XAx` and so changes a word's length. Words are therefore compared
as *symbols*, on which every symmetry acts by relabelling directions:

    k k k d d d     ddd a direction, kkk one of the kinds below

With E_d the field on the link that leaves in direction d (E_X = -XAx), the kinds are U_d,
E_d U_d, E_d E_d U_d, and E_d with no adjacent step on its link. Reversal turns d round, except
in the last kind, where it gives a minus sign. Naming axes in order of first appearance picks
the least image for a given start, so the point group is never looped over.
"""

from typing import Any

import numpy as np
from numba import carray, types

from csva.loops.compiled import Linked, inlined, integer, unsigned
from csva.loops.words.instructions import eight_letters, lowest_bit, put_eight, swap_bytes
from csva.loops.words.walks import ROOM, Geometry, Letters, count_steps, has_marker, is_field
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED

_KIND = 8
_BARE_FIELD = 3 * _KIND
_ABSORBED = 255
_ONES = 0x0101010101010101
"""Symbols are read eight at a time where they can be: a branch for each would cost the most."""
_MARGIN = 8
"""Before the symbols in their row, so that such a read may begin too early."""

# The rows of the scratch space of one thread.
_LETTERS, _SYMBOLS, _REVERSED, _BEST, CANONICAL, JOINED, PIECE, WHOLE = range(8)
_SCRATCH = (8, 2 * ROOM + 2 * _MARGIN)


def new_scratch() -> Letters:
    """One thread's scratch space. All code that canonicalises takes one, so this links it."""
    _LINKED.load()
    return np.zeros(_SCRATCH, np.uint8)


@inlined
def _gather_fields(word: Letters, out: Letters) -> int:
    """Write a loop on a line with its fields first, by Gauss's law, and return its length."""
    length = winding = 0
    for letter in word:
        if letter >= ELECTRIC:
            out[length] = letter
            length += 1
        else:
            winding += 1 - 2 * letter
    for _ in range(abs(winding)):
        out[length] = winding < 0
        length += 1
    return length


@inlined
def _to_symbols(word: Letters, out: Letters) -> tuple[int, int]:
    """Write the symbols of a cyclic word. Returns their number and the sign picked up."""
    n, sign = len(word), 1
    for i in range(n):
        out[i] = word[i] if word[i] < ELECTRIC else _ABSORBED
    for i in range(n):
        if not is_field(word[i]):
            continue
        before, after = (i or n) - 1, i + 1 if i + 1 < n else 0
        if word[before] == word[i] and n > 2:
            continue
        second, power = i, 1
        if word[after] == word[i] and n > 2:
            second, power = after, 2
            after = after + 1 if after + 1 < n else 0
        forward = 2 * (word[i] - ELECTRIC)
        enters_backward, leaves_forward = word[before] == forward + 1, word[after] == forward
        if enters_backward == leaves_forward:
            out[i] = out[second] = _BARE_FIELD + forward + enters_backward
            if enters_backward:
                out[before] = out[after] = _ABSORBED
        else:
            out[before if enters_backward else after] += power * _KIND
        if enters_backward and power == 1:
            sign = -sign
    length = 0
    for i in range(n):
        out[length] = out[i]
        length += out[i] != _ABSORBED
    return length, sign


@inlined
def _to_letters(symbols: Letters, out: Letters, length: int) -> tuple[int, int]:
    """Spell the symbols from out[length] on. Returns the new length and the sign picked up."""
    sign = 1
    for symbol in symbols:
        if symbol < _KIND:
            out[unsigned(length)] = symbol
            length += 1
            continue
        direction, bare = symbol & 7, symbol >= _BARE_FIELD
        backward = direction & 1
        if backward:
            if bare and length > 0 and out[length - 1] == direction ^ 1:
                length -= 1
            else:
                out[length] = direction
                length += 1
        for _ in range(1 if bare else symbol // _KIND):
            out[length] = ELECTRIC + (direction >> 1)
            length += 1
            sign *= 1 - 2 * backward
        if bare == backward:
            out[length] = direction & 6
            length += 1
    return length, sign


@inlined
def _axis_names(symbols: Letters, geometry: Geometry) -> int:
    """Four bits for each axis: what to add to its directions, modulo 2, to name axes in order."""
    names = named = taken = 0
    for symbol in symbols:
        axis = (integer(symbol) >> 1) & 3
        if not (named >> axis) & 1:
            free = (geometry.peers >> 4 * axis) & ~taken & 15
            lowest = free & -free
            named, taken = named | 1 << axis, taken | lowest
            names |= (2 * ((lowest >> 1) - (lowest >> 3)) ^ integer(symbol) & 7) << 4 * axis
            if named + 1 == 1 << geometry.dimension:
                break
    return names


@inlined
def _relabel_if_less(symbols: Letters, geometry: Geometry, best: Letters, first: bool) -> int:
    """Relabel the symbols, and keep them if they are less than the best.

    Returns -1, 0 or 1 as they were less, equal or greater.
    """
    names, order = _axis_names(symbols, geometry), -1 if first else 0
    x, y, z, w = names & 7, (names >> 4) & 7, (names >> 8) & 7, names >> 12
    for k in range(0, len(symbols), 8):
        eight = eight_letters(symbols, k)
        low, high = (eight >> 1) & _ONES, (eight >> 2) & _ONES
        eight ^= x * _ONES ^ low * (x ^ y) ^ high * (x ^ z) ^ (low & high) * (x ^ y ^ z ^ w)
        eight &= (31 * _ONES) >> 8 * max(k + 8 - len(symbols), 0)
        if order == 0:
            excess = swap_bytes(eight) - swap_bytes(eight_letters(best, k))
            if excess > 0:
                return 1
            order = -1 if excess < 0 else 0
        put_eight(best, k, eight)
    return order


@inlined
def _both_ways_twice(scratch: Letters, n: int) -> None:
    forward, backward = scratch[_SYMBOLS], scratch[_REVERSED]
    for i in range(_MARGIN, _MARGIN + n, 8):
        put_eight(forward, n + i, eight_letters(forward, i))
    for i in range(0, 2 * n, 8):
        eight = swap_bytes(eight_letters(forward, _MARGIN + 2 * n - 8 - i))
        put_eight(backward, i, eight ^ ~(eight >> 3 & eight >> 4) & _ONES)


@inlined
def _mark_longest_runs(symbols: Letters, n: int, starts: Letters) -> int:
    """Mark the starts of a plain loop's longest straight runs, and return how far those go on."""
    wrapped = top = 0
    while wrapped < n and symbols[wrapped] == symbols[wrapped + 1]:
        wrapped += 1
    for _ in range(2):  # The first pass finds the top.
        run = wrapped
        for i in range(n - 1, -1, -1):
            run = run + 1 if symbols[unsigned(i)] == symbols[unsigned(i + 1)] else 0
            top = max(top, run)
            starts[unsigned(i)] = run == top
    return top


@inlined
def _mark_highest_kinds(symbols: Letters, n: int, starts: Letters) -> None:
    """Mark the symbols of the highest kind, at which a loop with fields may start."""
    top = 0
    for i in range(n):
        top = max(top, symbols[i] // _KIND)
    for i in range(0, n, 8):
        differences = (eight_letters(symbols, i) >> 3) ^ top * _ONES
        put_eight(starts, i, ~(differences | differences >> 1) & _ONES)


@inlined
def _least_reading(
    scratch: Letters, best: Letters, geometry: Geometry, cyclic: bool, plain: bool, reversal: int
) -> int:
    """Find the least reading of len(best) symbols, either way round, and return its sign.

    The sign is 0 if both ways agree but `reversal` is -1: the word equals its own negative.
    """
    n, symbols, starts = len(best), scratch[_SYMBOLS, _MARGIN:], scratch[_LETTERS]
    _both_ways_twice(scratch, n)
    run = 0
    if plain:
        run = _mark_longest_runs(symbols, n, starts)
    elif cyclic:
        _mark_highest_kinds(symbols, n, starts)
    else:
        starts[0], run = 1, n - 1
    sign, first, places = 1, True, n if cyclic else 1
    for k in range(0, places, 8):
        marked = eight_letters(starts, k) & _ONES >> 8 * max(k + 8 - places, 0)
        while marked:
            start, marked = k + (lowest_bit(marked) >> 3), marked & (marked - 1)
            back = n - 1 - start - run  # The other way round, a run starts at its end.
            back = back if back >= 0 else max(back + n, 0)
            for way in range(2):
                reading = scratch[_REVERSED, back:] if way else symbols[start:]
                order = _relabel_if_less(reading[:n], geometry, best, first)
                reading_sign, first = reversal if way else 1, False
                if order < 0:
                    sign = reading_sign
                elif order == 0 and sign != reading_sign:
                    sign = 0
    return sign


@inlined
def _canonicalize(word: Letters, geometry: Geometry, scratch: Letters) -> tuple[int, int]:
    first, last = 0, len(word)
    while last - first > 1 and word[first] < ELECTRIC and word[first] == word[last - 1] ^ 1:
        first += 1
        last -= 1
    word = word[first:last]
    bilinear = has_marker(word)
    if geometry.dimension == 1 and not bilinear:
        word = scratch[_LETTERS, : _gather_fields(word, scratch[_LETTERS])]
    symbols, steps = scratch[_SYMBOLS, _MARGIN:], count_steps(word)
    plain, reversal, n, sign_in = steps == len(word), integer(1), len(word), 1
    if plain:  # Its letters are its symbols.
        for i in range(n):
            symbols[i] = word[i]
    else:
        n, sign_in = _to_symbols(word, symbols)
        for symbol in symbols[:n]:
            reversal = -reversal if symbol >= _BARE_FIELD else reversal
    if bilinear:
        scratch[CANONICAL, 0] = word[0] & (MARKER | STAGGERED)
        if not word[0] & STAGGERED and not steps & 1:
            reversal = -reversal
    best = scratch[CANONICAL if plain else _BEST, :n]
    sign = _least_reading(scratch, best, geometry, not bilinear, plain, reversal)
    if plain:
        return n, 1
    length, sign_out = _to_letters(best, scratch[CANONICAL], integer(bilinear))
    return length, sign_in * sign * sign_out


def _canonicalize_at(
    word: Any, size: int, dimension: int, periods: int, peers: int, scratch: Any
) -> int:
    """`_canonicalize` on addresses, with its length and its sign in one integer."""
    geometry = Geometry(dimension, periods, peers)
    length, sign = _canonicalize(carray(word, size), geometry, carray(scratch, _SCRATCH))
    return 4 * length + sign + 1


_ADDRESS, _INTEGER = types.CPointer(types.uint8), types.int64
_LINKED = Linked(
    _canonicalize_at, _INTEGER(_ADDRESS, _INTEGER, _INTEGER, _INTEGER, _INTEGER, _ADDRESS)
)
_linked_canonicalize = _LINKED.symbol


@inlined
def canonicalize(word: Letters, geometry: Geometry, scratch: Letters) -> tuple[int, int]:
    """Write the canonical form of a word without backtracks to scratch[CANONICAL].

    Returns its length and a sign, with <word> = sign * <canonical form>. The sign is 0 where
    symmetry makes the word vanish. A bilinear loses its flavours.
    """
    dimension, periods, peers = geometry
    both = _linked_canonicalize(word.ctypes, len(word), dimension, periods, peers, scratch.ctypes)
    return both >> 2, (both & 3) - 1
