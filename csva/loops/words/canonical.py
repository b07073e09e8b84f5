"""One spelling for all words related by a lattice symmetry, charge conjugation or a shift.

A reflection turns `A` into `-XAx` and so changes a word's length. Words are therefore compared
as *symbols*, on which every symmetry acts by relabelling directions:

    k k k d d d     ddd a direction, kkk one of the kinds below

With E_d the field on the link that leaves in direction d (E_X = -XAx), the kinds are U_d,
E_d U_d, E_d E_d U_d, and E_d with no adjacent step on its link. Reversal turns d round, except
in the last kind, where it gives a minus sign. Naming axes in order of first appearance picks
the least image for a given start, so the point group is never looped over.
"""

import numpy as np

from csva.loops.compiled import inlined, integer, internal
from csva.loops.words.walks import ROOM, Geometry, Letters, count_steps, has_marker, is_field
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED

_KIND = 8
_BARE_FIELD = 3 * _KIND
_ABSORBED = 255

# The rows of the scratch space of one thread.
_LETTERS, _SYMBOLS, _BEST, CANONICAL, JOINED, PIECE, WHOLE = range(7)


def new_scratch() -> Letters:
    return np.zeros((7, 2 * ROOM), np.uint8)


@inlined
def _gather_fields(word: Letters, out: Letters) -> int:
    """In one dimension Gauss's law lets a loop's fields commute with its links."""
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
def _relabel_if_less(symbols: Letters, start: int, peers: int, best: Letters, first: bool) -> int:
    """Relabel len(best) symbols from `start`, and keep them if they are less than the best.

    Returns -1, 0 or 1 as they were less, equal or greater.
    """
    names = taken = 0
    order = -1 if first else 0
    for k in range(len(best)):
        symbol = integer(symbols[start + k])
        shift = 2 * (symbol & 6)
        if not (names >> shift) & 8:
            free = (peers >> shift) & ~taken & 15
            lowest = free & -free
            taken |= lowest
            axis = (lowest >> 1) - (lowest >> 3)
            names |= (8 | 2 * axis | symbol & 1) << shift
        renamed = (symbol & ~6) ^ ((names >> shift) & 7)
        if order == 0:
            if renamed > best[k]:
                return 1
            if renamed < best[k]:
                order = -1
        best[k] = renamed
    return order


@inlined
def _straight_runs(symbols: Letters, n: int, rank: Letters) -> int:
    """Rank each start of a loop, written out twice, by the straight run that it begins."""
    run = top = 0
    for i in range(2 * n - 2, -1, -1):
        run = (run + 1) * (symbols[i] == symbols[i + 1])
        rank[i] = min(run, 255)
        top = max(top, run)
    return min(top, 255)


@inlined
def _least_reading(scratch: Letters, best: Letters, peers: int, cyclic: bool, reversal: int) -> int:
    """Find the least reading of len(best) symbols, either way round, and return its sign.

    The sign is 0 if both ways agree but `reversal` is -1: the word equals its own negative.
    """
    symbols, n, rank = scratch[_SYMBOLS], len(best), scratch[_LETTERS]
    top = 0
    for i in range(n):
        top = max(top, symbols[i] // _KIND)
    plain = cyclic and top == 0
    sign, first = 1, True
    for way in range(2):
        for i in range(n):
            symbols[n + i] = symbols[i]
        if plain:
            top = _straight_runs(symbols, n, rank)
        this = reversal if way else 1
        for start in range(n if cyclic else 1):
            if not cyclic or top == (rank[start] if plain else symbols[start] // _KIND):
                order = _relabel_if_less(symbols, start, peers, best, first)
                sign = this if order < 0 else 0 if order == 0 and sign != this else sign
                first = False
        for i in range(n):
            symbol = symbols[2 * n - 1 - i]
            symbols[i] = symbol ^ (symbol < _BARE_FIELD)
    return sign


@internal
def canonicalize(word: Letters, geometry: Geometry, scratch: Letters) -> tuple[int, int]:
    """Write the canonical form of a word without backtracks to scratch[CANONICAL].

    Returns (length, sign) with <word> = sign * <canonical form>. The sign is 0 where symmetry
    makes the word vanish. A bilinear loses its flavours.
    """
    first, last = 0, len(word)
    while last - first > 1 and word[first] < ELECTRIC and word[first] == word[last - 1] ^ 1:
        first += 1
        last -= 1
    word = word[first:last]
    bilinear = has_marker(word)
    if geometry.dimension == 1 and not bilinear:
        word = scratch[_LETTERS, : _gather_fields(word, scratch[_LETTERS])]
    if count_steps(word) == len(word):  # A plain loop's letters are its symbols.
        for i in range(len(word)):
            scratch[_SYMBOLS, i] = word[i]
        _least_reading(scratch, scratch[CANONICAL, : len(word)], geometry.peers, True, integer(1))
        return len(word), 1
    reversal = 1
    if bilinear:
        scratch[CANONICAL, 0] = word[0] & (MARKER | STAGGERED)
        if not word[0] & STAGGERED and not count_steps(word) & 1:
            reversal = -1
    n, sign_in = _to_symbols(word, scratch[_SYMBOLS])
    for symbol in scratch[_SYMBOLS, :n]:
        if symbol >= _BARE_FIELD:
            reversal = -reversal
    sign = _least_reading(scratch, scratch[_BEST, :n], geometry.peers, not bilinear, reversal)
    length, sign_out = _to_letters(scratch[_BEST, :n], scratch[CANONICAL], integer(bilinear))
    return length, sign_in * sign * sign_out
