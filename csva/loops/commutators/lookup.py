"""From a word that a commutator makes to the entries of the state that stand for it.

A *reference* is ±(column + 1), or 0 for a word that vanishes or is dropped. The identity is
column 0, so its reference is 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, integer, internal
from csva.loops.words.canonical import CANONICAL, PIECE, WHOLE, canonicalize, new_scratch
from csva.loops.words.walks import (
    Geometry,
    Integers,
    Letters,
    advance,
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


@internal
def _search(word: Letters, kept_words: KeptWords, scratch: Letters) -> tuple[int, int, int]:
    """(the word's number or -1, its sign, the length of scratch[CANONICAL])."""
    length, sign = canonicalize(word, kept_words.geometry, scratch)
    return find(kept_words.word_set, scratch[CANONICAL, :length]), sign, length


@inlined
def _reference(index: int, sign: int, kept_words: KeptWords) -> int:
    return sign * (index + 1) if 0 <= index < kept_words.live else 0


@internal
def _factorize(length: int, kept_words: KeptWords, scratch: Letters) -> tuple[int, int]:
    """Split the canonical word in the scratch space at a self-intersection into two kept words.

    The split with the least total expectation order wins: it is the largest at strong coupling.
    Ties go to the first along the canonical form, so every symmetry image splits alike.
    """
    word, piece = scratch[WHOLE, :length], scratch[PIECE]
    for i in range(length):
        word[i] = scratch[CANONICAL, i]
    bilinear, least, best = has_marker(word), 1 << 30, (0, 0)
    for i in range(integer(bilinear), length):
        site = integer(0)
        for j in range(i + 1, length + 1):
            site = advance(site, word[j - 1], kept_words.geometry.periods)
            if site != 0 or j - i == length:
                continue
            inner, inner_sign, _ = _search(word[i:j], kept_words, scratch)
            if not _reference(inner, inner_sign, kept_words):
                continue
            if bilinear:
                if scratch[CANONICAL, 0] >= ELECTRIC:
                    continue  # A bilinear keeps its own field.
                inner_sign *= flavor_phase(word[i:j]) if kept_words.pi_flux else 1
            rest = piece[: append(piece, append(piece, integer(0), word[:i]), word[j:])]
            outer, outer_sign, _ = _search(rest, kept_words, scratch)
            if _reference(outer, outer_sign, kept_words):
                order = kept_words.expectation[inner] + kept_words.expectation[outer]
                if order < least:
                    least, best = order, (outer_sign * (outer + 1), inner_sign * (inner + 1))
    return best


@internal
def look_up(word: Letters, kept_words: KeptWords, scratch: Letters) -> tuple[int, int]:
    """Two references whose product stands for the word. The second is ONE unless it was split."""
    if kept_words.policy == COLLECT or kept_words.policy == TRACE:
        return enter(kept_words.word_set, word) + 1, ONE
    offset = 0
    if has_marker(word):
        if not _has_value(word):
            return 0, ONE
        offset = kept_words.flavor_offset if word[0] & LEFT_FLAVOR else 0
    index, sign, length = _search(word, kept_words, scratch)
    if kept_words.policy == GATHER:
        return enter(kept_words.word_set, scratch[CANONICAL, :length]) + 1, ONE
    first, second = _reference(index, sign, kept_words), ONE
    if index < 0 and sign != 0 and kept_words.policy == FACTORIZE:
        first, second = _factorize(length, kept_words, scratch)
        first *= sign
    return first + np.sign(first) * offset, second


@internal
def look_up_whole(word: Letters, kept_words: KeptWords, scratch: Letters) -> int:
    """The reference of a factor in a product, which is never split further."""
    first, second = look_up(word, kept_words, scratch)
    return first if second == ONE else 0


@compiled
def _look_up_all(words: Words, kept_words: KeptWords, scratch: Letters, out: Integers) -> None:
    for i in range(len(out)):
        out[i] = look_up_whole(
            words.letters[words.starts[i] : words.starts[i + 1]], kept_words, scratch
        )


def references(words: Words, kept_words: KeptWords) -> Integers:
    out = np.zeros(words.size, np.int64)
    _look_up_all(words, kept_words, new_scratch(), out)
    return out
