"""From a word that a commutator makes to the entries of the state that stand for it.

A *reference* is ±(column + 1), or 0 for a word that vanishes or is dropped. The identity is
column 0, so its reference is 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.commutators.crossings import UNSEEN, Screen, is_new_crossing, noted, recall, survey
from csva.loops.compiled import boolean, compiled, inlined, integer, internal, merged
from csva.loops.words.canonical import CANONICAL, PIECE, WHOLE, canonicalize, new_scratch
from csva.loops.words.walks import (
    Geometry,
    Integers,
    Letters,
    append,
    flavor_phase,
    has_marker,
)
from csva.loops.words.word_set import Words, WordSet, enter, find
from csva.theory.alphabet import ELECTRIC, LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED

DROP, FACTORIZE, COLLECT, GATHER, TRACE = range(5)
ONE = 1


class KeptWords(NamedTuple):
    """The kept words, and what becomes of the others."""

    word_set: WordSet
    expectation: NDArray[np.int16]
    geometry: Geometry
    live: int
    """Words from this number on vanish in every state that the flow reaches."""
    flavor_offset: int
    """Added to the column of a bilinear of the second flavour."""
    pi_flux: bool
    """Whether a closed fermion path picks up -1 for each plaquette that it encloses."""
    policy: int
    """DROP or FACTORIZE them. Or add every word: GATHER it canonical, COLLECT it as spelled up to a
    cyclic shift, or TRACE it from the very site at which it was spliced."""


@inlined
def _has_value(bilinear: Letters) -> bool:
    """Time reversal allows one staggering for each path, and flavour is conserved."""
    same_flavor = bool(bilinear[0] & LEFT_FLAVOR) == bool(bilinear[0] & RIGHT_FLAVOR)
    return same_flavor and (bilinear[0] ^ len(bilinear)) & STAGGERED == 0


@merged
def _search(word: Letters, kept_words: KeptWords, scratch: Letters) -> tuple[int, int, int]:
    """Return a word's number or -1, its sign, and the length of its form in scratch[CANONICAL]."""
    length, sign = canonicalize(word, kept_words.geometry, scratch)
    return find(kept_words.word_set, scratch[CANONICAL, :length]), sign, length


@inlined
def _reference(index: int, sign: int, kept_words: KeptWords) -> int:
    return sign * (index + 1) if 0 <= index < kept_words.live else 0


@inlined
def _part(
    word: Letters,
    i: int,
    j: int,
    outer: bool,
    kept_words: KeptWords,
    scratch: Letters,
    screen: Screen,
) -> int:
    """The reference of the surveyed word's letters i to j, or of the others."""
    reference, slot = recall(i, j, len(word), outer, screen)
    if reference != UNSEEN:
        return reference
    part = word[i:j]
    if outer:
        piece = scratch[PIECE]
        part = piece[: append(piece, append(piece, integer(0), word[:i]), word[j:])]
    index, sign, _ = _search(part, kept_words, scratch)
    return noted(_reference(index, sign, kept_words), slot, screen)


@merged
def _factorize(
    length: int, kept_words: KeptWords, scratch: Letters, screen: Screen
) -> tuple[int, int]:
    """Split the canonical word in the scratch space at a self-intersection into two kept words.

    The split with the least total expectation order wins: it is the largest at strong coupling.
    Ties go to the first along the canonical form, so every symmetry image splits alike.
    """
    word, orders = scratch[WHOLE, :length], kept_words.expectation
    for i in range(length):
        word[i] = scratch[CANONICAL, i]
    first, least, best = integer(has_marker(word)), 1 << 30, (0, 0)
    survey(word, kept_words.geometry.periods, screen)
    for i in range(first, length):
        following = screen.later[i]
        while following < length + first:  # A loop's end is its start.
            j, following = following, screen.later[following]
            if not is_new_crossing(word, first, i, j, screen):
                continue
            inner = _part(word, i, j, boolean(False), kept_words, scratch, screen)
            if not inner or orders[abs(inner) - 1] >= least:
                continue
            if first:
                if scratch[CANONICAL, 0] >= ELECTRIC:
                    continue  # A bilinear keeps its own field.
                inner *= flavor_phase(word[i:j]) if kept_words.pi_flux else 1
            outer = _part(word, i, j, boolean(True), kept_words, scratch, screen)
            if outer and orders[abs(inner) - 1] + orders[abs(outer) - 1] < least:
                least, best = orders[abs(inner) - 1] + orders[abs(outer) - 1], (outer, inner)
    return best


@inlined
def _flavor_offset(word: Letters, kept_words: KeptWords) -> int:
    return kept_words.flavor_offset if has_marker(word) and word[0] & LEFT_FLAVOR else 0


@internal
def look_up(
    word: Letters, kept_words: KeptWords, scratch: Letters, screen: Screen | None
) -> tuple[int, int]:
    """Two references whose product stands for the word. The second is ONE unless it was split.

    Without a screen no word is split, and numba leaves out the code that would do it.
    """
    if kept_words.policy == COLLECT or kept_words.policy == TRACE:
        return enter(kept_words.word_set, word) + 1, ONE
    if has_marker(word) and not _has_value(word):
        return 0, ONE
    index, sign, length = _search(word, kept_words, scratch)
    if kept_words.policy == GATHER:
        return enter(kept_words.word_set, scratch[CANONICAL, :length]) + 1, ONE
    first, second = _reference(index, sign, kept_words), integer(ONE)
    if screen is not None:
        if sign and index < 0:
            first, second = _factorize(length, kept_words, scratch, screen)
            first *= sign
    return first + np.sign(first) * _flavor_offset(word, kept_words), second


@merged
def look_up_whole(word: Letters, kept_words: KeptWords, scratch: Letters) -> int:
    """The reference of a factor in a product, which is never split further."""
    return look_up(word, kept_words, scratch, None)[0]


@compiled
def _look_up_all(words: Words, kept_words: KeptWords, scratch: Letters, out: Integers) -> None:
    for i in range(len(out)):
        out[i] = look_up_whole(
            words.letters[words.starts[i] : words.starts[i + 1]], kept_words, scratch
        )


def references(words: Words, kept_words: KeptWords) -> Integers:
    """The reference of each word, with none of them split."""
    out = np.zeros(words.size, np.int64)
    _look_up_all(words, kept_words, new_scratch(), out)
    return out
