"""Errors, autocorrelation and fits, on made-up series whose answers are known."""

import numpy as np
import pyerrors
import pytest
from scipy.signal import lfilter

from csva.analysis import chains
from csva.analysis.eigenproblems import modes, rising
from csva.analysis.estimates import Estimate, controlled, pseudovalues, weighted
from csva.analysis.obs import as_obs
from csva.analysis.string_fit import window_for


def markov(memory, shape, seed=0):
    """Of unit variance, with τ_int = (1 + memory)/(1 - memory)/2."""
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 200))
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise)[..., 200:]


def codes(history):
    found = chains.mixing_warnings({"x": chains.mixing_of(history)}, len(history))
    return {warning.code for warning in found}


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_autocorrelation_time_is_the_exact_one_and_that_of_pyerrors(memory):
    history = markov(memory, (8, 4000))
    theirs = pyerrors.Obs(list(history), [f"chains|r{k}" for k in range(8)])
    theirs.gamma_method()
    found = chains.mixing_of(history)
    assert found.tau_int == pytest.approx(theirs.e_tauint["chains"], rel=1e-6)
    assert abs(found.tau_int - (1 + memory) / (1 - memory) / 2) < 4 * theirs.e_dtauint["chains"]
    assert found.effective_samples == pytest.approx(theirs.dvalue**-2, rel=0.1)


def test_chains_that_have_not_mixed_or_are_short_or_few_are_reported():
    sound = markov(0.3, (8, 48))
    assert codes(sound) == set()
    assert codes(sound + 6 * (np.arange(8) == 3)[:, None]) == {"r_hat"}
    assert "r_hat" in codes(sound + np.linspace(0, 6, 48))
    assert "autocorrelation" in codes(markov(0.97, (8, 100)))
    assert codes(sound[:3]) == {"few_replicas"}


@pytest.mark.parametrize("draws", [4, 12, 48])
def test_sound_chains_are_seldom_warned_of(draws):
    assert sum(map(bool, map(codes, markov(0.3, (300, 8, draws))))) <= 3


def test_a_ratio_of_two_obs_loses_the_noise_that_they_share():
    shared, own = np.random.default_rng(0).normal(size=(2, 8))
    above, below = Estimate(2 + 0.2 * shared + 0.002 * own), Estimate(1 + 0.1 * shared)
    a, b = as_obs(above, "one", "a"), as_obs(below, "one", "b")
    assert (a.value, a.dvalue) == pytest.approx((above.value, above.error))
    (ratio := a / b).gamma_method()
    assert ratio.dvalue < 0.002 < b.dvalue / 5
    (apart := a / as_obs(below, "another", "b")).gamma_method()
    assert apart.dvalue == pytest.approx(np.hypot(a.dvalue, ratio.value * b.dvalue) / b.value)
    wide, narrow = (as_obs(above.widened(x), "one", "a") for x in (0.5, 0.3))
    assert wide.dvalue == pytest.approx(np.hypot(a.dvalue, 0.5))
    (difference := wide - narrow).gamma_method()
    assert difference.dvalue == pytest.approx(0.2)


def test_unequal_replicas_give_the_error_of_their_weighted_mean():
    counts = np.repeat([10.0, 90.0], 8)
    runs = np.random.default_rng(0).normal(size=(2000, 16)) / counts**0.5
    found = [Estimate(weighted(run, counts)) for run in runs]
    assert np.std([x.value for x in found]) == pytest.approx(counts.sum() ** -0.5, rel=0.06)
    assert np.mean([x.error**2 for x in found]) == pytest.approx(1 / counts.sum(), rel=0.08)


def test_a_control_of_mean_zero_takes_its_noise_out():
    control, rest = np.random.default_rng(0).normal(size=(2, 8, 30))
    found = Estimate(controlled(5 + 3 * control + 0.01 * rest, [control]).mean(axis=1))
    assert abs(found.value - 5) < 4 * found.error < 0.005


def test_the_jackknife_takes_the_noise_out_of_the_lowest_eigenvalue():
    def lowest(forms):
        return modes(forms)[0][0]

    noise = 0.3 * np.random.default_rng(0).normal(size=(200, 8, 10, 10))
    runs = np.zeros((200, 8, 3, 10, 10))
    runs[:, :, 0], runs[:, :, 1] = np.eye(10), np.diag(np.arange(1.0, 11) ** 0.5)
    runs[:, :, 2] = noise + noise.swapaxes(2, 3)
    plain = Estimate(np.array([lowest(run.mean(axis=0)) for run in runs]))
    fair = Estimate(np.array([pseudovalues(run, lowest).mean() for run in runs]))
    assert plain.value < 1 - 4 * plain.error
    assert abs(fair.value - 1) < 3 * fair.error


def test_a_noisy_excited_level_never_passes_for_the_lightest():
    given = [(1.2, 0.01), (0.8, 0.3), (2, 0.1)]
    found = rising([Estimate(np.array([x - error, x + error])) for x, error in given])
    numbers = [(x.value, x.error) for x in found]
    np.testing.assert_allclose(numbers, [(1.2, 0.01), (1.2, 0.5), (2, 0.1)])


def test_the_fit_of_a_rough_string_takes_out_the_luescher_term():
    R = np.arange(1, 16)
    potentials = np.tile(0.2 + 0.04 * R - np.pi / 12 / R, (8, 1))
    window = window_for(potentials, 3)
    assert window.tension(potentials, potentials).value == pytest.approx(0.04)
    assert not window.is_short
    assert window_for(np.tile(0.01 * R[:6], (8, 1)), 2).is_short
