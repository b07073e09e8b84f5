"""Recognising a spliced loop that was met before, in any orientation, without building it.

Ten or more parents make the same loop, and its canonical form costs ten times its *signature*: a
sum over the fingerprints of all its symmetry images, which are multiplied side by side in lanes.
All threads share a table of the signatures met, each with the first job that met it. A job skips
only what it or an earlier job has met, so the order of discovery does not depend on the threads.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from csva.loops.compiled import inlined, integer, internal, unsigned
from csva.loops.words.fingerprints import Narrow, image_matrices, scramble
from csva.loops.words.instructions import LANES, multiply_lanes, prefetch
from csva.loops.words.walks import ROOM, Integers, Letters
from csva.loops.words.word_set import GOLDEN, Words
from csva.theory.lattice import Lattice

_MOST_IMAGES = 16
"""With more, a signature would save too little."""
_CELLS_PER_PARENT, _MOST_CELLS = 4, 1 << 26
_JOB_BITS = 20
_JOB = (1 << _JOB_BITS) - 1
_PREFIX, _SUFFIX, _PRODUCT = range(3)


@cache
def _letter_images(lattice: Lattice) -> Narrow:
    """The matrices [letter, 9, lane], with no lanes on a lattice that has too many symmetries."""
    if 2 * len(lattice.point_group) > _MOST_IMAGES:
        return np.zeros((1, 9, 0), np.int32)
    return image_matrices(lattice, 0)


def image_products(words: Words, lattice: Lattice) -> Narrow:
    """The matrices [word, 9, lane] of all images of each word."""
    letters = _letter_images(lattice)
    lanes = letters.shape[2]
    products = np.zeros((words.size, 9, lanes), np.int32)
    if lanes:
        matrices = letters.swapaxes(1, 2).reshape(-1, lanes, 3, 3)
        for index, word in enumerate(words.each()):
            product = matrices[word[0]]
            for letter in word[1:]:
                product = product @ matrices[letter]
            products[index] = product.reshape(lanes, 9).T
    return products


def sightings_bytes(parents: int, lattice: Lattice) -> int:
    """The size of the table for so many parents, or 0 if the lattice does without one."""
    if not parents or not _letter_images(lattice).size:
        return 0
    return 8 * min(1 << (_CELLS_PER_PARENT * parents).bit_length(), _MOST_CELLS)


class Sightings(NamedTuple):
    """One job's view of the table."""

    table: Integers
    """A cell is 44 bits of a signature above a job's number. With no cells, nothing is skipped."""
    job: int
    letters: Narrow
    products: Narrow
    """[3, place, 9, lane]: the parent's prefixes, its suffixes, and two products of them."""

    @classmethod
    def of(cls, table: Integers, job: int, lattice: Lattice) -> "Sightings":
        letters = _letter_images(lattice)
        products = np.zeros((3, ROOM, *letters.shape[1:]), np.int32)
        products[:, 0, ::4] = 1
        return cls(table, job, letters, products)


@internal
def _multiply(left: Narrow, right: Narrow, out: Narrow) -> None:
    for lane in range(0, out.shape[1], LANES):
        multiply_lanes(left, right, out, lane)


@inlined
def take_up(parent: Letters, sightings: Sightings) -> None:
    """Multiply the prefixes and the suffixes of the parent whose splices follow."""
    prefixes, suffixes = sightings.products[_PREFIX], sightings.products[_SUFFIX]
    for i in range(len(parent)):
        _multiply(prefixes[i], sightings.letters[parent[i]], prefixes[i + 1])
        _multiply(sightings.letters[parent[len(parent) - 1 - i]], suffixes[i], suffixes[i + 1])


@inlined
def signature(head: int, inserted: Narrow, tail: int, sightings: Sightings) -> tuple[int, int]:
    """The cell and the tag of an insertion between so many of the parent's first and last letters.

    The cell is prefetched.
    """
    products = sightings.products
    front, spliced = products[_PRODUCT, 0], products[_PRODUCT, 1]
    _multiply(products[_PREFIX, head], inserted, front)
    _multiply(front, products[_SUFFIX, tail], spliced)
    spread = tag = 0
    for lane in range(spliced.shape[1]):
        key = scramble(integer(spliced[0, lane] + spliced[4, lane] + spliced[8, lane]))
        key = (key ^ key >> 32) * GOLDEN
        spread += key
        tag += (key ^ key >> 29) * key
    cell = (spread >> 32) & (len(sightings.table) - 1)
    prefetch(sightings.table, cell)
    return cell, tag & ~_JOB


@inlined
def is_first_sight(cell: int, tag: int, sightings: Sightings) -> bool:
    """Whether neither this job nor an earlier one has left this signature, which it now leaves."""
    content = sightings.table[unsigned(cell)]
    if content & ~_JOB == tag and content & _JOB <= sightings.job:
        return False
    sightings.table[unsigned(cell)] = tag | sightings.job
    return True
