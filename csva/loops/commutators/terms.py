"""Collecting like terms. Coefficients are exact: whole numbers of twelfths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import inlined, internal
from csva.loops.words.walks import Integers
from csva.loops.words.word_set import GOLDEN

UNIT = 12
QUARTER = UNIT // 4
_ROW_START, _NEXT, OVERFLOW, _STRIDE, _PLACE = range(5)
OUT_OF_TERMS, OUT_OF_SLOTS = 1, 2

ROW, GENERATOR, COEFFICIENT, FACTORS = range(4)
"""The fields of a term. FACTORS starts its three columns, largest first, padded with 0.

In a sum with a stride, GENERATOR also holds the stride times the place at which the generator
acted, and the factors stay in the commutator's order."""


class TermSum(NamedTuple):
    """Terms in order of their rows, and a hash table over those of the current row."""

    terms: NDArray[np.int32]
    slots: NDArray[np.int32]
    """A term's number plus one. 0 is free."""
    marks: Integers
    """Where the row starts, where the next term goes, what has run out, the stride, the place."""

    @classmethod
    def empty(cls, terms: int, per_row: int, stride: int = 0) -> "TermSum":
        slots = np.zeros(2 << per_row.bit_length(), np.int32)
        marks = np.zeros(5, np.int64)
        marks[_STRIDE] = stride
        return cls(np.empty((terms, FACTORS + 3), np.int32), slots, marks)

    @property
    def finished(self) -> NDArray[np.int32]:
        return self.terms[: self.marks[_NEXT]]


@inlined
def act_at(term_sum: TermSum, place: int) -> None:
    """Say where the generators act in the terms that follow."""
    term_sum.marks[_PLACE] = place


@inlined
def _slot(term_sum: TermSum, generator: int, a: int, b: int, c: int) -> int:
    key = ((a * 8191 + b) * 131071 + c) * 4093 + generator
    return ((key * GOLDEN) >> 36) & (len(term_sum.slots) - 1)


@internal
def add_term(term_sum: TermSum, generator: int, coefficient: int, a: int, b: int, c: int) -> None:
    """Add a multiple of the product of three references to the current row."""
    if a == 0 or b == 0 or c == 0:
        return
    coefficient = -coefficient if (a ^ b ^ c) < 0 else coefficient
    a, b, c = abs(a) - 1, abs(b) - 1, abs(c) - 1
    if term_sum.marks[_STRIDE]:
        generator += term_sum.marks[_STRIDE] * term_sum.marks[_PLACE]
    else:
        a, b, c = max(a, b, c), a + b + c - max(a, b, c) - min(a, b, c), min(a, b, c)
    slot = _slot(term_sum, generator, a, b, c)
    start, end = term_sum.marks[_ROW_START], term_sum.marks[_NEXT]
    while term_sum.slots[slot]:
        term = term_sum.terms[term_sum.slots[slot] - 1]
        if term[FACTORS] == a and term[GENERATOR] == generator:
            if term[FACTORS + 1] == b and term[FACTORS + 2] == c:
                term[COEFFICIENT] += coefficient
                return
        slot = (slot + 1) & (len(term_sum.slots) - 1)
    if end == len(term_sum.terms) or 2 * (end - start) >= len(term_sum.slots):
        term_sum.marks[OVERFLOW] = OUT_OF_TERMS if end == len(term_sum.terms) else OUT_OF_SLOTS
        return
    term = term_sum.terms[end]
    term[ROW], term[GENERATOR], term[COEFFICIENT] = slot, generator, coefficient
    term[FACTORS], term[FACTORS + 1], term[FACTORS + 2] = a, b, c
    term_sum.slots[slot] = term_sum.marks[_NEXT] = end + 1


@internal
def close_row(term_sum: TermSum, row: int) -> None:
    """Drop the terms that cancelled. Until now a term's ROW field held its slot."""
    kept = term_sum.marks[_ROW_START]
    for i in range(kept, term_sum.marks[_NEXT]):
        term_sum.slots[term_sum.terms[i, ROW]] = 0
        term_sum.terms[i, ROW] = row
        for k in range(FACTORS + 3):
            term_sum.terms[kept, k] = term_sum.terms[i, k]
        kept += term_sum.terms[i, COEFFICIENT] != 0
    term_sum.marks[_ROW_START] = term_sum.marks[_NEXT] = kept
