"""Errors, autocorrelation and fits, on made-up series whose answers are known."""

import pickle

import numpy as np
import pyerrors
import pytest
from pyerrors.input.json import create_json_string, import_json_string
from scipy.signal import lfilter

from csva.results.samples import Samples
from csva.statistics import autocorrelation
from csva.statistics.estimates import Estimate, chain_weights, controlled, pseudovalues, weighted
from csva.statistics.gevp import rising, solve_gevp
from csva.statistics.obs import obs_of
from csva.statistics.string_fit import window_for


def markov(memory, shape, seed=0):
    """Of unit variance, with τ_int = (1 + memory)/(1 - memory)/2."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= (1 - memory**2) ** 0.5
    return lfilter([1], [1, -memory], noise)


def codes(history):
    mixings = {"x": autocorrelation.mixing_of(history)}
    return {warning.code for warning in autocorrelation.mixing_warnings(mixings, len(history))}


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_autocorrelation_time_is_the_exact_one_and_that_of_pyerrors(memory):
    history = markov(memory, (8, 4000))
    obs = pyerrors.Obs(list(history), [f"chains|r{k}" for k in range(8)])
    obs.gamma_method()
    mixing = autocorrelation.mixing_of(history)
    assert mixing.tau_int == pytest.approx(obs.e_tauint["chains"], rel=1e-6)
    assert abs(mixing.tau_int - (1 + memory) / (1 - memory) / 2) < 4 * obs.e_dtauint["chains"]
    assert mixing.effective_samples == pytest.approx(obs.dvalue**-2, rel=0.1)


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


def test_a_warning_of_mixing_names_every_quantity_that_fails():
    histories = {"a": markov(0.97, (8, 100)), "b": markov(0, (8, 100)), "c": markov(0.96, (8, 100))}
    mixing = {name: autocorrelation.mixing_of(history) for name, history in histories.items()}
    assert autocorrelation.mixing_warnings(mixing, 8)[-1].quantities == ("a", "c")


def test_an_error_holds_the_autocorrelation_though_the_replicas_agree_by_chance():
    """By their scatter alone, eight replicas put 8.6 % of the means beyond two errors."""
    histories = markov(0.7, (1500, 8, 100))
    plain = [Estimate(history.mean(axis=1)) for history in histories]
    widened = list(map(autocorrelation.with_autocorrelation, plain, histories))
    missed = [np.mean([abs(x.value) > 2 * x.error for x in every]) for every in (plain, widened)]
    assert missed[1] < 0.046 + 3 * (0.046 / 1500) ** 0.5 < missed[0]
    assert np.mean([x.error for x in widened]) < 1.15 * np.std([x.value for x in widened])


def test_three_draws_of_each_replica_make_the_error_of_a_short_run_true():
    """By the replicas alone the distances follow Student's distribution, whose variance is 7/5."""
    histories = markov(0, (3000, 8, 3))
    plain = [Estimate(history.mean(axis=1)) for history in histories]
    widened = map(autocorrelation.with_scatter_of_draws, plain, histories)
    before, after = (np.array([x.value / x.error for x in every]) for every in (plain, widened))
    assert np.mean(before**2) == pytest.approx(7 / 5, abs=4 * np.std(before**2) / 3000**0.5)
    assert np.mean(after**2) == pytest.approx(1, abs=4 * np.std(after**2) / 3000**0.5)


def of_job(job, replicas, biases=0):
    return Estimate(replicas, biases, ((job, len(replicas)),))


def worked_out(number):
    """(value, error) of an estimate or an `Obs`."""
    if isinstance(number, Estimate):
        return number.value, number.error
    number.gamma_method()
    return number.value, number.dvalue


BOTH = pytest.mark.parametrize("kind", [lambda x: x, obs_of], ids=["Estimate", "Obs"])


@BOTH
@pytest.mark.parametrize("count", [2, 8, 512])
def test_a_ratio_loses_the_noise_that_its_numbers_share(kind, count):
    noise = 1 + 0.1 * np.random.default_rng(0).normal(size=count)
    above, below, stranger = of_job("a", 2 * noise), of_job("a", noise), of_job("b", noise)
    assert worked_out(kind(above)) == pytest.approx((above.value, above.error))
    assert worked_out(kind(above) / kind(below)) == pytest.approx((2, 0), abs=1e-12)
    share = below.error / below.value
    assert worked_out(kind(above) / kind(stranger)) == pytest.approx((2, 2 * 2**0.5 * share))
    curve = 3 - np.float64(2) / kind(below) ** 2
    assert worked_out(curve) == pytest.approx((3 - 2 / below.value**2, 4 * share / below.value**2))


@BOTH
def test_a_bias_cancels_only_against_its_own_cause(kind):
    near, far = (of_job("a", np.full(8, R), {"slope": 0.1 * R, f"end {R}": 0.01}) for R in (4, 5))
    assert worked_out(kind(far) - kind(near))[1] == pytest.approx(np.sqrt(0.1**2 + 2 * 0.01**2))
    again = of_job("b", far.replicas, far.biases)
    assert worked_out((kind(far) + kind(again)) / 2)[1] == pytest.approx(far.error)


@BOTH
@pytest.mark.parametrize("count", [8, 256])
def test_a_chain_is_the_same_in_any_merge_and_a_part_moves_with_its_whole(kind, count):
    a, b = np.random.default_rng(0).normal(size=(2, count))
    ab = Estimate(np.append(a, b), jobs=(("a", count), ("b", count)))
    ba = Estimate(np.append(b, a), jobs=(("b", count), ("a", count)))
    assert worked_out(kind(ab) - kind(ba)) == pytest.approx((0, 0), abs=1e-12)
    # A part less its whole is half the difference of the two parts, which has the whole's error.
    assert worked_out(kind(of_job("b", b)) - kind(ab))[1] == pytest.approx(ab.error, rel=1 / count)


def test_stored_samples_keep_what_their_biases_share():
    level = Estimate(np.full(8, 1.0), 0.3)
    estimates = {"m": level, "2m": 2 * level, "other": Estimate(level.replicas, 0.3)}
    samples = Samples.of("ensemble", "place", (("a", 8),), estimates, {})
    m, double, other = (samples.estimate(name, x.error) for name, x in estimates.items())
    assert ((double - 2 * m).error, (other - m).error) == pytest.approx((0, 0.3 * 2**0.5))
    assert samples.estimate("m", 0.5).error == pytest.approx(0.5)


@pytest.mark.parametrize("count", [8, 512])
def test_obs_keep_their_errors_in_json_and_pickle_and_make_a_corr(count, monkeypatch):
    monkeypatch.setattr(pyerrors.Obs, "S_global", 5.0)
    rows = markov(0.9, (4, count))  # In this order, the replicas look autocorrelated.
    estimates = [of_job("a", 9 + row, {f"cause {k}": 0.1}) for k, row in enumerate(rows)]
    numbers = [obs_of(x, [f"cause {k}" for k in range(4)]) for x in estimates]
    copies = [
        import_json_string(create_json_string(numbers), verbose=False),
        pickle.loads(pickle.dumps(numbers)),
        [pyerrors.Corr(numbers)[t] for t in range(4)],
    ]
    for copy in copies:
        np.testing.assert_allclose(list(map(worked_out, copy)), list(map(worked_out, estimates)))
    assert not pyerrors.Obs.S_dict


@pytest.mark.parametrize(
    ("lengths", "memory"),
    [
        ([10] * 8 + [90] * 8, 0),
        ([4] * 8 + [400], 0),
        ([4] * 8 + [400], 0.8),
        ([8] * 504 + [64] * 8, 0.5),
    ],
)
@pytest.mark.parametrize("has_psi", [False, True])
def test_unequal_chains_give_the_error_of_their_weighted_mean(lengths, memory, has_psi):
    """A chain's ψ stands here for the mean of 20 more draws, which it never averages away."""
    lengths, trials = np.array(lengths), 1200 if len(lengths) < 100 else 300
    histories = markov(memory, (trials, len(lengths), max(lengths)))
    means = np.transpose([histories[:, k, -n:].mean(axis=1) for k, n in enumerate(lengths)])
    means += has_psi * markov(memory, (trials, len(lengths), 20), seed=1).mean(axis=2)
    tunings = np.full(len(lengths), 20) if has_psi else None
    weights = chain_weights(lengths, (1 + memory) / (1 - memory) / 2, tunings)
    estimates = [Estimate(column) for column in weighted(means.T, weights).T]
    values, errors = np.transpose([(x.value, x.error) for x in estimates])
    noise = (2 * trials) ** -0.5
    assert values.std() == pytest.approx(weights.sum() ** -0.5, rel=4 * noise)
    assert np.mean(errors**2) ** 0.5 == pytest.approx(weights.sum() ** -0.5, rel=4 * noise)
    assert np.mean(np.abs(values) > 2 * errors) < 0.086 + 3 * (0.086 / trials) ** 0.5


def test_a_control_of_mean_zero_takes_its_noise_out():
    control, rest = np.random.default_rng(0).normal(size=(2, 8, 30))
    mean = Estimate(controlled(5 + 3 * control + 0.01 * rest, [control]).mean(axis=1))
    assert abs(mean.value - 5) < 4 * mean.error < 0.005


def test_the_jackknife_takes_the_noise_out_of_the_lowest_eigenvalue():
    def lowest(forms):
        return solve_gevp(forms)[0][0]

    noise = 0.3 * np.random.default_rng(0).normal(size=(200, 8, 10, 10))
    runs = np.zeros((200, 8, 3, 10, 10))
    runs[:, :, 0], runs[:, :, 1] = np.eye(10), np.diag(np.arange(1.0, 11) ** 0.5)
    runs[:, :, 2] = noise + noise.swapaxes(2, 3)
    plain = Estimate(np.array([lowest(run.mean(axis=0)) for run in runs]))
    fair = Estimate(np.array([pseudovalues(run, lowest).mean() for run in runs]))
    assert plain.value < 1 - 4 * plain.error
    assert abs(fair.value - 1) < 3 * fair.error


def test_a_noisy_excited_level_never_passes_for_the_lightest():
    levels = [(1.2, 0.01), (0.8, 0.3), (2, 0.1)]
    masses = rising([Estimate(np.array([x - error, x + error])) for x, error in levels])
    numbers = [(x.value, x.error) for x in masses]
    np.testing.assert_allclose(numbers, [(1.2, 0.01), (1.2, 0.5), (2, 0.1)])


def test_the_fit_of_a_rough_string_takes_out_the_luescher_term():
    R = np.arange(1, 16)
    potentials = np.tile(0.2 + 0.04 * R - np.pi / 12 / R, (8, 1))
    window = window_for(potentials, 3)
    assert window.tension(potentials, potentials).value == pytest.approx(0.04)
    assert not window.is_short
    assert window_for(np.tile(0.01 * R[:6], (8, 1)), 2).is_short
