"""The compiler's quick ways give what its plain ways do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csva.loops.commutators import algebra
from csva.loops.representation import LoopList
from csva.loops.words import fingerprints
from csva.loops.words.word_set import Words, WordSet, numbers_of
from csva.theory.theories import theory_named


def test_words_of_any_length_are_told_apart_by_any_letter():
    plain = [bytes(n) for n in range(27)]
    others = [word[:i] + b"\1" + word[i + 1 :] for word in plain for i in range(len(word))]
    assert (numbers_of(Words.of(others), WordSet.of(Words.of(plain))) == -1).all()
    words = Words.of(plain + others)
    assert_array_equal(numbers_of(words, WordSet.of(words)), range(words.size))


@pytest.mark.parametrize("which", [0, 1])
def test_traces_in_lanes_are_those_of_plain_products(which):
    words = [b"", bytes([0, 2, 1, 3]), bytes([0, 0, 2, 1, 1, 3]), bytes([0, 2, 2, 1, 3, 3])]
    lattice, matrices = theory_named("YM2e").lattice, fingerprints.letter_matrices()[:, 0, which]
    ((_, traces),) = fingerprints.image_traces(Words.of(words), lattice, which)
    for word, found in zip(words, traces, strict=True):
        for symmetry, trace in zip(lattice.point_group, found, strict=False):
            product = np.eye(3, dtype=np.int64)
            for letter in word:
                product = product @ matrices[symmetry[letter]].reshape(3, 3)
            assert (int(trace) - int(product.trace())) % 2 ** (64 if which else 32) == 0


@pytest.mark.parametrize("approximate", [False, True])
def test_the_sieve_loses_no_term_and_no_split(approximate, monkeypatch):
    def terms():
        options = {"generators": 4, "observables": 12, "approximate": approximate}
        stage = LoopList.of(theory_named("YM2h"), options).model.gauge
        return stage.geodesic_terms(np.arange(0, stage.size, 20))

    sifted = terms()
    monkeypatch.setattr(algebra, "sieve_of", lambda *_: fingerprints.open_sieve())
    assert len(sifted) > 1000
    assert_array_equal(sifted, terms())
