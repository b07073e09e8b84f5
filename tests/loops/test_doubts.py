"""A number is right, or it carries a warning; and one that is within 1 % carries none."""

import math
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva import exact
from csva.loops.truncation import TruncationOptions, truncation_for
from csva.theory.theories import theory_named
from harness import ROOT, document, faults, long, reference, slow

GRID = "10:1:0.25"


def named(result, name):
    """Where a warning of truncation error names this quantity."""
    texts = (" ".join(warnings).replace(",", " ").replace(":", " ") for warnings in result.warnings)
    return np.array([f" {name} " in text for text in texts])


def assert_judged(flagged, found, right, bad=0.05):
    error = abs(found / np.asarray(right) - 1)
    assert (error > bad).any()
    assert (error < 0.01).any()
    assert flagged[error > bad].all()
    # A curve that has gone astray can cross the right one again by chance.
    assert not flagged[np.maximum.accumulate(error) < 0.01].any()


@pytest.mark.parametrize(
    ("orders", "word"),
    [
        (("YM1e", 4, 16), "x"),
        (("YM1h", 4, 24), "x"),
        (("YM1h", 4, 24), "AA"),
        (("YM2e", 4, 16), "xyXY"),
        (("YM2e", 4, 16), "xxyXXY"),
    ],
)
def test_words_of_the_solved_theories_are_judged(orders, word):
    result = csva.build(*orders).scan(GRID, word)
    assert_judged(named(result, word), result[word], exact.value(orders[0], word, result.couplings))


@pytest.mark.parametrize("channel", ["A1+", "A2-"])
@pytest.mark.parametrize("orders", [(4, 24), (10, 64)])
def test_one_plaquette_masses_are_judged(orders, channel):
    result = csva.build("YM1h", *orders).scan("10:2:0.25", spectrum=channel)
    right = exact.value("YM1h", channel, result.couplings)
    assert_judged(named(result, channel), result.spectrum[channel][:, 0], right, bad=0.1)


def test_words_are_judged_under_truncation_by_length():
    result = csva.build("YM2e", 4, length=16).scan("10:2.5:0.5", "xxyXXY")
    assert_judged(named(result, "xxyXXY"), result["xxyXXY"], result.couplings**-2)


@pytest.mark.slow
def test_a_short_axis_raises_no_false_alarm_at_the_default_orders():
    result = csva.build("YM3e", compact={"z": 2}).scan([10, 5])
    assert result.valid.all()
    assert_allclose(result["xzXZ"] - [1 / 10, 1 / 5], [2 / 10**5, 2 / 5**5], rtol=0.2)


def test_one_plaquette_at_weak_coupling_names_the_orders_that_mend_it():
    (warning,) = csva.build("YM1e", 4, 16).scan(1).warnings[0]
    assert "--generators 10 --observables 80" in warning
    mended = csva.build("YM1e", 10, 80).scan(1)
    assert mended.valid.all()
    assert mended["x"][0] == pytest.approx(0.75, rel=0.01)


def by_gordion(couplings):
    """Its generators of order 6. Ours, of order 4, lie still further from the limit."""
    table = {point["lambda"]: point for point in reference("scans/YM2h-6-16.json")["points"]}
    return [table[coupling] for coupling in couplings]


@pytest.mark.parametrize("observables", [8, 16])  # The first lacks the next order's loops.
def test_hamiltonian_plaquettes_are_judged_as_both_expansions_judge_them(observables):
    """At λ = 2 the value is the first order of the weak-coupling series."""
    result = csva.build("YM2h", 4, observables).scan([6, 3, 2])
    right = [point["values"]["xyXY"] for point in by_gordion([6, 3])]
    assert_judged(~result.valid, result["xyXY"], [*right, 1 - 0.2395 * 2])
    assert "--representation master" in result.warnings[2][-1]


def test_glueballs_are_judged_as_a_higher_order_judges_them():
    masses = csva.build("YM2h").scan([8, 3, 2.5], spectrum="A1+")
    right = [point["spectrum"]["A1+"][0] for point in by_gordion(masses.couplings)]
    assert_judged(named(masses, "A1+"), masses.spectrum["A1+"][:, 0], right, bad=0.1)


@pytest.mark.parametrize(
    ("dimension", "published"),
    [  # Plain Monte Carlo of U(12) on 4³ sites, and Kazakov and Zheng's (arXiv:2203.11360).
        slow(3, {3.022: 0.3392, 2.024: 0.5885}),
        long(4, {3: 0.360, 2.884: 0.528, 2.5: 0.627}),
    ],
)
def test_default_orders_have_the_fifth_order_and_still_reach_far(dimension, published):
    result = csva.build(f"YM{dimension}e").scan([40, 30, 10, *published], tolerance=1e-12)
    assert result.stopped is None
    b, plaquette = 1 / result.couplings[:3], result["xyXY"]
    assert_allclose((plaquette[:2] - b[:2]) / b[:2] ** 5, 2 * (dimension - 2), rtol=0.02)
    assert_judged(
        ~result.valid, plaquette, [*(b + 2 * (dimension - 2) * b**5), *published.values()]
    )


@pytest.mark.slow
def test_a_fallback_gives_the_lower_orders_numbers_and_can_be_resumed(tmp_path, monkeypatch):
    system, path, couplings = csva.build("YM3e"), tmp_path / "a.h5", [6, 4, 3]
    whole = system.scan(couplings)
    assert_allclose(whole.energy[1:], csva.build("YM3e", 4, 16).scan([4, 3]).energy, rtol=1e-13)
    newton = [s.scan([10, 4], method="newton").energy for s in (system, csva.build("YM3e", 4, 16))]
    assert_allclose(*newton, rtol=1e-13)
    assert_allclose(system.scan(2.5, start=whole).energy, system.scan(2.5).energy, rtol=1e-7)

    def interrupt(model, values, weights, coupling, may_sample):
        if coupling == 3:
            raise KeyboardInterrupt
        return []

    with monkeypatch.context() as patch:
        patch.setattr("csva.loops.scan.validity.transition", interrupt)
        with pytest.raises(KeyboardInterrupt):
            system.scan(couplings, out=path)
    assert len(csva.load(path)) == 2
    assert_allclose(system.scan(couplings, out=path, resume=True).energy, whole.energy, rtol=1e-13)


def test_a_scan_stored_at_order_4_goes_on_at_order_4_by_default(tmp_path):
    earlier = csva.build("YM3e", 4, 16).scan(10, out=tmp_path / "a.h5")
    later = csva.build("YM3e").scan(8, start=tmp_path / "a.h5")
    assert later.truncation == earlier.truncation
    with pytest.raises(csva.InputError, match="must be the same"):
        csva.build("YM3e", 6, 16).scan(8, start=earlier)


def test_the_string_tension_is_right_by_default_and_doubted_at_order_4():
    words, default = csva.creutz_words(2), truncation_for(theory_named("YM2e"), TruncationOptions())
    # The default's generators. Its observables would take long to build, and add nothing here.
    good = csva.build("YM2e", default.generators, 20, add_generators=default.add_generators)
    found = good.scan(10, words)
    assert found.valid.all()
    assert csva.creutz_ratio(found, 2)[0] == pytest.approx(math.log(10), rel=2e-3)
    assert named(csva.build("YM2e", 4, 16).scan(10, words), "xxyyXXYY").all()


def test_no_point_past_the_bulk_transition_is_valid_or_extrapolated():
    result = csva.converge("YM4e", [3, 2.5], budget=1e-3)
    assert not faults(result)[0]
    assert "ends near λ = 2.8" in result.warnings[1][0]
    assert not result.valid[1]


@pytest.mark.parametrize(("theory", "past"), [("YM3e", 2.1), ("YM4e", 3.1)])
def test_a_short_euclidean_axis_warns_of_deconfinement(theory, past):
    result = csva.build(theory, 4, 12, compact={"z": 2}).scan([6, past])
    assert result.valid[0]
    assert "deconfinement" in faults(result)[1][0]


@pytest.mark.parametrize("dimension", [1, 2, 3, slow(4)])
def test_the_condensate_at_infinite_coupling_is_judged(dimension):
    masses = [2, 1.5, 1, 0.5, 0.25, 0]
    result = csva.build(f"QCD{dimension}e", 2, 8).scan("inf", mass=masses)
    assert_judged(~result.valid, result.condensate, exact.condensate(dimension, masses))
    assert "--fermion-generators" in result.warnings[-1][0]


def test_a_level_above_all_that_the_paths_can_make_is_left_out():
    result = csva.build("QCD1h").scan([10, 0.5], mass=0, spectrum="A1+")
    strong, weak = result.mesons["A1+"]
    assert_allclose(strong, 10 / 4 * np.array([1, 3, 5]), rtol=0.1)
    assert np.isnan(weak).tolist() == [False, False, True]
    assert list(result.valid) == [True, False]
    assert "left out of A1+" in result.warnings[1][0]


def test_fermions_that_cannot_judge_themselves_say_so():
    system = csva.build("QCD1h", fermion_generators=3, fermion_observables=6)
    assert "raise their order to 10" in system.scan(4).notes[0]


def test_the_staggered_phase_is_on_unless_it_is_declined(capsys):
    line = "run QCD2h --observables 12 --fermion-generators 1 --fermion-observables 8"
    for flag, sign in (("", 1), ("--pi-flux", 1), ("--no-pi-flux", -1)):
        found = document(f"{line} {flag} --lambda 4 --mass 1000 --word GxyXYf", capsys)
        values = found["points"][0]["values"]
        assert found["pi_flux"] == (sign > 0)
        assert values["GxyXYf"] == pytest.approx(sign * values["xyXY"] / 2, rel=1e-4)


def test_a_stored_scan_keeps_its_own_flux(tmp_path):
    path = shutil.copy(ROOT / "tests" / "formats" / "1.h5", tmp_path)
    stored = csva.load(path)
    asked, orders = stored.request, stored.truncation.to_json()

    def resumed(**flux):
        return csva.build("QCD2h", **orders, **flux).scan(
            asked["lambda"],
            asked["words"],
            asked["spectrum"],
            mass=asked["mass"],
            method=asked["method"],
            out=path,
            resume=True,
        )

    assert resumed().to_json() == stored.to_json()
    assert not csva.build("QCD2h", **orders).scan(2, start=path).to_json()["pi_flux"]
    with pytest.raises(csva.InputError, match="differs in theory"):
        resumed(pi_flux=True)
