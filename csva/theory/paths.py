"""Operations on single words, in plain Python, for the few that define generators and energies."""

from collections.abc import Iterator

from csva.theory.alphabet import ELECTRIC, MARKER, Word
from csva.theory.lattice import Lattice, Symmetry

_BACKWARD = bytes(letter ^ 1 if letter < ELECTRIC else letter for letter in range(256))


def is_bilinear(word: Word) -> bool:
    return bool(word) and word[0] >= MARKER


def steps(word: Word) -> Word:
    """The path alone, without electric fields or a marker."""
    return bytes(letter for letter in word if letter < ELECTRIC)


def fields_in_line(axis: int) -> Word:
    """E U E U†."""
    return field(axis) + bytes([2 * axis]) + field(axis) + bytes([2 * axis + 1])


def fields(word: Word) -> int:
    """The number of electric fields."""
    return sum(ELECTRIC <= letter < MARKER for letter in word)


def field(axis: int) -> Word:
    return bytes([ELECTRIC + axis])


def field_axis(letter: int) -> int:
    return letter - ELECTRIC


def reverse(word: Word) -> Word:
    """The same path walked the other way. A marker stays in front."""
    head = int(is_bilinear(word))
    return word[:head] + word[head:][::-1].translate(_BACKWARD)


def without_backtracks(word: Word) -> Word:
    kept = bytearray()
    for letter in word:
        if kept and letter < ELECTRIC and kept[-1] == letter ^ 1:
            kept.pop()
        else:
            kept.append(letter)
    return bytes(kept)


def rotate(word: Word, start: int) -> Word:
    return word[start:] + word[:start]


def spellings(word: Word) -> list[Word]:
    """Every cyclic shift of a loop. A bilinear has one spelling."""
    return [word] if is_bilinear(word) or not word else [rotate(word, i) for i in range(len(word))]


def cyclic_form(word: Word) -> Word:
    """One spelling for all those that differ by backtracks or a cyclic shift."""
    word = without_backtracks(word)
    while len(word) > 1 and word[0] < ELECTRIC and word[0] == word[-1] ^ 1:
        word = word[1:-1]
    return min(spellings(word))


def way_to_cyclic_form(word: Word) -> Word:
    """The path from a word's start to that of its `cyclic_form`."""
    word, form = without_backtracks(word), cyclic_form(word)
    tail = (len(word) - len(form)) // 2
    return word[: tail + (2 * word[tail : len(word) - tail]).index(form)]


def transform(word: Word, symmetry: Symmetry) -> Word:
    """The image of a word that has no electric field."""
    return word.translate(bytes(symmetry) + bytes(range(len(symmetry), 256)))


def images(word: Word, lattice: Lattice) -> list[Word]:
    """The distinct images of a field-free word under the point group and charge conjugation."""
    turned = (transform(w, g) for w in (word, reverse(word)) for g in lattice.point_group)
    return list(dict.fromkeys(cyclic_form(image) for image in turned))


def image_count(loop: Word, lattice: Lattice) -> int:
    """`len(images(loop, lattice))`, without spelling them."""
    shifts, sides = loop + loop, (loop, reverse(loop))
    fixed = sum(transform(side, g) in shifts for side in sides for g in lattice.point_group)
    return 2 * len(lattice.point_group) // fixed


def displacement(word: Word, dimension: int) -> tuple[int, ...]:
    return tuple(word.count(2 * axis) - word.count(2 * axis + 1) for axis in range(dimension))


def is_closed(word: Word, lattice: Lattice) -> bool:
    return not any(lattice.wrap(displacement(word, lattice.dimension)))


def traversals(word: Word) -> Iterator[tuple[int, int, int]]:
    """(axis, sign, cut) for each step: where the field on its link acts, and with which sign.

    E acts from a link's near end: before a forward step, and after a backward one with a minus.
    """
    for position, letter in enumerate(word):
        if letter < ELECTRIC:
            yield letter >> 1, 1 - 2 * (letter & 1), position + (letter & 1)
