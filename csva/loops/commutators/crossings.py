"""Where a word crosses itself, and the fingerprints of the two loops into which that splits it.

The matrices of a word's prefixes are multiplied in eight lanes: four alphabets of 32 bits, and the
transposes of their inverses. The first alphabet is the sieve's. With two more, 96 bits name a loop.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from csva.loops.compiled import inlined, integer, unsigned
from csva.loops.words.fingerprints import Narrow, letter_matrices, passes, scramble
from csva.loops.words.instructions import LANES, multiply_lanes
from csva.loops.words.walks import ROOM, Integers, Letters, advance
from csva.loops.words.word_set import GOLDEN
from csva.theory.alphabet import ELECTRIC

_INVERSE = LANES // 2
_BUCKETS, _MEMO = 1 << 8, 1 << 16
_AROUND = ROOM + 1
"""The place among the prefixes of the whole word times one of them."""
UNSEEN = 1 << 40


@cache
def _alphabets() -> Narrow:
    """The matrices [letter, 9, lane] of the four alphabets and of their inverses."""
    sets = letter_matrices().reshape(-1, 2, 2, 3, 3)
    four = np.concatenate([sets, sets.swapaxes(3, 4)], 2)
    lanes = np.concatenate([four[:, 0], four[:, 1].swapaxes(2, 3)], 1)
    return lanes.reshape(-1, LANES, 9).swapaxes(1, 2).astype(np.int32, order="C")


class Screen(NamedTuple):
    """One thread's means to judge a split before its parts are built."""

    sieve: Integers
    """With an open one, every part must be built."""
    alphabets: Narrow
    prefixes: Narrow
    """[i, 9, lane], of the first i letters."""
    sites: Integers
    later: Integers
    """For each place, the next one that may be at its site. A place past the word ends a chain."""
    buckets: Integers
    memo: Narrow
    """[slot, 4]: three fingerprints of a loop, and its reference."""

    @classmethod
    def of(cls, sieve: Integers) -> "Screen":
        prefixes = np.zeros((_AROUND + 1, 9, LANES), np.int32)
        prefixes[0, ::4] = 1
        sites, later = np.zeros((2, ROOM + 1), np.int64)
        memo = np.zeros((_MEMO if len(sieve) > 1 else 1, 4), np.int32)
        return cls(sieve, _alphabets(), prefixes, sites, later, np.full(_BUCKETS, ROOM), memo)


@inlined
def _bucket(site: int) -> int:
    return unsigned((site * GOLDEN >> 48) & (_BUCKETS - 1))


@inlined
def survey(word: Letters, periods: int, screen: Screen) -> None:
    """Note where a word comes back to a site, and the matrices of its prefixes."""
    sites, prefixes, n = screen.sites, screen.prefixes, len(word)
    site = integer(0)
    for i in range(n):
        sites[i + 1] = site = advance(site, word[i], periods)
    for i in range(n, -1, -1):
        bucket = _bucket(sites[unsigned(i)])
        screen.later[unsigned(i)], screen.buckets[bucket] = screen.buckets[bucket], i
    for i in range(n + 1):
        screen.buckets[_bucket(sites[i])] = ROOM
    for i in range(n if len(screen.sieve) > 1 else 0):
        multiply_lanes(prefixes[i], screen.alphabets[word[i]], prefixes[i + 1], integer(0))


@inlined
def is_new_crossing(word: Letters, first: int, i: int, j: int, screen: Screen) -> bool:
    """Whether places i and j are at one site, and split the word unlike the places before them.

    Two strands that run side by side, either way, give the same parts all along.
    """
    if screen.sites[i] != screen.sites[j]:
        return False
    if i == first:
        return True
    before, after = word[i - 1], word[min(j, len(word) - 1)]
    return (before != word[j - 1]) & (
        (before != after ^ 1) | (before >= ELECTRIC) | (j == len(word))
    )


@inlined
def _trace(inverted: Narrow, other: Narrow, lane: int) -> int:
    total = 0
    for k in range(9):
        total += inverted[k, _INVERSE + lane] * other[k, lane]
    return total


@inlined
def _recalled(inverted: Narrow, other: Narrow, screen: Screen) -> tuple[int, int]:
    """The reference, or UNSEEN, and the memo's slot of the loop between two prefixes."""
    first = _trace(inverted, other, integer(0))
    if not passes(scramble(first), screen.sieve):
        return 0, 0
    second, third = _trace(inverted, other, integer(1)), _trace(inverted, other, integer(2))
    slot = (scramble(first) >> 40) & (_MEMO - 1)
    line = screen.memo[unsigned(slot)]
    if not ((line[0] ^ first) | (line[1] ^ second) | (line[2] ^ third)) & 0xFFFFFFFF:
        return integer(line[3]), slot
    line[0], line[1], line[2] = first, second, third
    return UNSEEN, slot


@inlined
def recall(i: int, j: int, length: int, outer: bool, screen: Screen) -> tuple[int, int]:
    """The reference and the memo's slot of the surveyed loop's letters i to j, or of the others.

    A reference that is UNSEEN must be looked up and `noted`.
    """
    prefixes = screen.prefixes
    if len(screen.sieve) == 1:
        return UNSEEN, 0
    if outer:
        multiply_lanes(prefixes[length], prefixes[i], prefixes[_AROUND], integer(0))
    return _recalled(prefixes[j if outer else i], prefixes[_AROUND if outer else j], screen)


@inlined
def noted(reference: int, slot: int, screen: Screen) -> int:
    screen.memo[unsigned(slot), 3] = reference
    return reference
