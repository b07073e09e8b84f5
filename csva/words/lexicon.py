"""A numbered set of words: their letters end to end, with an open-addressing hash table."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.compiled import compiled, inlined, integer, internal
from csva.words.alphabet import Word
from csva.words.canonical import CANONICAL, canonicalize, new_desk
from csva.words.walks import Geometry, Integers, Letters

GOLDEN = -0x61C8864680B583EB


class Words(NamedTuple):
    """Word i is letters[starts[i]:starts[i + 1]]."""

    letters: Letters
    starts: Integers

    @classmethod
    def of(cls, words: Iterable[Word]) -> "Words":
        listed = list(words)
        starts = np.cumsum([0, *map(len, listed)], dtype=np.int64)
        return cls(np.frombuffer(bytearray(b"".join(listed)), np.uint8), starts)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def word(self, index: int) -> Word:
        return self.letters[self.starts[index] : self.starts[index + 1]].tobytes()

    def each(self) -> Iterator[Word]:
        return map(self.word, range(self.size))

    def span(self, rows: range) -> "Words":
        """Consecutive words, sharing these letters."""
        return Words(self.letters, self.starts[rows.start : rows.stop + 1])

    def take(self, indices: NDArray[np.integer]) -> "Words":
        """A compact copy of the chosen words."""
        starts = np.zeros(len(indices) + 1, np.int64)
        np.cumsum(self.starts[indices + 1] - self.starts[indices], out=starts[1:])
        taken = Words(np.empty(starts[-1], np.uint8), starts)
        _copy_words(self, indices.astype(np.int64), taken)
        return taken

    def total(self, weights: dict[int, int]) -> Integers:
        """For each word, the sum over its letters of their weights (0 where none is given)."""
        table = np.array([weights.get(letter, 0) for letter in range(256)], np.int64)
        totals = np.zeros(self.size, np.int64)
        _sum_weights(self, table, totals)
        return totals


class Lexicon(NamedTuple):
    """Words with room to grow. A slot holds a word's number plus one, or 0 if it is free."""

    letters: Letters
    starts: Integers
    slots: NDArray[np.uint32]
    filled: Integers
    """[number of words, 1 if a word has been refused for lack of room]."""

    @classmethod
    def empty(cls, words: int, letters: int) -> "Lexicon":
        slots = np.zeros(1 << (3 * words // 2 + 1).bit_length(), np.uint32)
        starts = np.zeros(words + 1, np.int64)
        return cls(np.zeros(letters, np.uint8), starts, slots, np.zeros(2, np.int64))

    @classmethod
    def of(cls, words: Words) -> "Lexicon":
        return cls.empty(words.size, int(words.starts[-1] - words.starts[0])).extended(words)

    @property
    def size(self) -> int:
        return int(self.filled[0])

    @property
    def words(self) -> Words:
        return Words(self.letters, self.starts[: self.size + 1])

    def extended(self, more: Words, numbers: Integers | None = None) -> "Lexicon":
        """With the new ones among these words too. It grows in place while there is room.

        `numbers`, if given, receives the number of each of these words.
        """
        words = self.size + more.size
        letters = int(self.starts[self.size] + more.starts[-1] - more.starts[0])
        lexicon = self
        if words >= len(self.starts) or letters > len(self.letters):
            lexicon = Lexicon.empty(3 * words // 2, 3 * letters // 2)
            _enter_all(lexicon, self.words, np.empty(self.size, np.int64))
        _enter_all(lexicon, more, np.empty(more.size, np.int64) if numbers is None else numbers)
        return lexicon


def canonical_forms(words: Words, geometry: Geometry) -> tuple[Integers, Words]:
    """The sign and the canonical form of each word, which must have no backtracks."""
    signs = np.zeros(words.size, np.int64)
    room = int(words.starts[-1] - words.starts[0]) + 4 * words.size
    forms = Words(np.zeros(room, np.uint8), np.zeros(words.size + 1, np.int64))
    _canonicalize_all(words, geometry, new_desk(), signs, forms)
    return signs, forms


def numbers_of(words: Words, lexicon: Lexicon) -> Integers:
    """Each word's number, or -1."""
    numbers = np.empty(words.size, np.int64)
    _find_all(lexicon, words, numbers)
    return numbers


@inlined
def _probe(lexicon: Lexicon, word: Letters) -> int:
    """The slot that holds this word, or else the free one where it belongs."""
    digest = 0
    for letter in word:
        digest = digest * 1000003 + letter + 1
    mask = len(lexicon.slots) - 1
    slot = (((digest ^ (digest >> 32)) * GOLDEN) >> 30) & mask
    while lexicon.slots[slot]:
        index = lexicon.slots[slot] - 1
        start = lexicon.starts[index]
        if lexicon.starts[index + 1] - start == len(word):
            held, differences = lexicon.letters[start:], 0
            for i in range(len(word)):
                differences += held[i] != word[i]
            if not differences:
                break
        slot = (slot + 1) & mask
    return slot


@internal
def find(lexicon: Lexicon, word: Letters) -> int:
    """The word's number, or -1."""
    return integer(lexicon.slots[_probe(lexicon, word)]) - 1


@internal
def enter(lexicon: Lexicon, word: Letters) -> int:
    """The word's number, after adding it if it is new. -1 if there is no room."""
    slot = _probe(lexicon, word)
    if lexicon.slots[slot]:
        return integer(lexicon.slots[slot]) - 1
    index = lexicon.filled[0]
    start = lexicon.starts[index]
    if index + 1 >= len(lexicon.starts) or start + len(word) > len(lexicon.letters):
        lexicon.filled[1] = 1
        return -1
    for i in range(len(word)):
        lexicon.letters[start + i] = word[i]
    lexicon.starts[index + 1] = start + len(word)
    lexicon.slots[slot] = lexicon.filled[0] = index + 1
    return index


@compiled
def _enter_all(lexicon: Lexicon, words: Words, numbers: Integers) -> None:
    for i in range(len(numbers)):
        numbers[i] = enter(lexicon, words.letters[words.starts[i] : words.starts[i + 1]])


@compiled
def _find_all(lexicon: Lexicon, words: Words, numbers: Integers) -> None:
    for i in range(len(numbers)):
        numbers[i] = find(lexicon, words.letters[words.starts[i] : words.starts[i + 1]])


@compiled
def _copy_words(source: Words, indices: Integers, target: Words) -> None:
    for i, index in enumerate(indices):
        for k in range(target.starts[i + 1] - target.starts[i]):
            target.letters[target.starts[i] + k] = source.letters[source.starts[index] + k]


@compiled
def _sum_weights(words: Words, table: Integers, totals: Integers) -> None:
    for i in range(len(totals)):
        for letter in words.letters[words.starts[i] : words.starts[i + 1]]:
            totals[i] += table[letter]


@compiled
def _canonicalize_all(
    words: Words, geometry: Geometry, desk: Letters, signs: Integers, forms: Words
) -> None:
    for i in range(len(signs)):
        word = words.letters[words.starts[i] : words.starts[i + 1]]
        length, signs[i] = canonicalize(word, geometry, desk)
        forms.starts[i + 1] = forms.starts[i] + length
        for k in range(length):
            forms.letters[forms.starts[i] + k] = desk[CANONICAL, k]
