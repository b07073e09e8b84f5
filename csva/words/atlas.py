"""A hash table from the two fingerprints of every image of every kept word to its reference.

With it a commutator never builds or canonicalises a word. A cell is two integers: the second
fingerprint, and the first one's high half above a 32-bit reference. So 96 bits must agree.
"""

import numpy as np

from csva.compiled import compiled, inlined
from csva.lattice import Lattice
from csva.words.alphabet import ELECTRIC
from csva.words.fingerprints import image_keys
from csva.words.lexicon import Words
from csva.words.walks import Integers

_CELLS_PER_IMAGE = 1.4
_LOW = (1 << 32) - 1


def no_atlas() -> Integers:
    return np.zeros((0, 2), np.int64)


def atlas_bytes(words: int, lattice: Lattice) -> int:
    return 16 * int(_CELLS_PER_IMAGE * words * 2 * len(lattice.point_group) + 16)


@inlined
def home_of(key: int, atlas: Integers) -> int:
    return (((key >> 33) & (_LOW >> 1)) * len(atlas)) >> 31


@inlined
def _cell_for(key: int, check: int, atlas: Integers) -> int:
    """The cell that holds these fingerprints, or else the free one where they belong."""
    cell = home_of(key, atlas)
    while atlas[cell, 0] and (atlas[cell, 0] != check or (atlas[cell, 1] ^ key) >> 32):
        cell = cell + 1 if cell + 1 < len(atlas) else 0
    return cell


@inlined
def reference_in(atlas: Integers, key: int, check: int) -> int:
    """0 for a word that vanishes or is not kept."""
    return (atlas[_cell_for(key, check | 1, atlas), 1] << 32) >> 32


@compiled
def _chart(keys: Integers, checks: Integers, references: Integers, atlas: Integers) -> None:
    for i in range(len(keys)):
        cell = _cell_for(keys[i], checks[i] | 1, atlas)
        content = keys[i] & ~_LOW | references[i] & _LOW
        if atlas[cell, 0] and atlas[cell, 1] != content:
            content &= ~_LOW  # A word that is its own negative vanishes.
        atlas[cell, 0], atlas[cell, 1] = checks[i] | 1, content


def atlas_of(words: Words, lattice: Lattice) -> Integers:
    """For loops with no field or two, which charge conjugation leaves unsigned."""
    atlas = np.zeros((atlas_bytes(words.size, lattice) // 16, 2), np.int64)
    flips = np.tile(np.array(lattice.point_group)[:, ::2].T & 1, 2)
    fields = np.array([words.total({ELECTRIC + axis: 1}) for axis in range(lattice.dimension)]).T
    both = zip(image_keys(words, lattice, 0), image_keys(words, lattice, 1), strict=True)
    for (rows, keys), (_, checks) in both:
        signs = 1 - 2 * (fields[rows.start : rows.stop] @ flips & 1)
        references = signs * np.arange(rows.start + 1, rows.stop + 1)[:, None]
        _chart(keys.ravel(), checks.ravel(), references.ravel(), atlas)
    return atlas
