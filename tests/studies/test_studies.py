"""Precision, other truncations, error bars, diagnostics and the choice of generators."""

from concurrent.futures import ThreadPoolExecutor

import equinox
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva import budget
from csva.loops.flow.landscape import Continuation
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import loop_settings
from csva.loops.scan.gauge import GaugeScan
from csva.options.scans import Wanted
from csva.results import lookup
from csva.scan.request import request_for
from csva.studies.truncation import loop_ladder
from csva.studies.truncation.convergence import combine
from csva.studies.truncation.extrapolation import limit_of
from csva.theory.theories import theory_named
from csva_kernels.devices.placement import Placement
from csva_kernels.flow import stepping
from harness import faults, model_of


@pytest.mark.slow
def test_a_comparison_tells_rounding_from_the_integrators_error():
    """With one generator the flow is exact: the plaquette is the root of x = (1 - x²)/λ."""
    couplings = np.array([4, 2, 1])
    right = np.hypot(1, couplings / 2) - couplings / 2
    comparison = csva.compare(
        csva.build("YM1e", 2, 128), couplings, precisions="float32", tolerance=1e-3
    )
    assert {result.request["tolerance"] for result in comparison.results.values()} == {1e-3}
    of_steps = abs(comparison.results["float64"]["x"] - right)
    assert_allclose(comparison.integration_errors["x"], of_steps, atol=1e-6)
    assert 0 < comparison.deviations["float32"]["x"].max() < 1e-6 < of_steps.max()
    assert comparison.to_json()["points"][2]["integration_errors"]["x"] > 0
    assert "float64 at tolerance 1e-06" in repr(comparison)
    assert len(comparison.plot().axes) == 3
    with pytest.raises(csva.InputError, match="in float32 the tolerance"):
        csva.compare("YM1e", 4, tolerance=1e-9)


@pytest.mark.long
def test_float32_keeps_four_digits_of_the_plaquette_and_three_of_the_masses():
    comparison = csva.compare(csva.build("YM2h", 4, 16), [4, 3, 2], spectrum="A1+,A2-")
    for deviations in comparison.deviations.values():
        assert 0 < deviations["xyXY"].max() < 1e-4
        assert max(deviations["A1+"].max(), deviations["A2-"].max()) < 1e-3
    assert comparison.memory["float32"] < comparison.memory["float64"]
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(("precision", "has_double"), [("float32", False), ("mixed", True)])
def test_a_float32_step_holds_no_float64(precision, has_double):
    model = model_of(csva.build("YM2h", 2, 8))
    with jax.enable_x64(has_double):
        request = request_for(model.theory, loop_settings(precision=precision), Wanted(4))
        problem = GaugeScan(model, request, Resident(request.settings, Placement(None))).problem
        cutoff = np.asarray(0.04, problem.units.dtype)
        field = Continuation(problem.landscape, problem.line, problem.units, cutoff)
        y = problem.base
        times = [np.asarray(t, np.float32) for t in (0, 0.1, 1e-6)]
        jaxpr, *_ = equinox.filter_make_jaxpr(stepping.attempt.__wrapped__)(
            field, y, (np.asarray(True), y), *times
        )
    assert ("f64[" in str(jaxpr)) == has_double
    assert f"f64[{len(y)}]" not in str(jaxpr)
    assert (
        csva.build("YM2h", 2, 8).scan(4, precision=precision).state.gauge.values.dtype == np.float32
    )


def test_approximation_makes_a_dropped_figure_eight_the_product_of_its_parts():
    # At order 4 only the plaquette is kept, and its flow holds the figure eight and w2.
    flows = [
        csva.build("YM2e", 2, 4, approximate=a).show("xyXY").to_json()["equations"]["xyXY"]
        for a in (False, True)
    ]
    ((scale, _),) = flows[0]
    assert flows[1] == [[scale, []], [-2 * scale, ["xyXY", "xyXY"]]]


@pytest.mark.parametrize("theory", ["YM2h", "QCD2h"])
@pytest.mark.slow
def test_approximation_keeps_the_symmetries_and_the_leading_orders(theory):
    plain, split = (csva.build(theory, 4, 12, approximate=a) for a in (False, True))
    key = "fermion_terms" if plain.theory.flavors else "terms"
    assert split.counts[key] > plain.counts[key]
    found = [lookup.of_point(s.scan(20, spectrum="all").points[0]) for s in (plain, split)]
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"observables": 20, "prune": True},
        {"length": 16},
        {"observables": 12, "keep_curvature": True},
    ],
)
def test_other_truncations_are_limited_by_the_same_generators(options):
    system, full = csva.build("YM2e", 4, **options), csva.build("YM2e", 4, 20)
    assert system.counts["terms"] < full.counts["terms"]
    found, expected = (s.scan(5)["xyXY"][0] for s in (system, full))
    assert abs(found - expected) < abs(expected - 0.2) / 3


def test_a_geometric_sequence_is_summed_and_an_erratic_one_is_not():
    assert limit_of([1 - 0.3**n for n in range(1, 5)], 1e-12)[0] == pytest.approx(1, abs=1e-14)
    value, error = limit_of([1.0, 1.2, 0.9, 1.15], 1e-12)
    assert value == 1.15
    assert error > 0.25


def assert_calibrated(result, names):
    trusted = np.array([point.trusted for point in result.points])
    assert trusted.sum() >= 12
    for name in names:
        true = abs(
            lookup.column(result, name) - csva.exact.value(result.theory, name, result.couplings)
        )
        true, reported = true[trusted], result.errors[name][trusted]
        assert np.mean(true <= reported) >= 0.9
        assert np.median(true / reported) > 0.1


@pytest.mark.parametrize("theory", ["YM1e", "YM1h"])
@pytest.mark.long
def test_one_plaquette_errors_are_calibrated(theory):
    assert_calibrated(csva.converge(theory, "10:1:0.25", budget=1000), ["energy", "x"])


@pytest.mark.slow
def test_two_dimensional_errors_are_calibrated():
    rungs = [(2, 12), (2, 16), (4, 16), (6, 16), (4, 20), (6, 20), (8, 20)]
    results = [csva.build("YM2e", *rung).scan("10:1:0.25", tolerance=1e-10) for rung in rungs]
    combined = combine(results)
    assert_calibrated(combined, ["energy", "xyXY"])
    assert combined.trusted_down_to > 1


def test_a_spent_budget_leaves_one_rung_and_no_trust():
    result = csva.converge("YM2h", 4, spectrum="all", budget=1e-3)
    assert result.request["ladder"] == ["2/8"]
    assert result.to_json()["points"][0]["errors"]["energy"] is None
    assert result.trusted_down_to is None


@pytest.mark.parametrize("theory", ["YM1e", "YM1h", "YM2e", "YM2h"])
def test_loop_equations_hold_ever_better_as_generators_are_added(theory):
    observables = 32 if "1" in theory else 16
    found = [
        csva.build(theory, g, observables).scan(["inf", 20], diagnostics=True).diagnostics
        for g in (2, 4)
    ]
    assert found[1]["residual"][1] < found[0]["residual"][1] / 3
    assert_allclose([found[1]["residual"][0], found[1]["gram"][0]], [0, 1], atol=1e-14)


def test_the_gram_matrix_fails_before_any_loop_passes_one():
    result = csva.build("YM2e", 4, 16).scan(1.7, diagnostics=True)
    assert result.diagnostics["gram"][0] < 0
    assert faults(result) == [("the Gram matrix of open paths is no longer positive",)]


def test_the_best_candidate_gains_what_its_rank_promises():
    system = csva.build("YM2e", 4, 20)
    best = system.rank_generators(6).to_json()["candidates"][0]
    gain = (
        system.scan(6, tolerance=1e-12).energy
        - system.with_best_generators(1, 6).scan(6, tolerance=1e-12).energy
    )
    assert gain[0] == pytest.approx(best["gain"], rel=0.2)


def test_adding_and_removing_loops_reaches_the_same_generators():
    grown = csva.build("YM2e", 2, 16, add_generators=["yyxYYX", "xyXYxyXY"])
    cut = csva.build("YM2e", 4, 16, remove_generators="xyxYXyXY")
    assert grown.counts == cut.counts
    assert_allclose(grown.scan(4).energy, cut.scan(4).energy, rtol=1e-12)


@pytest.mark.parametrize("name", ["QCD1h", "QCD2h", "QCD2e", "QCD3h", "QCD4e"])
def test_every_rung_keeps_the_paths_of_its_fermion_generators(name):
    theory = theory_named(name)
    for rung in loop_ladder._rungs(theory):
        truncation = loop_ladder._loop_list(theory, rung).truncation
        assert truncation.fermion_observables >= 2 * truncation.fermion_generators > 0


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        (csva.TooLargeError("no room"), "and all after it: no room"),
        (csva.StorageError("a full disk"), "and all after it: a full disk"),
        (MemoryError(), "out of memory"),
        (csva.InputError("too high"), ": too high"),
        (budget.OutOfTime(), "the budget is spent"),
        (KeyboardInterrupt(), None),
    ],
)
def test_a_failed_rung_is_named_and_the_earlier_ones_are_kept(failure, reason, monkeypatch):
    def scan(loops, request, real=loop_ladder._scan):
        if loops.truncation.generators > 4:
            raise failure
        return real(loops, request)

    monkeypatch.setattr(loop_ladder, "_scan", scan)
    if reason:
        result = csva.converge("YM1e", [4, 2], budget=1000)
        assert any("left out 6/52" in note and reason in note for note in result.notes)
    else:
        with pytest.raises(KeyboardInterrupt):
            csva.converge("YM1e", [4, 2], budget=1000)
        result = failure.result
    assert result.request["ladder"] == ["2/28", "2/32", "4/40", "4/48"]
    assert (abs(result["x"] - [1 / 4, 1 / 2]) < result.errors["x"]).all()


def test_rungs_that_doubt_themselves_are_used_and_unsound_ones_are_named():
    results = [csva.build("YM2e", g, 16).scan([3, 2]) for g in (2, 4, 6)]
    assert not results[0].valid.any()
    combined = combine(results)
    assert combined.warnings == [(), ()]
    assert (abs(combined["xyXY"] - [1 / 3, 1 / 2]) < combined.errors["xyXY"]).all()
    assert "not used, for a warning or a stop: 6/16 at λ = 2" in combined.notes


def test_a_commutator_heeds_the_deadline_in_any_thread():
    stage = model_of(csva.build("YM2h", 2, 8)).gauge
    assert len(stage.commutator(bulk=False)(stage.observables.words))
    with budget.within(-1, np.inf):
        commute = stage.commutator(bulk=False)
    with ThreadPoolExecutor(1) as pool, pytest.raises(budget.OutOfTime):
        pool.submit(commute, stage.observables.words).result()
