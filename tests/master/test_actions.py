"""Identities that hold for every action, and what a finite K may leave in a number."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

import csva
from csva.master.lattice.action import action_of
from csva.results.lookup import column
from csva.theory.theories import theory_named
from harness import assert_within_errors, master

pytestmark = pytest.mark.slow
few = settings(max_examples=2)
lines = st.sampled_from(["YM1e", "YM1h"])
couplings, seeds = st.floats(1, 6), st.integers(0, 99)
WEIGHT = 0.2  # Kernels are compiled for each action, so the actions are few.


def number(theory, coupling, terms, name, seed=1, size=21, **asked):
    found = master(theory, size, terms=terms).scan(coupling, seed=seed, **asked)
    return np.array([column(found, name)[0], found.errors[name][0]])


def assert_same(first, second, most):
    """Each is a value and its error. A NaN fails."""
    assert abs(first[0] - second[0]) < 4 * np.hypot(first[1], second[1]) < 4 * most, (first, second)


@few
@given(lines, couplings, seeds)
@pytest.mark.long
def test_a_multiple_of_the_action_is_another_coupling(theory, coupling, seed):
    """Four times the potential is H at λ/2, doubled, or the action at λ/4."""
    stronger, unit = (2, 2) if theory == "YM1h" else (4, 1)
    scaled = number(theory, stronger * coupling, {"x": 3, "xx": 4 * WEIGHT}, "energy", seed)
    assert_same(scaled, unit * number(theory, coupling, {"xx": WEIGHT}, "energy", seed), 0.03)


@few
@given(lines, couplings, seeds)
def test_the_opposite_sign_of_the_links_is_the_same_theory(theory, coupling, seed):
    flipped = number(theory, coupling, {"x": -2, "xx": WEIGHT}, "x", seed)
    assert_same(flipped * [-1, 1], number(theory, coupling, {"xx": WEIGHT}, "x", seed + 1), 0.02)


@few
@given(lines, couplings, seeds)
@pytest.mark.long
def test_the_energy_is_continuous_in_a_term(theory, coupling, seed):
    found = number(theory, coupling, {"xx": 1e-6}, "energy", seed)
    assert_same(found, (csva.exact.value(theory, "energy", coupling), 0), 0.02)


@few
@given(lines, couplings, seeds)
@pytest.mark.long
def test_the_slope_of_the_energy_in_a_term_is_its_loop(theory, coupling, seed):
    """Hellmann and Feynman's dE/dk = 2 (1 - W)/λ, integrated by Simpson's rule."""
    scans = [
        master(theory, 21, terms={"xx": k}).scan(coupling, "xx", seed=seed)
        for k in (-WEIGHT, 1e-6, WEIGHT)
    ]
    simpson = 2 / coupling * 2 * WEIGHT * np.array([1, 4, 1]) / 6
    loops, errors = np.transpose([(x["xx"][0], x.errors["xx"][0]) for x in scans])
    rise = scans[2].energy[0] - scans[0].energy[0]
    error = np.hypot(scans[2].errors["energy"][0], scans[0].errors["energy"][0])
    assert_same((rise, error), (simpson @ (1 - loops), np.linalg.norm(simpson * errors)), 0.03)


@pytest.mark.long
def test_a_glueball_in_the_plane_has_one_mass_for_any_multiple_of_the_plaquette():
    asked = {"name": "A2-", "spectrum": "A2-", "samples": 24}
    plain = number("YM2h", 2, {}, **asked)
    assert_same(number("YM2h", 4, {"xyXY": -5}, **asked), 2 * plain, 0.1 * 2 * plain[0])


def free_fermions(coupling, weights, N=100):
    """⟨tr U⟩/N in H = N[(λ/4) tr E² - Σ weight tr(Uⁿ + U⁻ⁿ)/λ], from the N lowest orbitals."""
    p = np.arange(-3 * N, 3 * N) + 0.5
    H = np.diag(theory_named("YM1h").kinetic_coefficient * coupling / N * p**2)
    for n, weight in enumerate(weights, 1):
        H -= N * weight / coupling * (np.eye(len(p), k=n) + np.eye(len(p), k=-n))
    orbitals = eigh(H, subset_by_index=(0, N - 1))[1]
    return np.sum(orbitals[1:] * orbitals[:-1]) / N


def test_a_second_well_traps_no_eigenvalues():
    assert free_fermions(1, [1]) == pytest.approx(csva.exact.value("YM1h", "x", 1), abs=1e-4)
    found = master("YM1h", 21, terms={"xx": 1}).scan(1, seed=1)
    assert_within_errors(found, "x", free_fermions(1, [1, 1]), 0.005)


@pytest.mark.long
def test_a_tiny_term_sends_no_free_energy_across_the_first_order_transition():
    plain = number("YM4e", 1, {}, "energy", size=25, samples=4)
    assert_same(number("YM4e", 1, {"xyXY": 1e-6}, "energy", size=25, samples=4), plain, 0.08)


def test_an_action_that_prefers_a_field_says_so():
    assert action_of(theory_named("YM2e", terms={"xxyXXY": -1})).is_frustrated
    found = master("YM2e", 13, terms={"xxyXXY": -1}).scan(1, samples=4)
    assert "frustrated" in found.points[0].warning_codes


@pytest.mark.long
def test_what_a_finite_size_leaves_in_a_large_loop_is_in_its_error():
    words = ["8x8", "4x4", *csva.creutz_words(3)]
    result = master("YM2e", 34).scan(1, words, seed=1, samples=48)
    assert_within_errors(result, "8x8", 0.75**64, 0.01)
    assert_within_errors(result, "4x4", 0.75**16, 0.01)
    (chi,), (error,) = csva.creutz_ratio(result, 3, errors=True)
    assert abs(chi + np.log(0.75)) < 4 * error < 0.4


@pytest.mark.long
def test_a_projected_potential_that_is_not_resolved_is_no_number():
    """It is λR/4, to a part in a thousand at λ = 20."""
    (point,) = master("YM2h", 21).scan(20, potential=True, project=True, seed=1).points
    found, errors = np.transpose(
        [(v, point.errors[f"potential {R}"]) for R, v in point.potential.items()]
    )
    resolved = np.isfinite(found)
    assert resolved[0] > resolved[-1]
    assert (np.abs(found - 5 * np.arange(1, len(found) + 1)) < 4 * errors)[resolved].all()
    assert abs(point.string_tension - 5) < 4 * point.errors["string_tension"] < 4
