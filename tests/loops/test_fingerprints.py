"""The compiler's quick ways give what its plain ways do."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from csva.loops.commutators import algebra
from csva.loops.equations.stages import gauge_stage
from csva.loops.observables import enumeration
from csva.loops.representation import LoopList
from csva.loops.words import fingerprints
from csva.loops.words.walks import geometry_of
from csva.loops.words.word_set import Words, WordSet, canonical_forms, numbers_of, without_fields
from csva.theory import paths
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
    for word, image_traces in zip(words, traces, strict=True):
        for symmetry, trace in zip(lattice.point_group, image_traces, strict=False):
            product = np.eye(3, dtype=np.int64)
            for letter in word:
                product = product @ matrices[symmetry[letter]].reshape(3, 3)
            assert (int(trace) - int(product.trace())) % 2 ** (64 if which else 32) == 0


def _no_bounds(*_):
    return np.zeros(64, np.uint8)


def _words_and_orders(theory):
    loops = LoopList.of(theory, {"generators": 2, "observables": 12})
    kept = gauge_stage(loops.theory, loops.truncation, pilot=True).observables
    return list(zip(kept.words.each(), kept.creation, kept.expectation, strict=True))


@pytest.mark.parametrize(
    ("compact", "setting", "value"),
    [
        (None, "sightings_bytes", lambda *_: 0),
        ({"y": 3}, "sightings_bytes", lambda *_: 0),
        (None, "_FORMS_PER_PARENT", 1),
        ({"y": 3}, "_FORMS_PER_PARENT", 1),
        (None, "order_bounds_of", _no_bounds),
    ],
)
def test_fingerprints_lose_no_word_and_keep_their_order(
    compact, setting, value, own_cache, monkeypatch
):
    monkeypatch.setattr(enumeration, "_PARENTS_PER_JOB", 64)
    quick = _words_and_orders(theory := theory_named("YM2h", compact))
    monkeypatch.setattr(enumeration, setting, value)
    assert len(quick) >= 670
    assert _words_and_orders(theory) == quick


def test_a_compact_axis_loses_only_words_with_fields_whose_path_is_not_kept(own_cache, monkeypatch):
    kept = set(_words_and_orders(theory := theory_named("YM2h", {"y": 3})))
    monkeypatch.setattr(enumeration, "order_bounds_of", _no_bounds)
    every = set(_words_and_orders(theory))
    assert kept < every
    bare = without_fields(Words.of([word for word, *_ in every - kept]))
    lost_paths = set(canonical_forms(bare, geometry_of(theory.lattice))[1].each())
    assert not lost_paths & {word for word, *_ in kept}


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


@pytest.mark.slow
def test_a_dropped_loop_is_split_at_the_first_crossing_of_least_order():
    options = {"generators": 4, "observables": 12, "approximate": True}
    stage = LoopList.of(theory_named("YM2e"), options).model.gauge
    kept, loops = stage.observables, list(stage.observables.words.each())

    def canonical(word):
        return canonical_forms(Words.of([word]), stage.algebra.kept_words.geometry)[1].word(0)

    def factors(word):
        if word in loops:
            return (word,)
        splits = [
            (canonical(word[i:j]), canonical(paths.without_backtracks(word[:i] + word[j:])))
            for i, j in combinations(range(len(word)), 2)
            if paths.is_closed(word[i:j], stage.algebra.lattice)
        ]
        splits = [parts for parts in splits if set(parts) <= set(loops)]
        return min(
            splits, key=lambda p: sum(kept.expectation[loops.index(w)] for w in p), default=()
        )

    flows = stage.algebra.spelled_flows(loops, stage.generators)
    split = [(*term[:3], factors(canonical(term[3][0]))) for term in flows]
    assert all(term[3][1:] == (b"", b"") for term in flows)
    assert sum(len(term[3]) == 2 for term in split) > 1000
    expected = stage.algebra.resolve([term for term in split if term[3]])
    terms = stage.geodesic_terms(np.arange(kept.live))
    assert sorted(terms.tolist()) == sorted(expected.tolist())
