"""Commutators of fermion bilinears with fermion generators.

A bilinear is B[A] = :ψ† A ψ: with A = σ^s Û, where σ is the staggering at the start of the path
and anticommutes with each step, and Û includes the flavour connection. A generator K acts as
δB[A] = B[A K + K† A]. If A holds a field, that field also acts on K's links, and Wick's theorem
turns the result into -B B + ¼ tr tr, the second term only where both paths close.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.loops.commutators.crossings import Screen
from csva.loops.commutators.lookup import ONE, KeptWords, look_up, look_up_whole
from csva.loops.commutators.terms import (
    OVERFLOW,
    QUARTER,
    UNIT,
    TermSum,
    act_at,
    add_term,
    close_row,
)
from csva.loops.compiled import compiled, inlined, integer, internal, merged
from csva.loops.words.canonical import JOINED
from csva.loops.words.walks import (
    Integers,
    Letters,
    append,
    count_steps,
    flavor_phase,
    walk,
)
from csva.loops.words.word_set import Words
from csva.theory.alphabet import ELECTRIC, LEFT_FLAVOR, MARKER, RIGHT_FLAVOR, STAGGERED, Word

_OWNER, _FROM_RIGHT, _FROM_LEFT = range(3)
AFTER, BEFORE, ACROSS = range(3)
"""A term's place: the generator's path follows the row's, or leads to it, or meets its field
after (place - ACROSS) steps. Then the first factor starts with the row and the second with the
generator."""


class FermionGenerator(NamedTuple):
    """A sum of field-free bilinears. It acts by a commutator unless it is `hermitian`."""

    terms: tuple[Word, ...]
    hermitian: bool = False


class Hops(NamedTuple):
    """The terms of all generators, each with its generator and its sign on either side."""

    words: Words
    terms: Integers


def hops_of(generators: Sequence[FermionGenerator]) -> Hops:
    terms = [(i, 1, 1 if g.hermitian else -1) for i, g in enumerate(generators) for _ in g.terms]
    words = Words.of(term for generator in generators for term in generator.terms)
    return Hops(words, np.array(terms, np.int64).reshape(-1, 3))


@inlined
def _flavors_meet(first: Letters, second: Letters) -> bool:
    return bool(first[0] & RIGHT_FLAVOR) == bool(second[0] & LEFT_FLAVOR)


@internal
def _join(first: Letters, second: Letters, path: Letters, scratch: Letters) -> int:
    """Write first + path, ending in the flavour that `second` ends in. Returns its length."""
    joined = scratch[JOINED]
    length = append(joined, append(joined, integer(0), first), path)
    joined[0] = MARKER | first[0] & LEFT_FLAVOR | second[0] & RIGHT_FLAVOR
    return length


@internal
def _add_product(
    first: Letters,
    second: Letters,
    owner: int,
    sign: int,
    kept_words: KeptWords,
    scratch: Letters,
    screen: Screen | None,
    term_sum: TermSum,
) -> None:
    """Add B[first × second]."""
    if _flavors_meet(first, second):
        word = scratch[JOINED, : _join(first, second, second[1:], scratch)]
        word[0] |= (first[0] ^ second[0]) & STAGGERED
        if second[0] & STAGGERED and count_steps(first) & 1:
            sign = -sign
        a, b = look_up(word, kept_words, scratch, screen)
        add_term(term_sum, owner, UNIT * sign, a, b, integer(ONE))


@internal
def _contraction(
    start: Letters, end: Letters, tail: Letters, kept_words: KeptWords, scratch: Letters
) -> tuple[int, int, int]:
    """The references of the path start + tail as a bilinear, staggered, and as a loop if closed."""
    word = scratch[JOINED, : _join(start, end, tail, scratch)]
    loop = 0
    if _flavors_meet(end, start) and walk(integer(0), word, kept_words.geometry.periods) == 0:
        phase = flavor_phase(word) if kept_words.pi_flux else 1
        loop = phase * look_up_whole(word[1:], kept_words, scratch)
    plain = look_up_whole(word, kept_words, scratch)
    word[0] |= STAGGERED
    return plain, look_up_whole(word, kept_words, scratch), loop


@merged
def _field_terms(
    word: Letters,
    at: int,
    hop: Letters,
    owner: int,
    kept_words: KeptWords,
    scratch: Letters,
    term_sum: TermSum,
) -> None:
    """The field at word[at] acting on the links of one term of a generator."""
    s, t, one = word[0] & STAGGERED, hop[0] & STAGGERED, integer(ONE)
    for i in range(1, len(hop)):
        if hop[i] // 2 != word[at] - ELECTRIC:
            continue
        cut, sign = i + (hop[i] & 1), 1 - 2 * (hop[i] & 1)
        a_plain, a_sigma, a_loop = _contraction(word[:at], hop, hop[cut:], kept_words, scratch)
        b_plain, b_sigma, b_loop = _contraction(
            hop[:cut], word, word[at + 1 :], kept_words, scratch
        )
        # Each σ is moved to the field's site; the sum over sites needs an even number of them.
        word_steps, hop_steps = at - 1, cut - 1
        act_at(term_sum, ACROSS + hop_steps)
        for a_staggered in range(2):
            b_staggered = (s + t + a_staggered) & 1
            a, b = a_sigma if a_staggered else a_plain, b_sigma if b_staggered else b_plain
            flips = (s + a_staggered) * word_steps + (t + b_staggered) * hop_steps
            add_term(term_sum, owner, -UNIT * sign * (1 - 2 * (flips & 1)), a, b, one)
        if s == t:
            flips = s * (word_steps + hop_steps)
            add_term(term_sum, owner, QUARTER * sign * (1 - 2 * (flips & 1)), a_loop, b_loop, one)


@compiled
def commute_bilinears(
    rows: Words,
    hops: Hops,
    kept_words: KeptWords,
    scratch: Letters,
    screen: Screen | None,
    term_sum: TermSum,
) -> None:
    """Sum the flow of each row under each generator. A row that is a loop stays as it is."""
    for row in range(len(rows.starts) - 1):
        word = rows.letters[rows.starts[row] : rows.starts[row + 1]]
        if len(word) == 0 or word[0] < MARKER:
            continue
        at = 0
        for i in range(1, len(word)):
            at = i if word[i] >= ELECTRIC else at
        for k in range(len(hops.terms)):
            hop = hops.words.letters[hops.words.starts[k] : hops.words.starts[k + 1]]
            owner = hops.terms[k, _OWNER]
            act_at(term_sum, integer(AFTER))
            _add_product(
                word, hop, owner, hops.terms[k, _FROM_RIGHT], kept_words, scratch, screen, term_sum
            )
            act_at(term_sum, integer(BEFORE))
            _add_product(
                hop, word, owner, hops.terms[k, _FROM_LEFT], kept_words, scratch, screen, term_sum
            )
            if at:
                _field_terms(word, at, hop, owner, kept_words, scratch, term_sum)
        close_row(term_sum, row)
        if term_sum.marks[OVERFLOW]:
            return
