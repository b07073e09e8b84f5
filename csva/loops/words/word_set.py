"""A numbered set of words: their letters end to end, with an open-addressing hash table."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.compiled import compiled, inlined, integer, internal, unsigned
from csva.loops.words.canonical import CANONICAL, canonicalize, new_scratch
from csva.loops.words.instructions import AHEAD, eight_letters, prefetch, put_eight
from csva.loops.words.walks import Geometry, Integers, Letters, append, is_field
from csva.theory.alphabet import Word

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

    def begins_with(self, other: "Words") -> bool:
        """Whether the first words are those others, at the same places among the letters."""
        end = other.starts[-1]
        same_starts = np.array_equal(self.starts[: len(other.starts)], other.starts)
        return same_starts and np.array_equal(self.letters[:end], other.letters[:end])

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


class WordSet(NamedTuple):
    """Words with room to grow. A slot holds a word's number plus one, or 0 if it is free."""

    letters: Letters
    starts: Integers
    slots: NDArray[np.uint32]
    filled: Integers
    """[number of words, 1 if a word has been refused for lack of room]."""

    @classmethod
    def empty(cls, words: int, letters: int) -> "WordSet":
        slots = np.zeros(1 << (3 * words // 2 + 1).bit_length(), np.uint32)
        starts = np.zeros(words + 1, np.int64)
        return cls(np.zeros(letters, np.uint8), starts, slots, np.zeros(2, np.int64))

    @classmethod
    def of(cls, words: Words) -> "WordSet":
        return cls.empty(words.size, int(words.starts[-1] - words.starts[0])).extended(words)

    @property
    def size(self) -> int:
        return int(self.filled[0])

    @property
    def overflowed(self) -> bool:
        return bool(self.filled[1])

    @property
    def words(self) -> Words:
        return Words(self.letters, self.starts[: self.size + 1])

    def extended(self, more: Words, numbers: Integers | None = None) -> "WordSet":
        """The set with the new ones among these words added. It grows in place while there is room.

        `numbers`, if given, receives the number of each of these words.
        """
        words = self.size + more.size
        letters = int(self.starts[self.size] + more.starts[-1] - more.starts[0])
        word_set = self
        if words >= len(self.starts) or letters > len(self.letters):
            word_set = WordSet.empty(3 * words // 2, 3 * letters // 2)
            _enter_all(word_set, self.words, np.empty(self.size, np.int64))
        _enter_all(word_set, more, np.empty(more.size, np.int64) if numbers is None else numbers)
        return word_set


def canonical_forms(words: Words, geometry: Geometry) -> tuple[Integers, Words]:
    """The sign and the canonical form of each word, which must have no backtracks."""
    signs = np.zeros(words.size, np.int64)
    room = int(words.starts[-1] - words.starts[0]) + 4 * words.size
    forms = Words(np.zeros(room, np.uint8), np.zeros(words.size + 1, np.int64))
    _canonicalize_all(words, geometry, new_scratch(), signs, forms)
    return signs, forms


def without_fields(words: Words) -> Words:
    """The path of each word, less the backtracks that fetched its fields."""
    room = int(words.starts[-1] - words.starts[0])
    bare = Words(np.zeros(room, np.uint8), np.zeros(words.size + 1, np.int64))
    _drop_fields(words, bare)
    return bare


def numbers_of(words: Words, word_set: WordSet) -> Integers:
    """Each word's number, or -1."""
    numbers = np.empty(words.size, np.int64)
    _find_all(word_set, words, numbers)
    return numbers


@inlined
def _mixed(number: int) -> int:
    number = (number ^ (number >> 32) & 0xFFFFFFFF) * GOLDEN
    return (number ^ (number >> 32) & 0xFFFFFFFF) * GOLDEN


@inlined
def digests_of(word: Letters) -> tuple[int, int]:
    """A word's two digests: one spreads words over a table, and one tells apart those in a slot.

    Letters are read eight at a time, and the last eight may overlap.
    """
    n = len(word)
    spread, tag, last = n * GOLDEN, _mixed(n + 1), 0
    if n < 8:
        for letter in word:
            last = last << 8 | integer(letter)
    else:
        for i in range(0, n - 8, 8):
            spread = (spread ^ eight_letters(word, i)) * GOLDEN
            tag = _mixed(tag ^ eight_letters(word, i))
            spread ^= spread >> 29
        last = eight_letters(word, n - 8)
    return _mixed(spread ^ last) >> 30, tag ^ last


@inlined
def _home(word_set: WordSet, word: Letters) -> int:
    """The first slot to try."""
    return digests_of(word)[0] & (len(word_set.slots) - 1)


@inlined
def _stands_at(word: Letters, letters: Letters, start: int) -> bool:
    n, differences = len(word), 0
    if n < 8:
        for i in range(n):
            differences |= integer(letters[start + i] ^ word[i])
        return not differences
    for i in range(0, n - 8, 8):
        differences |= eight_letters(letters, start + i) ^ eight_letters(word, i)
    return not differences | eight_letters(letters, start + n - 8) ^ eight_letters(word, n - 8)


@inlined
def _probe(word_set: WordSet, word: Letters) -> int:
    """The slot that holds this word, or else the free one where it belongs."""
    slot = _home(word_set, word)
    while word_set.slots[slot]:
        index = word_set.slots[slot] - 1
        start = word_set.starts[index]
        if word_set.starts[index + 1] - start == len(word):
            if _stands_at(word, word_set.letters, start):
                break
        slot = (slot + 1) & (len(word_set.slots) - 1)
    return slot


@inlined
def _prefetch_slot(word_set: WordSet, words: Words, i: int) -> None:
    if i + 1 < len(words.starts):
        word = words.letters[words.starts[i] : words.starts[i + 1]]
        prefetch(word_set.slots, _home(word_set, word))


@internal
def find(word_set: WordSet, word: Letters) -> int:
    """The word's number, or -1."""
    return integer(word_set.slots[_probe(word_set, word)]) - 1


@inlined
def push(word_set: WordSet, word: Letters) -> int:
    """Add a word to the letters alone, and return its number. -1 if there is no room."""
    index = word_set.filled[0]
    start = word_set.starts[index]
    if index + 1 >= len(word_set.starts) or start + len(word) > len(word_set.letters):
        word_set.filled[1] = 1
        return -1
    if len(word) < 8:
        for i in range(len(word)):
            word_set.letters[unsigned(start + i)] = word[i]
    else:
        for i in range(0, len(word), 8):
            at = min(i, len(word) - 8)
            put_eight(word_set.letters, start + at, eight_letters(word, at))
    word_set.starts[index + 1], word_set.filled[0] = start + len(word), index + 1
    return index


@internal
def enter(word_set: WordSet, word: Letters) -> int:
    """The word's number, after adding it if it is new. -1 if there is no room."""
    slot = _probe(word_set, word)
    if word_set.slots[slot]:
        return integer(word_set.slots[slot]) - 1
    index = push(word_set, word)
    word_set.slots[slot] = index + 1
    return index


@compiled
def _enter_all(word_set: WordSet, words: Words, numbers: Integers) -> None:
    for i in range(len(numbers)):
        _prefetch_slot(word_set, words, i + AHEAD)
        numbers[i] = enter(word_set, words.letters[words.starts[i] : words.starts[i + 1]])


@compiled
def _find_all(word_set: WordSet, words: Words, numbers: Integers) -> None:
    for i in range(len(numbers)):
        _prefetch_slot(word_set, words, i + AHEAD)
        numbers[i] = find(word_set, words.letters[words.starts[i] : words.starts[i + 1]])


@compiled
def _copy_words(source: Words, indices: Integers, target: Words) -> None:
    for i, index in enumerate(indices):
        for k in range(target.starts[i + 1] - target.starts[i]):
            target.letters[target.starts[i] + k] = source.letters[source.starts[index] + k]


@compiled
def _drop_fields(words: Words, bare: Words) -> None:
    for i in range(len(words.starts) - 1):
        path, length = bare.letters[bare.starts[i] :], integer(0)
        for k in range(words.starts[i], words.starts[i + 1]):
            if not is_field(words.letters[k]):
                length = append(path, length, words.letters[k : k + 1])
        bare.starts[i + 1] = bare.starts[i] + length


@compiled
def _sum_weights(words: Words, table: Integers, totals: Integers) -> None:
    for i in range(len(totals)):
        for letter in words.letters[words.starts[i] : words.starts[i + 1]]:
            totals[i] += table[letter]


@compiled
def _canonicalize_all(
    words: Words, geometry: Geometry, scratch: Letters, signs: Integers, forms: Words
) -> None:
    for i in range(len(signs)):
        word = words.letters[words.starts[i] : words.starts[i + 1]]
        length, signs[i] = canonicalize(word, geometry, scratch)
        forms.starts[i + 1] = forms.starts[i] + length
        for k in range(length):
            forms.letters[forms.starts[i] + k] = scratch[CANONICAL, k]
