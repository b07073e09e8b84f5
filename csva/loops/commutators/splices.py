"""Gauge generators as tables of what they splice into a word, sorted by where it goes.

slot 0-3      at a step along that axis
slot 4-7      in place of the field along axis slot - 4
slot 8-11     the same, for the ordering terms
slot 12...    ordering terms in which the other field cuts the inserted loop itself: each
              entry is the part before the cut, and `partner` entries on is the part after
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.loops.commutators.lookup import KeptWords, references
from csva.loops.commutators.terms import QUARTER, UNIT
from csva.loops.compiled import inlined
from csva.loops.words import fields
from csva.loops.words.fingerprints import Narrow, letter_matrices, transposed_products
from csva.loops.words.walks import Integers, Letters, packed_site
from csva.loops.words.word_set import Words
from csva.theory.alphabet import Word
from csva.theory.lattice import Lattice

AT_STEP, AT_FIELD, ORDERING, CUTS = 0, 4, 8, 12
OWNER, WEIGHT, SPECTATOR = range(3)


class Splices(NamedTuple):
    letters: Letters
    starts: Integers
    scanned: Narrow
    """[9, entry]: first-set matrices."""
    confirming: Integers
    """[entry, 9]: second-set matrices."""
    terms: Integers
    """[entry, 3]: the generator, the coefficient, and the reference of a factor."""
    slots: Integers
    cut_keys: Integers
    """Sorted; the k-th names slot CUTS + k."""
    partner: int
    alphabet: Integers


def _cut_key(site: int, replaced_axis: int, cutting_axis: int) -> int:
    return 16 * site + 4 * replaced_axis + cutting_axis


cut_key = inlined(_cut_key)


def splices_of(
    generators: Sequence[fields.GaugeGenerator | fields.Insertions],
    lattice: Lattice,
    kept_words: KeptWords,
    electric: bool,
) -> Splices:
    """The table of these generators. Without `electric` it is small, and for plain loops only."""
    Entry = tuple[Word, int, int, Word]
    slots: list[list[Entry]] = [[] for _ in range(CUTS)]
    cuts: dict[int, list[tuple[Entry, Word]]] = {}
    for owner, generator in enumerate(generators):
        if not isinstance(generator, fields.Insertions):
            generator = fields.Insertions.of(generator, lattice, electric)
        for (axis, loop), c in generator.steps.items():
            slots[AT_STEP + axis].append((loop, owner, UNIT * c, b""))
        for (axis, loop), c in generator.fields.items():
            slots[AT_FIELD + axis].append((loop, owner, UNIT * c, b""))
        for (axis, loop, spectator), c in generator.ordering.items():
            slots[ORDERING + axis].append((loop, owner, QUARTER * c, spectator))
            for cutting, site, sign, cut in fields.link_visits(loop, lattice):
                key = _cut_key(packed_site(site, lattice), axis, cutting)
                cuts.setdefault(key, []).append(
                    ((loop[:cut], owner, QUARTER * sign * c, spectator), loop[cut:])
                )
    keys = sorted(cuts)
    slots += [[entry for entry, _ in cuts[key]] for key in keys]
    entries = [entry for slot in slots for entry in slot]
    partners = [rest for key in keys for _, rest in cuts[key]]
    words = Words.of([entry[0] for entry in entries] + partners)
    spectators = list(dict.fromkeys(entry[3] for entry in entries))
    reference_of = dict(zip(spectators, references(Words.of(spectators), kept_words), strict=True))
    terms = [(owner, c, reference_of[spectator]) for _, owner, c, spectator in entries]
    return Splices(
        *words,
        *transposed_products(words),
        np.array(terms, np.int64).reshape(-1, 3),
        np.cumsum([0, *map(len, slots)], dtype=np.int64),
        np.array([*keys, np.iinfo(np.int64).max], np.int64),
        len(partners),
        letter_matrices(),
    )
