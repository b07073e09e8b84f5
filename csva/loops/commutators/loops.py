"""Commutators of gauge words with gauge generators: the compiler's hot loop.

A *context* is what is left of a word when it is opened at one place. Every insertion that
belongs there is tried against the sieve by fingerprint. One that passes is looked up by both
fingerprints in the image table. Where there is none, a memo is tried, and only on a miss is the
word built, canonicalised and looked up.
"""

from typing import NamedTuple

import numpy as np

from csva.loops.commutators.crossings import Screen
from csva.loops.commutators.lookup import (
    FACTORIZE,
    ONE,
    TRACE,
    KeptWords,
    look_up,
    look_up_whole,
)
from csva.loops.commutators.splices import (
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
from csva.loops.commutators.terms import OVERFLOW, TermSum, act_at, add_term, close_row
from csva.loops.compiled import compiled, inlined, integer, merged, unsigned
from csva.loops.words.canonical import JOINED, new_scratch
from csva.loops.words.fingerprints import (
    Narrow,
    multiply_both,
    open_sieve,
    passes,
    prefetch_sifting,
    product,
    sift,
    spliced_key,
)
from csva.loops.words.image_table import prefetch_cell, reference_in
from csva.loops.words.instructions import LANES
from csva.loops.words.walks import ROOM, Integers, Letters, advance, append, link_cut, walk
from csva.loops.words.word_set import Words
from csva.theory.alphabet import ELECTRIC

_MEMO = 1 << 16
_OPENED, _OTHER = range(2)


class Workspace(NamedTuple):
    """One thread's scratch space."""

    scratch: Letters
    paths: Letters
    """The row's word written out twice, and a context that is pieced together."""
    matrices: Integers
    """[2i, set, 9] is the row's word started at letter i, and [2i + 1] the same without it."""
    traces: Narrow
    survivors: Integers
    memo: Integers
    """[slot, 4]: the two fingerprints of a word, and its two references."""
    screen: Screen | None
    open_sieve: Integers
    image_table: Integers
    """Shared by all threads."""

    @classmethod
    def for_table(
        cls, splices: Splices, screen: Screen | None, image_table: Integers
    ) -> "Workspace":
        widest = int(np.diff(splices.slots).max())
        return cls(
            new_scratch(),
            np.zeros((2, 2 * ROOM), np.uint8),
            np.zeros((2 * ROOM + 1, 2, 9), np.int64),
            np.zeros(widest + LANES, np.int32),
            np.zeros((3, widest + 1), np.int64),
            np.zeros((_MEMO, 4), np.int64),
            screen,
            open_sieve(),
            image_table,
        )


@inlined
def _resolve(
    key: int,
    entry: int,
    context: Letters,
    opened: Integers,
    splices: Splices,
    kept_words: KeptWords,
    workspace: Workspace,
) -> tuple[int, int]:
    """The references of the word made of one insertion and a context with these matrices."""
    check = 0
    for k in range(9):
        check += splices.confirming[unsigned(entry), k] * opened[1, k]
    if len(workspace.image_table):
        reference = reference_in(workspace.image_table, key, integer(check))
        if reference or kept_words.policy != FACTORIZE:
            return reference, ONE
    memo = workspace.memo[unsigned((key >> 40) & (_MEMO - 1))]
    if memo[0] != key or memo[1] != check or kept_words.policy == TRACE:
        joined = workspace.scratch[JOINED]
        inserted = splices.letters[splices.starts[entry] : splices.starts[entry + 1]]
        length = append(joined, append(joined, integer(0), inserted), context)
        memo[0], memo[1] = key, check
        memo[2], memo[3] = look_up(joined[:length], kept_words, workspace.scratch, workspace.screen)
    return memo[2], memo[3]


@inlined
def _splice(
    slot: int,
    context: Letters,
    opened: Integers,
    factor: int,
    splices: Splices,
    kept_words: KeptWords,
    sieve: Integers,
    workspace: Workspace,
    term_sum: TermSum,
) -> None:
    """Add every insertion of a slot into a context, times the reference `factor`."""
    linear, survivors = slot < ORDERING, workspace.survivors
    if linear and kept_words.policy == FACTORIZE:
        sieve = workspace.open_sieve
    begin, end = splices.slots[slot], splices.slots[slot + 1]
    count = sift(splices.scanned, begin, end, opened[0], sieve, workspace.traces, survivors)
    for i in range(count if len(workspace.image_table) else 0):
        prefetch_cell(survivors[0, i], workspace.image_table)
    for i in range(count):
        first, second = _resolve(
            survivors[0, i], survivors[1, i], context, opened, splices, kept_words, workspace
        )
        term = splices.terms[survivors[1, i]]
        if linear or second == ONE:
            add_term(term_sum, term[OWNER], term[WEIGHT], first, second * term[SPECTATOR], factor)


@inlined
def _opening(letter: int) -> tuple[int, int]:
    """The slot of what is spliced at a letter, and where the word is opened for it.

    That is 0 before a forward step, 1 in place of a field, and 2 after a backward step.
    """
    if letter >= ELECTRIC:
        return AT_FIELD + letter - ELECTRIC, 1
    return AT_STEP + letter // 2, 2 * (letter & 1)


@merged
def _linear_terms(
    n: int,
    splices: Splices,
    kept_words: KeptWords,
    sieve: Integers,
    workspace: Workspace,
    term_sum: TermSum,
) -> None:
    """Add the insertions at each of the row's n letters."""
    twice, matrices = workspace.paths[0], workspace.matrices
    product(twice[:n], splices.alphabet, matrices[0])
    # All the matrices come first, so that the cache misses of the whole row overlap.
    for i in range(n):
        multiply_both(splices.alphabet[twice[i], 1], matrices[2 * i], matrices[2 * i + 1])
        multiply_both(matrices[2 * i + 1], splices.alphabet[twice[i], 0], matrices[2 * i + 2])
        slot, where = _opening(twice[i])
        first, last = splices.slots[slot], splices.slots[slot + 1]
        opened = matrices[2 * i + where, 0]
        prefetch_sifting(splices.scanned, first, last, opened, sieve, workspace.traces)
    for i in range(n):
        slot, where = _opening(twice[i])
        context = twice[i + (where + 1) // 2 : i + n + where // 2]
        opened_both, sign = matrices[2 * i + where], -ONE if where == 2 else ONE
        act_at(term_sum, i + where // 2)
        _splice(slot, context, opened_both, sign, splices, kept_words, sieve, workspace, term_sum)


@merged
def _cuts_in_word(
    rest: Letters,
    at: int,
    slot: int,
    splices: Splices,
    kept_words: KeptWords,
    sieve: Integers,
    workspace: Workspace,
    term_sum: TermSum,
) -> None:
    """The field at rest[at] cuts a loop off the word; the insertion goes into what remains."""
    periods = kept_words.geometry.periods
    context, opened = workspace.paths[1], workspace.matrices[_OPENED]
    site = integer(0)
    link = walk(site, rest[:at], periods)
    for i, letter in enumerate(rest):
        following = advance(site, letter, periods)
        cut = link_cut(i, letter, site, following, rest[at] - ELECTRIC, link)
        site = following
        if cut < 0:
            continue
        piece = rest[cut:at] if cut <= at else rest[at + 1 : cut]
        factor = look_up_whole(piece, kept_words, workspace.scratch) * (1 - 2 * (letter & 1))
        if factor:
            length = append(context, integer(0), rest[: min(cut, at)])
            length = append(context, length, rest[max(cut, at + 1) :])
            product(context[:length], splices.alphabet, opened)
            _splice(
                slot,
                context[:length],
                opened,
                factor,
                splices,
                kept_words,
                sieve,
                workspace,
                term_sum,
            )


@merged
def _cuts_in_insertion(
    rest: Letters,
    at: int,
    axis: int,
    splices: Splices,
    kept_words: KeptWords,
    sieve: Integers,
    workspace: Workspace,
    term_sum: TermSum,
) -> None:
    """The field at rest[at] cuts the inserted loop; each half closes one side of the word."""
    going, returning = rest[:at], rest[at + 1 :]
    wanted = cut_key(
        walk(integer(0), going, kept_words.geometry.periods), axis, rest[at] - ELECTRIC
    )
    low, high = 0, len(splices.cut_keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if splices.cut_keys[middle] < wanted else (low, middle)
    if splices.cut_keys[low] != wanted:
        return
    opened, other = workspace.matrices[_OPENED], workspace.matrices[_OTHER]
    survivors = workspace.survivors
    product(returning, splices.alphabet, opened)
    product(going, splices.alphabet, other)
    first, last = splices.slots[CUTS + low], splices.slots[CUTS + low + 1]
    for i in range(
        sift(splices.scanned, first, last, opened[0], sieve, workspace.traces, survivors)
    ):
        entry, partner = survivors[1, i], survivors[1, i] + splices.partner
        key = spliced_key(splices.scanned, partner, other[0])
        if passes(key, sieve):
            a, a_split = _resolve(
                survivors[0, i], entry, returning, opened, splices, kept_words, workspace
            )
            b, b_split = _resolve(key, partner, going, other, splices, kept_words, workspace)
            term = splices.terms[entry]
            if a_split == ONE and b_split == ONE:
                add_term(term_sum, term[OWNER], term[WEIGHT], a, term[SPECTATOR], b)


@compiled
def commute_loops(
    rows: Words,
    splices: Splices,
    kept_words: KeptWords,
    sieve: Integers,
    workspace: Workspace,
    term_sum: TermSum,
) -> None:
    """Sum [word, generator] for each row and each generator.

    A term's place counts the row's letters before the splice. Its factors are the word that starts
    there, the insertion's spectator, and a loop that starts at the row's other field.
    """
    twice = workspace.paths[0]
    for row in range(len(rows.starts) - 1):
        word = rows.letters[rows.starts[row] : rows.starts[row + 1]]
        n, first, second = len(word), -1, -1
        for i in range(n):
            twice[i] = twice[n + i] = word[i]
            if word[i] >= ELECTRIC:
                first, second = i, first
        _linear_terms(n, splices, kept_words, sieve, workspace, term_sum)
        for _ in range(2 if second >= 0 else 0):
            rest, at = twice[first + 1 : first + n], (second - first - 1) % n
            axis = word[first] - ELECTRIC
            act_at(term_sum, integer(first))
            _cuts_in_word(
                rest, at, ORDERING + axis, splices, kept_words, sieve, workspace, term_sum
            )
            _cuts_in_insertion(rest, at, axis, splices, kept_words, sieve, workspace, term_sum)
            first, second = second, first
        close_row(term_sum, row)
        if term_sum.marks[OVERFLOW]:
            return
