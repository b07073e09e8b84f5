"""The slab against NumPy and exact limits, and the analysis against a known transition."""

import json

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import csva
from csva.master.hmc.links import packed, slab_of, unpacked
from csva.master.lattice.action import action_of
from csva.statistics.coexistence import crossing
from csva.statistics.estimates import Estimate
from csva.studies.deconfinement import search, umbrella
from csva.studies.deconfinement.journal import Journal
from csva.studies.deconfinement.result import Transition
from csva.studies.deconfinement.study import _theory
from csva.theory.theories import theory_named
from csva_kernels.gauge import group, hmc, slab
from csva_kernels.tape import machine
from csva_kernels.tape.replicas import Replicas
from harness import command, document

K, PERIOD = 8, 3
ACTION = action_of(theory_named("YM3e"))
SLAB = slab_of(ACTION, K, PERIOD)
LINKS = unitary_group.rvs(K, 3 * PERIOD, random_state=0).reshape(PERIOD, 3, K, K)
Z = np.exp(2j * np.pi * SLAB.flux[0][1] / K)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def log_weight(U, w, stiffness, x):
    def loops(a, b, c, d):
        return np.trace(a @ b @ c.conj().mT @ d.conj().mT, axis1=1, axis2=2).sum() / K

    X, Y, T = U.swapaxes(0, 1)
    potential = Z * loops(X, Y, X, Y) + sum(loops(A, T, np.roll(A, -1, 0), T) for A in (X, Y))
    polyakov = np.trace(T[0] @ T[1] @ T[2]) / K
    return K * K * (2 * w * potential.real - stiffness * abs(polyakov - x) ** 2 / 2)


@pytest.mark.slow
def test_the_slabs_weight_and_force_are_those_of_its_plaquettes_and_its_umbrella():
    links, parameters = packed(LINKS.reshape(-1, K, K)), jax.numpy.array([0.4, 1.5, 0.3])
    rest = machine.blank(hmc.trajectory_tape(SLAB), links)
    found = hmc.moved(SLAB, parameters, rest, links, 0 * links)[1]
    assert found.log_weight == pytest.approx(log_weight(LINKS, *parameters))
    eta = group.gaussian(jax.random.key(0), links)
    turns = (expm(h * unpacked(np.asarray(eta))).reshape(LINKS.shape) for h in (1e-6, -1e-6))
    up, down = (log_weight(turn @ LINKS, *parameters) for turn in turns)
    assert np.sum(found.force * eta) == pytest.approx(float(up - down) / 2e-6, 1e-6)


def test_the_rectangles_are_wilson_loops_of_lines_without_their_traces():
    U = unitary_group.rvs(K, 12, random_state=1).reshape(4, 3, K, K)

    def loop(R, lag):
        lines, up = np.linalg.matrix_power(U[:, :2], R), np.eye(K)
        lines = lines - np.trace(lines, axis1=2, axis2=3)[..., None, None] * np.eye(K) / K
        for t in range(lag):
            up = up @ np.roll(U[:, 2:], -t, 0)
        later = up @ np.roll(lines, -lag, 0) @ up.conj().mT
        return np.trace(lines @ later.conj().mT, axis1=2, axis2=3).real.mean() / K

    found = slab.rectangles(slab_of(ACTION, K, 4), 0, 2, packed(U.reshape(-1, K, K)))
    right = [[loop(R, lag) for lag in range(3)] for R in (1, 2)]
    np.testing.assert_allclose(found, right, atol=1e-12)


def test_lines_with_lasting_traces_and_no_flux_between_them_make_no_loop():
    """Each link is 1 on half the colours, and the links in time turn the colours at random."""
    size, rng = 34, np.random.default_rng(0)
    U = np.tile(np.eye(size, dtype=complex), (4, 3, 1, 1))
    U[:, :2, 17:, 17:] = unitary_group.rvs(17, 8, random_state=rng).reshape(4, 2, 17, 17)
    U[:, 2] = unitary_group.rvs(size, 4, random_state=rng)
    own = slab_of(ACTION, size, 4)
    loops = slab.rectangles(own, 0, 2, packed(U.reshape(-1, size, size)))
    assert np.abs(loops[:, 1:]).max() < 1 / size  # The traces alone would give 1/4.


@pytest.mark.slow
def test_without_an_action_the_umbrella_pulls_against_the_groups_measure():
    """That gives the weight exp(-K²|ℓ|²), as long as |ℓ| < 1/2."""
    seeds = np.arange(800, dtype=np.uint32).reshape(-1, 2)

    def advance(links, seed):
        links = hmc.trajectory(SLAB, None, links, np.array([0, 1, 0.6]), seed, 0.3, 6, 0.0)[0]
        return links, slab.order_parameters(SLAB, links)

    values = jax.lax.scan(advance, packed(LINKS.reshape(-1, K, K)), seeds)[1]
    means = np.reshape(values[20:, 1], (10, -1)).mean(axis=1)
    assert abs(means.mean() - 0.6 / 3) < 4 * means.std(ddof=1) / 10**0.5 < 0.03


@pytest.mark.slow
def test_the_chains_approach_their_coupling_from_the_ordered_side(monkeypatch):
    """So the potential, which is largest for ordered links, never dips below its last level."""
    seen, run = [], umbrella.SlabChains.run

    def watched(*given, **more):
        seen.append(run(*given, **more))
        return seen[-1]

    monkeypatch.setattr(umbrella.SlabChains, "run", watched)
    umbrella.warmed(_theory("YM3h", None, None), 3, 13, 6.9, Replicas(1, 1), Journal(), "test")
    first, last = seen[0][:, -1, 0], seen[-1][:, -1, 0]
    assert first.mean() > last.mean() - 4 * np.std(first - last, ddof=1) / len(last) ** 0.5


@pytest.mark.parametrize("slope", [0.3, 0.8, 1.5])
def test_the_search_measures_the_slope_that_mean_field_has_missed(slope, monkeypatch):
    def root(cold, coupling, blocks):
        return Estimate(np.full(2, 0.5 * np.exp(slope * (coupling - 7.8))))

    monkeypatch.setattr(search, "_root_tension", root)
    assert search._located(None, 6.9, 0.2 / 0.8, 0.5) == pytest.approx((7.8, slope))


WINDOWS = 0.6 * np.arange(1, 9) / 8


def landau(a, strength=1):
    """ℓ at each place. ℓ²(a - 2ℓ² + 5ℓ⁴) has a second zero at a = 1/5, where ℓ² is 1/5 too.

    Another `strength` of the last two terms multiplies that a.
    """
    loop = np.linspace(0, 1, 100_001)
    energy = loop**2 * (a + strength * (5 * loop**4 - 2 * loop**2))
    energy = energy + (loop - WINDOWS[:, None]) ** 2 / 2
    return loop[energy.argmin(axis=1)]


def test_two_wells_are_equally_deep_where_landau_says():
    moved, ordered = crossing(WINDOWS, landau(0.205))
    assert 0.205 + moved == pytest.approx(0.2, abs=0.001)
    assert ordered == pytest.approx(0.2**0.5, abs=0.02)


def test_the_errors_of_a_weak_transition_cover_its_coupling():
    """With a = 0.02 + (λ - 2)/10, the transition is at λ = 2, and V is λ²ℓ²/10."""
    rng, coupling, pulls = np.random.default_rng(0), 2.04, []
    loops = np.tile(landau(0.024, 0.1), 2)
    means = np.stack([5 + coupling**2 * loops**2 / 10, loops], 1)[:, None]
    for _ in range(200):
        history = means + rng.normal(size=(16, 64, 2)) * [0.2, 0.03]
        moved = search._coexistence(WINDOWS, coupling, history)[0]
        pulls.append((coupling + moved.value - 2) / moved.error)
    assert abs(np.mean(np.abs(pulls) < 1) - 0.68) < 3 * (0.68 * 0.32 / 200) ** 0.5
    assert abs(np.mean(pulls)) < 0.3


def test_a_latent_heat_that_is_lost_in_noise_does_not_turn_the_search_round():
    """a lies above its critical value, so the transition is at a smaller coupling."""
    rng, means = np.random.default_rng(0), np.zeros((16, 1, 2))
    means[:, 0, 1] = np.tile(landau(0.024, 0.1), 2)
    histories = means + rng.normal(size=(20, 16, 64, 2)) * [0.2, 0]
    moved, rates, _ = zip(*(search._coexistence(WINDOWS, 2, x) for x in histories), strict=True)
    assert min(rate.value for rate in rates) < 0
    assert max(shift.value for shift in moved) < 0


@pytest.fixture
def made_up(monkeypatch):
    def transition(theory, period, size, workers, seed, seconds, journal=None):
        d = theory.lattice.dimension - 1
        ratio = 0.7 * (1 + 0.3 / period**2 + 2 * period**d / size**2)
        root = 1 / (period * ratio)
        return Transition(period, size, 1, 0.002, 1, root, root / 500, 0, 0.3, 64, seconds / 4, ())

    monkeypatch.setattr(search, "transition", transition)


@pytest.mark.parametrize("theory", ["YM2h", "YM3h"])
def test_a_study_finds_a_known_limit_and_is_stored(theory, made_up, tmp_path, capsys):
    found = document(f"deconfinement {theory} --out {tmp_path}/a.h5", capsys)
    limit = found["tc_over_sqrt_sigma"]
    assert abs(limit["value"] - 0.7) < limit["error"] < 0.03
    assert csva.load(tmp_path / "a.h5").to_json() == found
    assert "Tc/√σ" in command(f"table {tmp_path}/a.h5", capsys)[1]


def test_an_interrupted_study_keeps_its_runs_and_goes_on(made_up, monkeypatch, tmp_path, capsys):
    line, whole = f"deconfinement YM2h --out {tmp_path}/a.h5", search.transition

    def interrupted(theory, period, *rest):
        if period > 2:
            raise KeyboardInterrupt
        return whole(theory, period, *rest)

    with monkeypatch.context() as own:
        own.setattr(search, "transition", interrupted)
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
