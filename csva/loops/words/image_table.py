"""A hash table from the two fingerprints of every image of every kept word to its reference.

With it a commutator never builds or canonicalises a word. A cell is two integers: the second
fingerprint, and the first one's key above a 32-bit reference. So 95 bits must agree.
"""

import numpy as np

from csva.budget import memory_limit
from csva.loops.compiled import compiled, inlined
from csva.loops.words.fingerprints import image_traces, scramble
from csva.loops.words.instructions import AHEAD, prefetch
from csva.loops.words.walks import Integers
from csva.loops.words.word_set import Words
from csva.theory.alphabet import ELECTRIC
from csva.theory.lattice import Lattice

_CELLS_PER_IMAGE = 1.4
_LARGEST = 1 << 30
"""Bytes."""
_LOW = (1 << 32) - 1


def no_image_table() -> Integers:
    return np.zeros((0, 2), np.int64)


def image_table_bytes(words: int, lattice: Lattice) -> int:
    """The size of the table for so many words, or 0 if the commutators do without one.

    They do on a line, where equal words can differ in fingerprint, for large point groups, and if
    the table would take much of the memory.
    """
    size = 16 * int(_CELLS_PER_IMAGE * words * 2 * len(lattice.point_group) + 16)
    usable = lattice.dimension > 1 and len(lattice.point_group) <= 16
    return size if usable and size < min(memory_limit() / 8, _LARGEST) else 0


@inlined
def _home_of(key: int, image_table: Integers) -> int:
    return (((key >> 33) & (_LOW >> 1)) * len(image_table)) >> 31


@inlined
def prefetch_cell(key: int, image_table: Integers) -> None:
    prefetch(image_table, 2 * _home_of(key, image_table))


@inlined
def _cell_for(key: int, check: int, image_table: Integers) -> int:
    """The cell that holds these fingerprints, or else the free one where they belong."""
    cell = _home_of(key, image_table)
    while image_table[cell, 0] and (
        image_table[cell, 0] != check or (image_table[cell, 1] ^ key) >> 32
    ):
        cell = cell + 1 if cell + 1 < len(image_table) else 0
    return cell


@inlined
def reference_in(image_table: Integers, key: int, check: int) -> int:
    """The reference of the word with these fingerprints, or 0 if it vanishes or is not kept."""
    return (image_table[_cell_for(key, check | 1, image_table), 1] << 32) >> 32


@compiled
def _enter_images(
    traces: Integers, checks: Integers, references: Integers, image_table: Integers
) -> None:
    for i in range(len(traces)):
        prefetch_cell(scramble(traces[min(i + AHEAD, len(traces) - 1)]), image_table)
        key = scramble(traces[i])
        cell = _cell_for(key, checks[i] | 1, image_table)
        content = key & ~_LOW | references[i] & _LOW
        if image_table[cell, 0] and image_table[cell, 1] != content:
            content &= ~_LOW  # A word that is its own negative vanishes.
        image_table[cell, 0], image_table[cell, 1] = checks[i] | 1, content


def image_table_of(words: Words, lattice: Lattice) -> Integers:
    """The table for loops with no field or two, which charge conjugation leaves unsigned."""
    image_table = np.zeros((image_table_bytes(words.size, lattice) // 16, 2), np.int64)
    flips = np.tile(np.array(lattice.point_group)[:, ::2].T & 1, 2)
    fields = np.array([words.total({ELECTRIC + axis: 1}) for axis in range(lattice.dimension)]).T
    both = zip(image_traces(words, lattice, 0), image_traces(words, lattice, 1), strict=True)
    for (rows, traces), (_, checks) in both:
        signs = 1 - 2 * (fields[rows.start : rows.stop] @ flips & 1)
        references = signs * np.arange(rows.start + 1, rows.stop + 1)[:, None]
        _enter_images(traces.ravel(), checks.ravel(), references.ravel(), image_table)
    return image_table
