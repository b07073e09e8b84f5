"""The slab against NumPy and exact limits, and the analysis against a known transition."""

import json
from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import csva
from csva.analysis.coexistence import crossing
from csva.analysis.estimates import Estimate
from csva.master import thermal
from csva.master.model.loops import potential_of
from csva.master.model.twist import twist_of
from csva.master.sampling.links import packed, unpacked
from csva.results.studies.deconfinement import Transition
from csva.studies.deconfinement import _theory
from csva.theory.theories import theory_named
from csva_kernels.master import group, machine, slab
from csva_kernels.master.replicas import Replicas
from harness import command, document

K, PERIOD = 8, 3
SLAB = slab.Slab(K, twist_of(2, K).flux, PERIOD, potential_of(theory_named("YM3e")))
LINKS = unitary_group.rvs(K, 3 * PERIOD, random_state=0).reshape(PERIOD, 3, K, K)
Z = np.exp(2j * np.pi * SLAB.flux[0][1] / K)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def log_weight(U, w, spring, x):
    def loops(a, b, c, d):
        return np.trace(a @ b @ c.conj().mT @ d.conj().mT, axis1=1, axis2=2).sum() / K

    X, Y, T = U.swapaxes(0, 1)
    potential = Z * loops(X, Y, X, Y) + sum(loops(A, T, np.roll(A, -1, 0), T) for A in (X, Y))
    polyakov = np.trace(T[0] @ T[1] @ T[2]) / K
    return K * K * (2 * w * potential.real - spring * abs(polyakov - x) ** 2 / 2)


def test_the_slabs_weight_and_force_are_those_of_its_plaquettes_and_its_spring():
    links, how = packed(LINKS.reshape(-1, K, K)), jax.numpy.array([0.4, 1.5, 0.3])
    rest = machine.blank(slab.slab_tape(SLAB), links)
    found = slab._moved(SLAB, *how, rest, links, 0 * links)[1]
    assert found.log_weight == pytest.approx(log_weight(LINKS, *how))
    eta = group.gaussian(jax.random.key(0), links)
    turns = (expm(h * unpacked(np.asarray(eta))).reshape(LINKS.shape) for h in (1e-6, -1e-6))
    up, down = (log_weight(turn @ LINKS, *how) for turn in turns)
    assert np.sum(found.force * eta) == pytest.approx(float(up - down) / 2e-6, 1e-6)


def test_the_rectangles_are_wilson_loops_in_space():
    power = np.linalg.matrix_power

    def loop(R, T):
        X, Y = power(LINKS[:, 0], R), power(LINKS[:, 1], T)
        traces = np.trace(X @ Y @ X.conj().mT @ Y.conj().mT, axis1=1, axis2=2)
        return (Z ** (R * T) * traces).real.mean() / K

    right = [[(loop(R, T) + loop(T, R)) / 2 for T in range(3)] for R in (1, 2)]
    found = slab.rectangles(SLAB, 0, 2, 2, packed(LINKS.reshape(-1, K, K)))
    np.testing.assert_allclose(found, right, atol=1e-12)


def test_without_an_action_the_spring_pulls_against_the_groups_measure():
    """That gives the weight exp(-K²|ℓ|²), as long as |ℓ| < 1/2."""
    seeds = np.arange(800, dtype=np.uint32).reshape(-1, 2)
    chain = jax.jit(partial(slab.chain, SLAB), static_argnums=6)
    values = chain(packed(LINKS.reshape(-1, K, K)), 0.0, 0.6, seeds, 1.0, 0.3, 6, 0.0)[2]
    means = np.reshape(values[20:, 1], (10, -1)).mean(axis=1)
    assert abs(means.mean() - 0.6 / 3) < 4 * means.std(ddof=1) / 10**0.5 < 0.03


@pytest.mark.slow
def test_the_search_approaches_its_coupling_from_the_ordered_side(monkeypatch):
    """So the potential, which is largest for ordered links, never dips below its last level."""
    theory, seen, run = _theory("YM3h", None, None), [], thermal._Chains.run

    def watched(*given, **more):
        seen.append(run(*given, **more))
        return seen[-1]

    monkeypatch.setattr(thermal._Chains, "run", watched)
    monkeypatch.setattr(thermal, "_root_tension", lambda *_: Estimate(np.full(2, 0.5)))
    thermal._located(theory, thermal._begun(theory, 3, 13, Replicas(1, 1, "serial"), "test"))
    first, last = seen[0][:, -1, 0], seen[-1][:, -1, 0]
    assert first.mean() > last.mean() - 4 * np.std(first - last, ddof=1) / len(last) ** 0.5


PLACES = 0.6 * np.arange(1, 9) / 8


def landau(a, strength=1):
    """ℓ²(a - 2ℓ² + 5ℓ⁴) has a second zero at a = 1/5, where ℓ² is 1/5 too.

    Another `strength` of the last two terms multiplies that a.
    """
    loop = np.linspace(0, 1, 100_001)
    energy = loop**2 * (a + strength * (5 * loop**4 - 2 * loop**2))
    energy = energy + (loop - PLACES[:, None]) ** 2 / 2
    return PLACES - loop[energy.argmin(axis=1)]


def test_two_wells_are_equally_deep_where_landau_says():
    moved, ordered = crossing(PLACES, landau(0.205), (landau(0.22) - landau(0.18)) / 0.04)
    assert 0.205 + moved == pytest.approx(0.2, abs=0.001)
    assert ordered == pytest.approx(0.2**0.5, abs=0.02)


def test_a_rate_that_noise_has_nearly_cancelled_does_not_move_the_transition():
    """The inner places have a little noise in the force, and so much in the rate that it dips."""
    inner, rates = PLACES < 0.25, (landau(0.22) - landau(0.18)) / 0.04
    forces = np.where(inner, -1e-4 * PLACES, landau(0.2))
    shares = np.linspace(-0.1, 0.1, 41)
    moved = [crossing(PLACES, forces, np.where(inner, own, 1) * rates)[0] for own in shares]
    assert np.ptp(moved) < 0.01


def test_the_noise_of_a_short_search_moves_a_weak_transition_no_more_than_it_must():
    weak = partial(landau, strength=0.1)
    rates = (weak(0.04) - weak(0)) / 0.04
    noisy = rates + 0.2 * np.random.default_rng(0).normal(size=(200, 8))
    moved = np.array([crossing(PLACES, weak(0.04), own)[0] for own in noisy])
    least = 0.2 / np.linalg.norm(rates)  # The relative error of one factor, fitted to the rates.
    assert np.sqrt(np.mean((moved / -0.02 - 1) ** 2)) < 1.3 * least


@pytest.fixture
def made_up(monkeypatch):
    def transition(theory, period, size, workers, seed, seconds):
        d = theory.lattice.dimension - 1
        ratio = 0.7 * (1 + 0.3 / period**2 + 2 * period**d / size**2)
        root = 1 / (period * ratio)
        return Transition(period, size, 1, 0.002, 1, root, root / 500, 0, 0.3, 64, seconds / 4, ())

    monkeypatch.setattr(thermal, "transition", transition)


@pytest.mark.parametrize("theory", ["YM2h", "YM3h"])
def test_a_study_finds_a_known_limit_and_is_stored(theory, made_up, tmp_path, capsys):
    found = document(f"deconfinement {theory} --out {tmp_path}/a.h5", capsys)
    limit = found["tc_over_sqrt_sigma"]
    assert abs(limit["value"] - 0.7) < limit["error"] < 0.03
    assert csva.load(tmp_path / "a.h5").to_json() == found
    assert "Tc/√σ" in command(f"table {tmp_path}/a.h5", capsys)[1]


def test_an_interrupted_study_keeps_its_runs_and_goes_on(made_up, monkeypatch, tmp_path, capsys):
    line, whole = f"deconfinement YM2h --out {tmp_path}/a.h5", thermal.transition

    def interrupted(theory, period, *rest):
        if period > 2:
            raise KeyboardInterrupt
        return whole(theory, period, *rest)

    with monkeypatch.context() as own:
        own.setattr(thermal, "transition", interrupted)
        status, out, _ = command(f"{line} --json", capsys)
    first, later = json.loads(out), document(f"{line} --resume", capsys)
    assert (status, first["tc_over_sqrt_sigma"], len(first["transitions"])) == (130, None, 2)
    assert later["transitions"][:2] == first["transitions"]
    assert later["tc_over_sqrt_sigma"]["value"] == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("QCD2h", "not for QCD2h"),
        ("YM2h --action tadpole", "fixed action"),
        ("YM2h --resume", "--out"),
    ],
)
def test_bad_input_is_refused(line, cause, capsys):
    status, _, error = command(f"deconfinement {line}", capsys)
    assert status == 2
    assert cause in error
