"""Commutators of gauge words with gauge generators: the compiler's hot loop.

A *context* is what is left of a word when it is opened at one place. Every insertion that
belongs there is tried against the sieve by fingerprint. One that passes is looked up by both
fingerprints in the atlas. Where there is none, a memo is tried, and only on a miss is the word
built, canonicalised and looked up.
"""

from typing import NamedTuple

import numpy as np

from csva.commutators.lookup import FACTORIZE, ONE, Dictionary, look_up, look_up_whole
from csva.commutators.splices import (
    AT_FIELD,
    AT_STEP,
    CUTS,
    ORDERING,
    OWNER,
    SPECTATOR,
    WEIGHT,
    Splices,
    cut_key,
)
from csva.commutators.tally import OVERFLOW, Tally, add_term, close_row
from csva.compiled import compiled, inlined, integer, internal, unsigned
from csva.words.alphabet import ELECTRIC
from csva.words.atlas import home_of, reference_in
from csva.words.canonical import JOINED, new_desk
from csva.words.fingerprints import (
    multiply_both,
    open_sieve,
    passes,
    product,
    scramble,
    sift,
    spliced_key,
)
from csva.words.lexicon import Words
from csva.words.walks import ROOM, Integers, Letters, advance, append, link_cut, walk

_MEMO = 1 << 16
_ROLLING, _OPENED, _OTHER = range(3)


class Bench(NamedTuple):
    """One thread's scratch space."""

    desk: Letters
    paths: Letters
    """The row's word written out twice, and a context that is pieced together."""
    matrices: Integers
    survivors: Integers
    memo: Integers
    """[slot, 4]: the two fingerprints of a word, and its two references."""
    open_sieve: Integers
    atlas: Integers
    """Shared by all threads."""

    @classmethod
    def for_table(cls, splices: Splices, atlas: Integers) -> "Bench":
        widest = int(np.diff(splices.slots).max())
        return cls(
            new_desk(),
            np.zeros((2, 2 * ROOM), np.uint8),
            np.zeros((3, 2, 9), np.int64),
            np.zeros((3, widest + 1), np.int64),
            np.zeros((_MEMO, 4), np.int64),
            open_sieve(),
            atlas,
        )


@inlined
def _resolve(
    key: int,
    entry: int,
    context: Letters,
    r: Integers,
    splices: Splices,
    dictionary: Dictionary,
    bench: Bench,
) -> tuple[int, int]:
    """The references of the word made of one insertion and a context whose matrices are r."""
    check = 0
    for k in range(9):
        check += splices.confirming[unsigned(entry), k] * r[1, k]
    if len(bench.atlas):
        reference = reference_in(bench.atlas, key, scramble(check))
        if reference or dictionary.policy != FACTORIZE:
            return reference, ONE
    memo = bench.memo[unsigned((key >> 40) & (_MEMO - 1))]
    if memo[0] != key or memo[1] != check:
        joined = bench.desk[JOINED]
        inserted = splices.letters[splices.starts[entry] : splices.starts[entry + 1]]
        length = append(joined, append(joined, integer(0), inserted), context)
        memo[0], memo[1] = key, check
        memo[2], memo[3] = look_up(joined[:length], dictionary, bench.desk)
    return memo[2], memo[3]


@internal
def _splice(
    slot: int,
    context: Letters,
    r: Integers,
    factor: int,
    splices: Splices,
    dictionary: Dictionary,
    sieve: Integers,
    bench: Bench,
    tally: Tally,
) -> None:
    """Add every insertion of a slot into a context, times the reference `factor`."""
    linear, found = slot < ORDERING, bench.survivors
    if linear and dictionary.policy == FACTORIZE:
        sieve = bench.open_sieve
    count = sift(splices.scanned, splices.slots[slot], splices.slots[slot + 1], r[0], sieve, found)
    for i in range(count if len(bench.atlas) else 0):
        # Touched together, the cells' cache misses overlap.
        found[2, i] = bench.atlas[home_of(found[0, i], bench.atlas), 0]
    for i in range(count):
        first, second = _resolve(found[0, i], found[1, i], context, r, splices, dictionary, bench)
        term = splices.terms[found[1, i]]
        if linear or second == ONE:
            add_term(tally, term[OWNER], term[WEIGHT], first, second * term[SPECTATOR], factor)


@inlined
def _linear_terms(
    n: int, splices: Splices, dictionary: Dictionary, sieve: Integers, bench: Bench, tally: Tally
) -> None:
    twice, rolling, opened = bench.paths[0], bench.matrices[_ROLLING], bench.matrices[_OPENED]
    product(twice[:n], splices.alphabet, rolling)
    for i in range(n):
        letter = twice[i]
        multiply_both(splices.alphabet[letter, 1], rolling, opened)
        if letter >= ELECTRIC:
            slot, context, r, sign = AT_FIELD + letter - ELECTRIC, twice[i + 1 : i + n], opened, 1
        elif letter & 1:
            multiply_both(opened, splices.alphabet[letter, 0], rolling)
            slot, context, r, sign = AT_STEP + letter // 2, twice[i + 1 : i + 1 + n], rolling, -1
        else:
            slot, context, r, sign = AT_STEP + letter // 2, twice[i : i + n], rolling, 1
        _splice(slot, context, r, sign * ONE, splices, dictionary, sieve, bench, tally)
        if sign > 0:
            multiply_both(opened, splices.alphabet[letter, 0], rolling)


@inlined
def _cuts_in_word(
    rest: Letters,
    at: int,
    slot: int,
    splices: Splices,
    dictionary: Dictionary,
    sieve: Integers,
    bench: Bench,
    tally: Tally,
) -> None:
    """The field at rest[at] cuts a loop off the word; the insertion goes into what remains."""
    periods, context, r = dictionary.geometry.periods, bench.paths[1], bench.matrices[_OPENED]
    site = integer(0)
    link = walk(site, rest[:at], periods)
    for i, letter in enumerate(rest):
        following = advance(site, letter, periods)
        cut = link_cut(i, letter, site, following, rest[at] - ELECTRIC, link)
        site = following
        if cut < 0:
            continue
        piece = rest[cut:at] if cut <= at else rest[at + 1 : cut]
        factor = look_up_whole(piece, dictionary, bench.desk) * (1 - 2 * (letter & 1))
        if factor:
            length = append(context, integer(0), rest[: min(cut, at)])
            length = append(context, length, rest[max(cut, at + 1) :])
            product(context[:length], splices.alphabet, r)
            _splice(slot, context[:length], r, factor, splices, dictionary, sieve, bench, tally)


@inlined
def _cuts_in_insertion(
    rest: Letters,
    at: int,
    axis: int,
    splices: Splices,
    dictionary: Dictionary,
    sieve: Integers,
    bench: Bench,
    tally: Tally,
) -> None:
    """The field at rest[at] cuts the inserted loop; each half closes one side of the word."""
    going, returning = rest[:at], rest[at + 1 :]
    wanted = cut_key(
        walk(integer(0), going, dictionary.geometry.periods), axis, rest[at] - ELECTRIC
    )
    low, high = 0, len(splices.cut_keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if splices.cut_keys[middle] < wanted else (low, middle)
    if splices.cut_keys[low] != wanted:
        return
    r, other, found = bench.matrices[_OPENED], bench.matrices[_OTHER], bench.survivors
    product(returning, splices.alphabet, r)
    product(going, splices.alphabet, other)
    first, last = splices.slots[CUTS + low], splices.slots[CUTS + low + 1]
    for i in range(sift(splices.scanned, first, last, r[0], sieve, found)):
        entry, partner = found[1, i], found[1, i] + splices.partner
        key = spliced_key(splices.scanned, partner, other[0])
        if passes(key, sieve):
            a, a_split = _resolve(found[0, i], entry, returning, r, splices, dictionary, bench)
            b, b_split = _resolve(key, partner, going, other, splices, dictionary, bench)
            term = splices.terms[entry]
            if a_split == ONE and b_split == ONE:
                add_term(tally, term[OWNER], term[WEIGHT], a, b, term[SPECTATOR])


@compiled
def commute_loops(
    rows: Words,
    splices: Splices,
    dictionary: Dictionary,
    sieve: Integers,
    bench: Bench,
    tally: Tally,
) -> None:
    """Tally [word, generator] for each row and each generator."""
    twice = bench.paths[0]
    for row in range(len(rows.starts) - 1):
        word = rows.letters[rows.starts[row] : rows.starts[row + 1]]
        n, first, second = len(word), -1, -1
        for i in range(n):
            twice[i] = twice[n + i] = word[i]
            if word[i] >= ELECTRIC:
                first, second = i, first
        _linear_terms(n, splices, dictionary, sieve, bench, tally)
        for _ in range(2 if second >= 0 else 0):
            rest, at = twice[first + 1 : first + n], (second - first - 1) % n
            axis = word[first] - ELECTRIC
            _cuts_in_word(rest, at, ORDERING + axis, splices, dictionary, sieve, bench, tally)
            _cuts_in_insertion(rest, at, axis, splices, dictionary, sieve, bench, tally)
            first, second = second, first
        close_row(tally, row)
        if tally.marks[OVERFLOW]:
            return
