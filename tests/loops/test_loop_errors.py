"""Every number of the loop list has an error, which covers its distance from the right value."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import csva
from csva import exact
from csva.cautions import quantities_of
from csva.results.quantity import SPECTRA, channel_key, level_key
from harness import reference


def assert_covered(values, errors, right):
    """Within two errors, which are typically under ten times the distance."""
    distances = np.abs(np.subtract(values, right))
    assert (distances < 2 * np.asarray(errors)).all()
    assert np.median(errors / distances) < 10


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        (("YM1e", 4, 16), ["x", "xx", "xxx", "S"]),
        (("YM1h", 4, 24), ["x", "xx", "AA"]),
        (("YM2e", 4, 16), ["xyXY", "xxyXXY", "xyXYxyXY"]),
    ],
)
def test_the_errors_of_the_solved_theories_cover_their_exact_values(orders, words):
    result = csva.build(*orders).scan([10, 6, 4, 3], words)
    for name in ("energy", *words):
        right = exact.value(orders[0], name, result.couplings)
        assert_covered(result[name], result.errors[name], right)


def test_a_loop_that_should_vanish_is_within_its_error_of_zero_near_the_transition():
    result = csva.build("YM1e", 8, 40).scan(2.25, "xx")
    assert 1e-3 < abs(result["xx"][0]) < 3 * result.errors["xx"][0]


def test_excited_levels_have_errors_that_cover_the_exact_ones():
    result = csva.build("YM1h", 10, 64).scan([6, 4, 3], spectrum="A1+")
    for k, level in enumerate(result.spectrum["A1+"].T):
        right = exact.value("YM1h", "A1+", result.couplings, k)
        assert_covered(level, result.errors[level_key("A1+", k)], right)


def test_levels_that_mix_with_omitted_loops_cover_those_of_a_higher_order():
    higher = {p["lambda"]: p for p in reference("scans/YM2h-6-16.json")["points"]}
    result = csva.build("YM2h", 4, 16).scan([8, 6], spectrum="A1+")
    for k, level in enumerate(result.spectrum["A1+"].T):
        right = [higher[coupling]["spectrum"]["A1+"][k] for coupling in result.couplings]
        assert_covered(level, result.errors[level_key("A1+", k)], right)


def test_the_quarks_errors_cover_the_exact_condensate_and_its_integral():
    """The condensate is dF/dm, and F tends to -ln m."""
    masses = np.array([3, 2, 1])
    result = csva.build("QCD2e", 2, 8, fermion_generators=1, fermion_observables=8).scan(
        "inf", mass=masses
    )
    assert_covered(result.condensate, result.errors["condensate"], exact.condensate(2, masses))
    rests = [quad(lambda x: exact.condensate(2, x) + 1 / x, m, math.inf)[0] for m in masses]
    energies = -np.log(masses) - rests
    assert_covered(result["fermion_energy"], result.errors["fermion_energy"], energies)


def test_every_number_of_a_point_has_an_error_and_keeps_it_in_a_file(tmp_path):
    system = csva.build("QCD2h", 2, 8, fermion_generators=1, fermion_observables=8, flavors=2)
    result = system.scan(["inf", 6], "Hxh", "A1+,pi", mass=1, mass2=2, out=tmp_path / "a.h5")
    frozen, point = result.points
    levels = {
        level_key(channel_key(family, channel), k)
        for family in SPECTRA
        for channel, modes in getattr(point, family).items()
        for k in range(len(modes))
    }
    scalars = {"energy", "fermion_energy", "condensate", "pi_squared"}
    assert point.errors.keys() == frozen.errors.keys() == scalars | levels | point.values.keys()
    assert all(0 < error < 1 for error in point.errors.values())
    assert frozen.errors["energy"] == frozen.errors["Hxh"] == 0
    assert math.isnan(frozen.errors["pi"])
    np.testing.assert_equal(
        [p.errors for p in csva.load(tmp_path / "a.h5").points], [frozen.errors, point.errors]
    )


def test_fermions_without_their_next_order_have_unknown_errors():
    (point,) = (
        csva.build("QCD1h", fermion_generators=3, fermion_observables=6)
        .scan(4, spectrum="A1+")
        .points
    )
    assert all(math.isnan(point.errors[n]) for n in ("fermion_energy", "condensate", "mesons A1+"))


def test_a_line_has_no_loop_equation_to_break():
    (point,) = (
        csva.build("QCD1h", fermion_generators=3, fermion_observables=6)
        .scan(3, diagnostics=True)
        .points
    )
    assert point.diagnostics["residual"] == 0
    assert point.diagnostics["gram"] == pytest.approx(1)


def test_a_warning_quotes_the_error_and_names_its_quantity():
    (point,) = csva.build("YM2h", 4, 16).scan(3, spectrum="A1+").points
    (warning,) = point.warnings
    assert "A1+" in quantities_of(warning)
    assert f"{100 * point.errors['A1+'] / point.spectrum['A1+'][0]:.0f} % in A1+" in warning


@pytest.mark.parametrize(("terms", "end"), [(None, 2.8), ({"xxyXXY": 0}, 2.8), ({"xyXY": 1}, 5.6)])
def test_a_term_moves_the_end_of_the_strong_coupling_phase(terms, end):
    """A second plaquette term is the plain action at half the coupling."""
    before, past = csva.build("YM4e", 2, 12, terms=terms).scan([1.02 * end, 0.98 * end]).points
    assert "wrong_phase" not in before.warning_codes
    assert f"ends near λ = {end}" in past.warnings[0]
    assert before.errors["xyXY"] > 0
    assert math.isnan(past.errors["xyXY"])
