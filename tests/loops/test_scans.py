"""Ground states and spectra against Gordion's tables and against exact solutions."""

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import csva
from csva import exact
from harness import faults, long, reference, slow

SCANS = """YM1e-2-24 YM1e-6-24 YM1e-10-80 YM1h-6-24 YM1h-10-64 YM2e-2-16 YM2e-4-16
YM2e-4-20 YM2e-6-24 YM2h-2-12 YM2h-4-12 YM2h-4-16 YM2h-6-16 YM3e-2-12 YM3e-4-16
YM3h-4-12 YM4e-4-16 QCD1h-f1-8 QCD1h-f3-16 QCD2h-f1-8 QCD2h-f1-12""".split()
LARGE = {"YM2e-6-24": long} | dict.fromkeys(
    ["YM2h-4-16", "YM2h-6-16", "YM3h-4-12", "YM4e-4-16"], slow
)


@pytest.mark.parametrize("name", [LARGE.get(name, str)(name) for name in SCANS])
def test_newton_reproduces_gordion(name):
    table = reference(f"scans/{name}.json")
    points, orders = (
        table["points"],
        {k[:-6] + "s": v for k, v in table.items() if k.endswith("_order")},
    )
    result = csva.build(table["theory"], **orders, pi_flux=False).scan(
        table.get("couplings") or [point["lambda"] for point in points],
        words=list(points[0]["values"]),
        spectrum="all" if table["theory"].endswith("h") else None,
        mass=[point["mass"] for point in points] if "mass" in points[0] else None,
        method="newton",
    )
    for theirs, ours in zip(points, result.to_json()["points"][-len(points) :], strict=True):
        for key, expected in theirs.items():
            if (
                key == "warning"
            ):  # Gordion's, of complex eigenvalues of the unsymmetrised curvature.
                continue
            if key in ("spectrum", "mesons"):
                filled = {channel for channel, modes in ours[key].items() if modes}
                assert filled - {"pi"} == set(expected)  # Gordion has no pion.
            for part in expected if isinstance(expected, dict) else [None]:
                pair = (ours[key], expected) if part is None else (ours[key][part], expected[part])
                assert_allclose(*(np.array(x, float) for x in pair), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("orders", "coupling", "energy", "plaquette"),
    [  # From an independent integration of Gordion's printed equations.
        (("YM1h", 6, 24), 2, 0.7545460, 0.452714),
        (("YM2h", 4, 16), 3, 0.5926987, 0.218311),
        (("YM2h", 4, 16), 2.5, 0.6752352, 0.294977),
        (("YM2h", 4, 16), 2, 0.7749004, 0.393554),
        (("YM2e", 4, 16), 2.5, 0.6419744, 0.386967),
        (("YM2e", 6, 20), 2.5, 0.6403145, 0.397185),
    ],
)
def test_continuation_is_the_limit_of_small_steps(orders, coupling, energy, plaquette):
    (point,) = csva.build(*orders).scan(coupling).points
    found = [point.energy, next(iter(point.values.values()))]
    assert_allclose(found, [energy, plaquette], rtol=0, atol=2e-6)


def test_continuation_does_not_depend_on_the_other_couplings():
    system = csva.build("YM2h", 4, 12)
    assert system.scan(2).points[0].values == system.scan("10:2:0.25").points[-1].values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theory", "quantities", "couplings"),
    [
        ("YM1e", ["energy", "x", "xxx", "S"], [4, 1.5]),
        ("YM1h", ["energy", "x", "AA", "A1+", "A2-"], [4, 1.6]),
    ],
)
def test_one_plaquette_models_converge_on_both_sides_of_the_transition(
    theory, quantities, couplings
):
    words, errors = [q for q in quantities[1:] if q[-1] not in "+-"], []
    for generators in (4, 8, 16):
        spectrum = "all" if theory == "YM1h" else None
        result = csva.build(theory, generators, 128).scan(
            couplings, words, spectrum, tolerance=1e-11
        )
        found = (
            result.values
            | {"energy": result.energy}
            | {c: m[:, 0] for c, m in result.spectrum.items()}
        )
        errors.append([abs(found[q] - exact.value(theory, q, couplings)) for q in quantities])
    first, second, third = np.array(errors)
    assert (second.max(axis=0) < first.max(axis=0)).all()
    assert (third < first / 5).all()
    assert third[:, 0].max() < 1e-6


def test_rectangle_is_plaquette_squared_and_higher_orders_are_better():
    words, errors = ["xyXY", "xxyXXY", "xyxYXyXY"], []
    assert_allclose([exact.value("YM2e", word, 4) for word in words], [1 / 4, 1 / 16, 1 / 16])
    for generators in (2, 4, 6):
        result = csva.build("YM2e", generators, 20).scan(4, words)
        errors.append([abs(result[word][0] - exact.value("YM2e", word, 4)) for word in words])
    assert (np.diff(errors, axis=0) < 0).all()
    assert np.max(errors[-1]) < 1e-3


@pytest.mark.slow
def test_string_tension_approaches_minus_log_w1():
    words, errors = csva.creutz_words(2), []
    for generators in (4, 6, 8):
        result = csva.build("YM2e", generators, 20).scan(6, words)
        errors.append(abs(csva.creutz_ratio(result, 2)[0] - np.log(6)))
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.01 * np.log(6)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [3, long(4)])
def test_euclidean_plaquette_follows_the_strong_coupling_series(dimension):
    couplings = np.array([40.0, 30, 20])
    plaquette = csva.build(f"YM{dimension}e", 6, 12).scan(couplings, tolerance=1e-14)["xyXY"]
    coefficient = np.polyfit(couplings**-2, (plaquette - 1 / couplings) * couplings**5, 1)[1]
    assert coefficient == pytest.approx(2 * (dimension - 2), rel=2e-3)


def test_each_winding_is_proportional_to_its_own_coupling():
    result = csva.build("YM1e", 16, 96, terms={"xx": 0.3}).scan(10, ["xx", "xxx"])
    assert_allclose([result[w][0] for w in ("x", "xx", "xxx")], [0.1, 2 * 0.3 / 10, 0], atol=1e-6)


def test_a_plaquette_term_rescales_the_coupling():
    doubled = csva.build("YM2h", 4, 12, terms={"yXYx": 3}).scan(8, spectrum="A1+")
    plain = csva.build("YM2h", 4, 12).scan(4, spectrum="A1+")
    assert_allclose(doubled.energy, 2 * plain.energy, rtol=1e-7)
    assert_allclose(doubled.spectrum["A1+"], 2 * plain.spectrum["A1+"], rtol=1e-6)


def test_a_rectangle_term_gives_the_rectangle_its_first_order_value():
    result = csva.build("YM2e", 4, 16, terms={"xxyXXY": -0.05}).scan(1e4, "xyyXYY", tolerance=1e-13)
    assert result["xyyXYY"][0] == pytest.approx(-0.05 / 1e4, rel=3e-3)


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.02), optax.lbfgs()])
def test_optax_agrees_with_newton_where_the_path_cannot_matter(optimizer):
    system = csva.build("YM2h", 2, 8)
    descent, newton = (
        system.scan(3, method="optax", optimizer=optimizer),
        system.scan(3, method="newton"),
    )
    assert descent.stopped is None
    assert_allclose([descent.energy, descent["xyXY"]], [newton.energy, newton["xyXY"]], atol=1e-6)


@pytest.mark.slow
def test_optax_differs_from_newton_by_no_more_than_grids_do():
    system = csva.build("YM2h", 4, 12)
    descent, newton = (system.scan("10:2:0.5", method=m)["xyXY"][-1] for m in ("optax", "newton"))
    # Gordion's plaquette at 4/16 and this coupling, in steps of 1 and of 0.5.
    assert abs(descent - newton) < 0.400920 - 0.395037


@pytest.mark.long
def test_an_optimiser_that_does_not_arrive_says_so(monkeypatch):
    monkeypatch.setattr("csva.loops.flow.optimizer._MOST_ITERATIONS", 30)
    result = csva.build("YM2h", 2, 8).scan(3, method="optax", optimizer=optax.sgd(1e-7))
    assert "gradient tolerance" in result.stopped
    assert not len(result)


def test_svd_cutoff_freezes_flat_directions_and_says_so():
    result = csva.build("YM1e", 10, 80).scan("4:1:0.25", method="newton", svd_cutoff=0.3)
    assert "unminimised" in " ".join(result.warnings[-1])


def test_the_condition_number_starts_from_one():
    condition = csva.build("YM2e", 4, 16).scan(["inf", 8, 4]).condition
    assert condition[0] == pytest.approx(1)
    assert (np.diff(condition) > 0).all()


@pytest.mark.parametrize("tolerance", [None, 1e-2])  # Long steps could jump over it.
def test_a_singular_curvature_stops_the_scan_and_keeps_its_points(tolerance):
    result = csva.build("YM2e", 6, 16).scan([5, 4, 2.4, 1, 0.5], tolerance=tolerance)
    assert list(result.couplings) == [5, 4]
    assert "λ = " in result.stopped
    assert "singular" in result.stopped


@pytest.mark.parametrize("terms", [{}, {"x": -2}])  # The second turns the loop's sign.
def test_a_loop_above_one_is_flagged(terms):
    result = csva.build("YM1e", 2, 4, terms=terms).scan([4, 0.5])
    assert not faults(result)[0]
    assert "exceeds 1" in " ".join(result.warnings[1])


@pytest.mark.slow
def test_order_6_generators_lose_the_curvature_near_the_papers_2_15():
    result = csva.build("YM2h", 6, 16).scan([3, 2.2], method="newton", tolerance=1e-7)
    assert faults(result) == [(), ("the gauge curvature is no longer positive",)]


def test_the_exact_gap_closes_as_an_inverse_logarithm_at_the_transition():
    """On either side of λ = 8/π, ω = 2π / ln(4/k′) with k′² = |1 - k²|, to leading order."""
    near = 8 / np.pi * (1 + np.array([-1e-4, -1e-6, -1e-8, 1e-8]))
    inverse = 1 / csva.exact.value("YM1h", "A1+", near)
    assert np.diff(inverse)[:2] == pytest.approx(np.log(100) / 4 / np.pi, rel=0.1)
    assert inverse[3] == pytest.approx(inverse[2], rel=1e-3)
