"""From a word that a commutator makes to the entries of the state that stand for it.

A *reference* is ±(column + 1), or 0 for a word that vanishes or is dropped. The identity is
column 0, so its reference is 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.compiled import compiled, inlined, integer, internal
from csva.words.alphabet import ELECTRIC, LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED
from csva.words.canonical import CANONICAL, PIECE, WHOLE, canonicalize, new_desk
from csva.words.lexicon import Lexicon, Words, enter, find
from csva.words.walks import (
    Geometry,
    Integers,
    Letters,
    advance,
    append,
    flavor_phase,
    has_marker,
)

DROP, FACTORIZE, COLLECT, GATHER = range(4)
ONE = 1


class Dictionary(NamedTuple):
    """The kept words, and what becomes of the others."""

    lexicon: Lexicon
    expectation: NDArray[np.int16]
    geometry: Geometry
    live: int
    """Words from this number on vanish in every state that the flow reaches."""
    flavor_offset: int
    """Added to the column of a bilinear of the second flavour."""
    pi_flux: bool
    """Whether a closed fermion path picks up -1 for each plaquette that it encloses."""
    policy: int
    """DROP or FACTORIZE them. Or add every word: COLLECT it as spelled, GATHER it canonical."""


@inlined
def _has_value(bilinear: Letters) -> bool:
    """Time reversal allows one staggering for each path, and flavour is conserved."""
    same_flavor = bool(bilinear[0] & LEFT_FLAVOR) == bool(bilinear[0] & RIGHT_FLAVOR)
    return same_flavor and (bilinear[0] ^ len(bilinear)) & STAGGERED == 0


@internal
def _search(word: Letters, dictionary: Dictionary, desk: Letters) -> tuple[int, int, int]:
    """(number in the lexicon or -1, sign, length of the canonical form now on the desk)."""
    length, sign = canonicalize(word, dictionary.geometry, desk)
    return find(dictionary.lexicon, desk[CANONICAL, :length]), sign, length


@inlined
def _reference(index: int, sign: int, dictionary: Dictionary) -> int:
    return sign * (index + 1) if 0 <= index < dictionary.live else 0


@internal
def _factorize(length: int, dictionary: Dictionary, desk: Letters) -> tuple[int, int]:
    """Split the canonical word on the desk at a self-intersection into two kept words.

    The split with the least total expectation order wins: it is the largest at strong coupling.
    Ties go to the first along the canonical form, so every symmetry image splits alike.
    """
    word, piece = desk[WHOLE, :length], desk[PIECE]
    for i in range(length):
        word[i] = desk[CANONICAL, i]
    bilinear, least, best = has_marker(word), 1 << 30, (0, 0)
    for i in range(integer(bilinear), length):
        site = integer(0)
        for j in range(i + 1, length + 1):
            site = advance(site, word[j - 1], dictionary.geometry.periods)
            if site != 0 or j - i == length:
                continue
            inner, inner_sign, _ = _search(word[i:j], dictionary, desk)
            if not _reference(inner, inner_sign, dictionary):
                continue
            if bilinear:
                if desk[CANONICAL, 0] >= ELECTRIC:
                    continue  # A bilinear keeps its own field.
                inner_sign *= flavor_phase(word[i:j]) if dictionary.pi_flux else 1
            rest = piece[: append(piece, append(piece, integer(0), word[:i]), word[j:])]
            outer, outer_sign, _ = _search(rest, dictionary, desk)
            if _reference(outer, outer_sign, dictionary):
                order = dictionary.expectation[inner] + dictionary.expectation[outer]
                if order < least:
                    least, best = order, (outer_sign * (outer + 1), inner_sign * (inner + 1))
    return best


@internal
def look_up(word: Letters, dictionary: Dictionary, desk: Letters) -> tuple[int, int]:
    """Two references whose product stands for the word. The second is ONE unless it was split."""
    if dictionary.policy == COLLECT:
        return enter(dictionary.lexicon, word) + 1, ONE
    offset = 0
    if has_marker(word):
        if not _has_value(word):
            return 0, ONE
        offset = dictionary.flavor_offset if word[0] & LEFT_FLAVOR else 0
    index, sign, length = _search(word, dictionary, desk)
    if dictionary.policy == GATHER:
        return enter(dictionary.lexicon, desk[CANONICAL, :length]) + 1, ONE
    first, second = _reference(index, sign, dictionary), ONE
    if index < 0 and sign != 0 and dictionary.policy == FACTORIZE:
        first, second = _factorize(length, dictionary, desk)
        first *= sign
    return first + np.sign(first) * offset, second


@internal
def look_up_whole(word: Letters, dictionary: Dictionary, desk: Letters) -> int:
    """The reference of a factor in a product, which is never split further."""
    first, second = look_up(word, dictionary, desk)
    return first if second == ONE else 0


@compiled
def _look_up_all(words: Words, dictionary: Dictionary, desk: Letters, out: Integers) -> None:
    for i in range(len(out)):
        out[i] = look_up_whole(
            words.letters[words.starts[i] : words.starts[i + 1]], dictionary, desk
        )


def references(words: Words, dictionary: Dictionary) -> Integers:
    out = np.zeros(words.size, np.int64)
    _look_up_all(words, dictionary, new_desk(), out)
    return out
