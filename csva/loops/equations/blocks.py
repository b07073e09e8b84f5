"""A block of rows of the geodesic equations, cut into chunks of equal width.

A term becomes a column and a class. The column is an entry of the state, or past its end a
non-linear monomial. The class names a (generator, coefficient) pair; class 0 is the padding.
Monomials and classes are numbered within the block, so blocks can be built anywhere.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays
from csva.loops.commutators.algebra import Terms
from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, ROW
from csva.loops.compiled import Room, compiled, integer, unsigned
from csva.loops.words.walks import Letters
from csva.loops.words.word_set import GOLDEN, Words, WordSet, enter

WIDTH = 8
_FIELD = 4
"""Bytes in each field of a term."""
_RECENT = 1 << 11
"""Classes are few, and so many are kept at hand with their numbers."""


def as_words(table: NDArray[np.int32]) -> Words:
    """Lines of integers as byte strings, so that a word set can number them."""
    starts = np.arange(len(table) + 1) * (_FIELD * table.shape[1])
    return Words(np.array(table).reshape(-1).view(np.uint8), starts)


def as_table(word_set: WordSet, fields: int) -> NDArray[np.int32]:
    return word_set.letters[: _FIELD * fields * word_set.size].view(np.int32).reshape(-1, fields)


def padding_class() -> WordSet:
    return WordSet.of(as_words(np.zeros((1, 2), np.int32)))


@compiled
def _cut_rows(
    terms: Terms,
    raw: Letters,
    size: int,
    kinds: WordSet,
    monomials: WordSet,
    recent: NDArray[np.int64],
    columns: NDArray[np.uint32],
    classes: NDArray[np.uint32],
) -> None:
    """Write each term's column and class, with every row starting a new chunk."""
    at = 0
    for i in range(len(terms)):
        if i > 0 and terms[i, ROW] != terms[i - 1, ROW]:
            at += -at % WIDTH
        kind = terms[i, GENERATOR] << 32 | terms[i, COEFFICIENT] & 0xFFFFFFFF
        known = recent[unsigned((kind * GOLDEN >> 40) & (_RECENT - 1))]
        if known[0] != kind:
            known[0], known[1] = kind, enter(kinds, raw[i, _FIELD * GENERATOR : _FIELD * FACTORS])
        classes[at] = known[1]
        if terms[i, FACTORS + 1] == 0:
            columns[at] = terms[i, FACTORS]
        else:
            columns[at] = size + enter(monomials, raw[i, _FIELD * FACTORS :])
        at += 1


def narrowed(array: NDArray[Any], count: int) -> NDArray[Any]:
    """Numbers below `count`, in the smallest type that holds them."""
    return array.astype(np.min_scalar_type(count - 1), copy=False)


def block_of(terms: Terms, rows: range, size: int) -> Arrays:
    """Pack the terms of these rows of a state of this size."""
    ends = np.searchsorted(terms[:, ROW], np.arange(len(rows) + 1, dtype=np.int32))
    chunks = -(-np.diff(ends) // WIDTH)
    columns, classes = np.zeros((2, chunks.sum() * WIDTH), np.uint32)

    def attempt(room: int) -> tuple[WordSet, WordSet] | None:
        kinds = WordSet.empty(room, 8 * room).extended(padding_class().words)
        monomials = WordSet.empty(room, 12 * room)
        recent = np.zeros((_RECENT, 2), np.int64)
        _cut_rows(terms, terms.view(np.uint8), size, kinds, monomials, recent, columns, classes)
        return None if kinds.overflowed or monomials.overflowed else (kinds, monomials)

    kinds, monomials = Room(max(len(terms) // 8, 1 << 12), growth=8).fit(attempt)
    return {
        "columns": columns.reshape(-1, WIDTH),
        "local_classes": narrowed(classes, kinds.size).reshape(-1, WIDTH),
        "rows": np.repeat(np.arange(rows.start, rows.stop, dtype=np.int32), chunks),
        "kinds": as_table(kinds, 2),
        "monomials": as_table(monomials, 3),
        "count": np.array([len(terms)]),
    }


@compiled
def renumber(
    columns: NDArray[np.uint32],
    classes: NDArray[np.uint32],
    size: int,
    monomials: NDArray[np.int64],
    kinds: NDArray[np.int64],
    shift: int,
) -> None:
    """Turn a block's own numbers into the system's, with the class above `shift` bits of column."""
    for i in range(len(columns)):
        column = integer(columns[i])
        classes[i] = kinds[classes[i]]
        columns[i] = (column if column < size else size + monomials[column - size]) + (
            integer(classes[i]) << shift
        )
