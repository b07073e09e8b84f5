"""The counts are from table 1 of Yaffe, arXiv:2601.20150, summed over orders."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csva.loops.equations.model import Model
from csva.loops.generators import shapes_up_to
from csva.loops.observables.enumeration import Kind
from csva.loops.truncation import TruncationOptions, truncation_for
from csva.loops.words.walks import geometry_of
from csva.loops.words.word_set import Words, canonical_forms
from csva.theory import paths
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED
from csva.theory.equivalence import least_image
from csva.theory.lattice import Lattice
from csva.theory.theories import theory_named
from harness import long, slow


def model(name, **orders):
    theory = theory_named(name)
    return Model(theory, truncation_for(theory, TruncationOptions(2, **orders)))


@pytest.mark.parametrize(
    ("name", "order", "counts"),
    [
        ("YM2h", 8, [5, 9, 31]),
        ("YM2h", 16, [218, 2635, 20134]),
        long("YM2h", 20, [4207, 78587, 908351]),
        slow("YM2e", 24, [113661]),
        long("YM3h", 16, [2204, 29317, 215747]),
        long("YM3e", 20, [144297]),
        ("YM4e", 16, [3594]),
    ],
)
def test_counts_equal_the_papers(name, order, counts):
    kept = model(name, observables=order).gauge.observables
    assert [kept.count(Kind(k)) for k in range(len(counts))] == counts


def test_loops_have_their_creation_and_expectation_orders():
    kept = model("YM2e", observables=20).gauge.observables
    assert Counter(zip(kept.creation.tolist(), kept.expectation.tolist(), strict=True)) == {
        (0, 0): 1, (2, 2): 1, (4, 4): 3, (6, 6): 9, (8, 4): 8, (8, 8): 56, (10, 6): 83,
        (12, 4): 57, (10, 10): 379, (12, 8): 1338, (14, 6): 1698, (16, 4): 574,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("order", "plain", "electric"), [(8, 25, 100), (10, 98, 635), long(16, 9075, 120252)]
)
def test_bilinear_counts_equal_those_that_gordion_prints(order, plain, electric):
    kept = model("QCD2h", observables=8, fermion_observables=order).fermion.observables
    assert (kept.count(Kind.BILINEAR), kept.count(Kind.E_BILINEAR)) == (plain, electric)


def test_the_square_lattice_has_1_4_13_and_77_generators():
    counts = [len(shapes_up_to(order, Lattice((0, 0)), Kind.LOOP)) for order in (2, 4, 6, 8)]
    assert counts == [1, 4, 13, 77]


def image(word, symmetry, conjugate):
    """(sign, word). A reflected field is minus the one on the link behind."""
    sign, out = 1, b""
    for letter in word:
        if letter < ELECTRIC:
            out += bytes([symmetry[letter]])
            continue
        step = symmetry[2 * (letter - ELECTRIC)]
        field = paths.field(step // 2)
        out += bytes([step]) + field + bytes([step ^ 1]) if step & 1 else field
        sign *= (-1) ** ((step & 1) + conjugate)
    return sign, paths.reverse(out) if conjugate else out


@given(st.data(), st.sampled_from([(0, 0), (0, 0, 0), (0, 0, 2), (0, 0, 0, 0)]))
def test_a_word_and_its_images_canonicalise_alike(data, periods):
    lattice, d = Lattice(periods), len(periods)
    out = data.draw(st.lists(st.integers(0, 2 * d - 1), min_size=2, max_size=7))
    letters = out + data.draw(st.permutations([step ^ 1 for step in out]))
    for axis in data.draw(st.lists(st.integers(0, d - 1), max_size=2)):
        letters.insert(data.draw(st.integers(0, len(letters))), ELECTRIC + axis)
    shift = data.draw(st.integers(0, len(letters)))
    signs, words = zip(
        *(image(bytes(letters), g, c) for g in lattice.point_group for c in (0, 1)), strict=True
    )
    shifted = Words.of(paths.without_backtracks(paths.rotate(word, shift)) for word in words)
    form_signs, forms = canonical_forms(shifted, geometry_of(lattice))
    assert len(set(forms.each())) == 1
    assert len(set((form_signs * signs).tolist())) == 1


@pytest.mark.parametrize("runs", [(7, 8), (9, 16), (130, 3), (129, 130)])
def test_long_straight_runs_canonicalise_alike_from_any_start(runs):
    lattice, word = Lattice((1, 0)), bytes(runs[0]) + b"\2" + bytes(runs[1]) + b"\2\0\3\3"
    spellings = [s for loop in paths.images(word, lattice) for s in paths.spellings(loop)]
    spellings += [paths.reverse(loop) for loop in spellings]
    forms = canonical_forms(Words.of(spellings), geometry_of(lattice))[1]
    (form,) = set(forms.each())
    assert form in spellings


@settings(max_examples=150)
@given(st.data(), st.sampled_from([(1,), (0,), (0, 0), (0, 2), (0, 0, 0)]), st.booleans())
def test_plain_python_and_compiled_code_agree_on_equivalent_words(data, periods, bilinear):
    lattice, d = Lattice(periods), len(periods)
    letters = data.draw(st.lists(st.integers(0, 2 * d - 1), max_size=5))
    if not bilinear and periods != (1,):
        letters += data.draw(st.permutations([step ^ 1 for step in letters]))
    for axis in data.draw(st.lists(st.integers(0, d - 1), max_size=2 - bilinear)):
        letters.insert(data.draw(st.integers(0, len(letters))), ELECTRIC + axis)
    word = paths.without_backtracks(bytes(letters))
    word = bytes([MARKER | (len(word) + 1) & STAGGERED]) + word if bilinear else word
    (sign,), form = canonical_forms(Words.of([word]), geometry_of(lattice))
    (word_sign, word_least), (form_sign, least) = (
        least_image(w, lattice) for w in (word, form.word(0))
    )
    assert (word_sign, word_least) == (sign * form_sign, least)
    assert bool(word_sign) == bool(sign)
