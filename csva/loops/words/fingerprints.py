"""Trace fingerprints, which decide a splice without building it.

Each letter is a random invertible 3×3 matrix of integers modulo 2⁶⁴, and a backward step its
inverse. The trace of a word's product ignores cyclic shifts and backtracks, and the word made by
splicing G into R has the trace tr(G R): nine multiplications, whatever the lengths.

A matrix is 9 integers, row by row. There are two independent sets. Of the first only the low 32
bits count, which a processor multiplies eight at a time. It is tested against a sieve, a Bloom
filter that holds every symmetry image of every kept word; the two together identify a word that
passes.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, in_parallel, inlined, integer, internal, spans, unsigned
from csva.loops.words.instructions import AHEAD, LANES, dot_lanes, multiply_lanes, prefetch
from csva.loops.words.walks import Integers, Letters
from csva.loops.words.word_set import GOLDEN, Words
from csva.theory.alphabet import ELECTRIC
from csva.theory.lattice import Lattice

Narrow = NDArray[np.int32]

_LETTERS = ELECTRIC + 4
_BITS_PER_IMAGE = 14
_CACHED = 1 << 20
"""A sieve of more cells lies beyond the processor's cache."""
_LARGEST_SIEVE = 1 << 27
"""Cells. A larger sieve would reject no more, since a key has only 32 bits."""
_IMAGES_PER_JOB = 1 << 18


def _random_pair(random: np.random.Generator) -> tuple[Integers, Integers]:
    """A matrix and its inverse, as a product of shears, so that the inverse is exact."""
    matrix, inverse = np.eye(3, dtype=np.int64), np.eye(3, dtype=np.int64)
    for _ in range(24):
        i, j = random.choice(3, 2, replace=False)
        shear = np.zeros((3, 3), np.int64)
        shear[i, j] = random.integers(-(2**63), 2**63)
        matrix, inverse = matrix + matrix @ shear, inverse - shear @ inverse
    return matrix, inverse


@cache
def letter_matrices() -> Integers:
    """Each letter's matrices, as [letter, 0 for the matrix or 1 for its inverse, set, 9]."""
    random = np.random.default_rng(1988)
    table = np.zeros((_LETTERS, 2, 2, 9), np.int64)
    for letter in range(_LETTERS):
        if letter < ELECTRIC and letter & 1:
            table[letter] = table[letter - 1, ::-1]
        else:
            for which in range(2):
                table[letter, :, which] = np.reshape(_random_pair(random), (2, 9))
    return table


@inlined
def multiply(left: Integers, right: Integers, out: Integers) -> None:
    """out = left × right. `out` may be either factor."""
    a, b, c, d, e, f = left[0], left[1], left[2], left[3], left[4], left[5]
    g, h, i = left[6], left[7], left[8]
    for column in range(3):
        x, y, z = right[column], right[3 + column], right[6 + column]
        out[column] = a * x + b * y + c * z
        out[3 + column] = d * x + e * y + f * z
        out[6 + column] = g * x + h * y + i * z


@internal
def multiply_both(left: Integers, right: Integers, out: Integers) -> None:
    for which in range(2):
        multiply(left[which], right[which], out[which])


@inlined
def set_identity(out: Integers) -> None:
    for k in range(9):
        out[k] = k % 4 == 0


@internal
def product(word: Letters, alphabet: Integers, out: Integers) -> None:
    """A word's matrix in both sets."""
    set_identity(out[0])
    set_identity(out[1])
    for letter in word:
        multiply_both(out, alphabet[letter, 0], out)


@compiled
def _products(words: Words, matrices: Integers, out: Integers) -> None:
    for i in range(len(out)):
        product(words.letters[words.starts[i] : words.starts[i + 1]], matrices, out[i])


def products(words: Words) -> Integers:
    """Each word's matrix, as [word, set, 9]."""
    out = np.zeros((words.size, 2, 9), np.int64)
    _products(words, letter_matrices(), out)
    return out


def transposed_products(words: Words) -> tuple[Narrow, Integers]:
    """Each word's matrix, transposed so that a trace is a dot product.

    The first set is laid out [9, word] to be scanned, with spare lanes at its end. The second is
    [word, 9], to be looked up.
    """
    out = products(words).reshape(-1, 2, 3, 3).swapaxes(2, 3).reshape(-1, 2, 9)
    return np.pad(out[:, 0].astype(np.int32), ((0, LANES), (0, 0))).T.copy(), out[:, 1].copy()


@inlined
def scramble(trace: int) -> int:
    """The key of a trace in the first set."""
    return (trace & 0xFFFFFFFF) * GOLDEN


@inlined
def cell_of(key: int, table: NDArray[np.integer]) -> int:
    return unsigned((key >> 34) & (len(table) - 1))


@inlined
def _bits(key: int) -> int:
    low, high = (key >> 10) & 63, (key >> 28) & 63
    return 1 << low | 1 << ((key >> 16) & 63) | 1 << ((key >> 22) & 63) | 1 << high


@inlined
def passes(key: int, sieve: Integers) -> bool:
    return not _bits(key) & ~sieve[cell_of(key, sieve)]


@inlined
def spliced_key(inserted: Narrow, entry: int, matrix: Integers) -> int:
    """The scrambled fingerprint of one insertion into the word that has this matrix."""
    trace = 0
    for k in range(9):
        trace += inserted[k, unsigned(entry)] * matrix[k]
    return scramble(trace)


@inlined
def product_key(left: Integers, right: Integers) -> int:
    trace = 0
    for k in range(9):
        trace += left[k] * right[3 * (k % 3) + k // 3]
    return scramble(trace)


@inlined
def prefetch_sifting(
    inserted: Narrow, first: int, last: int, matrix: Integers, sieve: Integers, traces: Narrow
) -> None:
    """Start to fetch the cells of the sieve that `sift` will read first."""
    if len(sieve) > _CACHED:
        dot_lanes(inserted, first, matrix, traces, integer(0))
        for i in range(min(last - first, LANES)):
            prefetch(sieve, integer(cell_of(scramble(integer(traces[i])), sieve)))


@inlined
def sift(
    inserted: Narrow,
    first: int,
    last: int,
    matrix: Integers,
    sieve: Integers,
    traces: Narrow,
    out: Integers,
) -> int:
    """Count the insertions from `first` to `last` that pass, and write their keys and entries."""
    keys, entries, cells = out[0], out[1], out[2]
    for i in range(0, last - first, LANES):
        dot_lanes(inserted, first + i, matrix, traces, i)
    for i in range(last - first if len(sieve) > _CACHED else 0):
        prefetch(sieve, integer(cell_of(scramble(integer(traces[i])), sieve)))
    # In a loop of their own the cache misses overlap: no store waits for one to learn its place.
    for i in range(last - first):
        cells[i] = sieve[cell_of(scramble(integer(traces[i])), sieve)]
    for i in range(last - first):
        cells[i] = _bits(scramble(integer(traces[i]))) & ~cells[i]
    count = 0
    for i in range(last - first):
        if not cells[i]:
            keys[unsigned(count)] = scramble(integer(traces[i]))
            entries[unsigned(count)] = first + i
            count += 1
    return count


def image_matrices(lattice: Lattice, which: int) -> NDArray[Any]:
    """The matrices [letter, 9, lane] of each letter's images, up to their signs, in whole lanes.

    Reversal needs no second pass over the word: transposing every matrix reverses the product.
    """
    plain = letter_matrices()[:, 0, which].reshape(-1, 3, 3)
    table = np.zeros((_LETTERS, 3, 3, 2, len(lattice.point_group)), np.int64)
    for g, symmetry in enumerate(lattice.point_group):
        for step, image in enumerate(symmetry):
            table[step, :, :, 0, g], table[step, :, :, 1, g] = plain[image], plain[image ^ 1].T
        for axis, image in enumerate(symmetry[::2]):
            field = plain[ELECTRIC + image // 2]
            if image & 1:
                field = plain[image] @ field @ plain[image ^ 1]
            table[ELECTRIC + axis, :, :, 0, g], table[ELECTRIC + axis, :, :, 1, g] = field, field.T
    images = table.reshape(_LETTERS, 9, -1).astype(np.int64 if which else np.int32)
    return np.pad(images, ((0, 0), (0, 0), (0, -images.shape[2] % LANES)))


@compiled
def _image_traces(
    words: Words, images: NDArray[np.integer], prefixes: NDArray[np.integer], traces: Integers
) -> None:
    """Neighbouring words often begin alike, so the products of their prefixes are kept."""
    previous = words.letters[:0]
    for w in range(len(traces)):
        word = words.letters[words.starts[w] : words.starts[w + 1]]
        shared = 0
        while shared < min(len(word), len(previous)) and word[shared] == previous[shared]:
            shared += 1
        for n in range(shared, len(word)):
            old, new, letter = prefixes[n], prefixes[n + 1], images[word[n]]
            for lane in range(0, images.shape[2], LANES):
                multiply_lanes(old, letter, new, lane)
        matrices = prefixes[len(word)]
        for g in range(traces.shape[1]):
            traces[w, g] = matrices[0, g] + matrices[4, g] + matrices[8, g]
        previous = word


@compiled
def _mark(traces: Integers, sieve: Integers) -> None:
    for i in range(len(traces)):
        ahead = traces[min(i + AHEAD, len(traces) - 1)]
        prefetch(sieve, integer(cell_of(scramble(ahead), sieve)))
        key = scramble(traces[i])
        sieve[cell_of(key, sieve)] |= _bits(key)


def open_sieve() -> Integers:
    """The sieve that every word passes."""
    return np.full(1, -1, np.int64)


def image_traces(
    words: Words, lattice: Lattice, which: int = 0
) -> Iterator[tuple[range, Integers]]:
    """The traces [word, symmetry] of these loops' images in one set, a stretch at a time."""
    images = image_matrices(lattice, which)
    symmetries, longest = 2 * len(lattice.point_group), int(np.diff(words.starts).max())

    def traces_of(rows: range) -> tuple[range, Integers]:
        prefixes = np.zeros((longest + 1, *images.shape[1:]), images.dtype)
        prefixes[0, ::4] = 1
        traces = np.empty((len(rows), symmetries), np.int64)
        _image_traces(words.span(rows), images, prefixes, traces)
        return rows, traces

    return in_parallel(traces_of, spans(0, words.size, _IMAGES_PER_JOB // symmetries))


def table_size(words: int, lattice: Lattice, cells_per_image: float) -> int:
    """The number of cells, a power of two, in a table of all images of so many loops."""
    cells = int(words * 2 * len(lattice.point_group) * cells_per_image)
    return 1 << min(cells + 4096, 2**29).bit_length()


def sieve_cells(words: int, lattice: Lattice) -> int:
    return min(table_size(words, lattice, _BITS_PER_IMAGE / 64), _LARGEST_SIEVE)


def sieve_of(words: Words, lattice: Lattice) -> Integers:
    """The sieve that every symmetry image of these loops passes, and few other words."""
    if lattice.dimension == 1:
        return open_sieve()  # Gauss's law identifies words whose fingerprints differ.
    sieve = np.zeros(sieve_cells(words.size, lattice), np.int64)
    for _, traces in image_traces(words, lattice):
        _mark(traces.ravel(), sieve)
    return sieve
