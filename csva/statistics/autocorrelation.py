"""How well Markov chains have mixed. A history is [replica, draw], and a short one ends in NaN.

τ_int is that of `pyerrors`, by Wolff's Γ method (hep-lat/0306017). Every run reports it, and
importing that library would take seconds from each.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from csva.cautions import Caution
from csva.statistics.estimates import Estimate, Reals

_WINDOW = 2.0
"""Wolff's S, at the default of `pyerrors`."""
_R_HAT = 1.1
"""Gelman and Rubin's bound for long chains."""
_R_HAT_NOISE = 30
"""What a short chain may add to R̂², times its draws. Sound runs of 12 draws reach about 20."""
_DRAWS_PER_TAU = 20
"""In a shorter chain τ_int comes out too low, and the tuning may not have forgotten its start."""
_CORRELATED = 1.0
"""The τ_int from which a draw counts for half or less."""
_ENOUGH_REPLICAS = 4
"""With fewer, one error in six misses by a factor of two."""


class Mixing(NamedTuple):
    tau_int: float
    """In draws. It is 1/2 if they are independent."""
    effective_samples: float
    """Of all the replicas together."""
    r_hat: float
    """The spread of all the draws over that within half a replica."""


def _lagged_products(rows: Reals, lags: int) -> Reals:
    """At each lag, the sum over all the rows of x[t] x[t + lag]."""
    spectrum = np.abs(np.fft.rfft(rows, 2 * rows.shape[1])) ** 2
    return np.fft.irfft(spectrum.sum(axis=0))[:lags]


def tau_int(history: Reals) -> float:
    """The integrated autocorrelation time in draws, which is at least 1/2."""
    present, lags = np.isfinite(history), history.shape[1] // 2
    fluctuations = np.nan_to_num(history - np.nanmean(history, axis=1, keepdims=True))
    if lags < 2 or not fluctuations.any():
        return 0.5
    pairs = np.maximum(_lagged_products(present.astype(float), lags), 1)
    gamma = _lagged_products(fluctuations, lags) / pairs
    sums, total = np.maximum(np.cumsum(gamma / gamma[0]) - 0.5, 0.5 + 1e-15), present.sum()
    windows, tau = np.arange(1, lags), _WINDOW / np.log((2 * sums[1:] + 1) / (2 * sums[1:] - 1))
    closed = np.exp(-windows / tau) < tau / np.sqrt(windows * total)
    window = windows[closed.argmax() if closed.any() else -1]
    return float(sums[window] * (total + 2 * window + 1) / (total + 1))


def r_hat(history: Reals) -> float:
    """The split R̂ of Gelman and Rubin, which shows a drift too. It is 1 under four draws."""
    rows = [row[np.isfinite(row)] for row in history]
    halves = [half for row in rows if len(row) > 3 for half in np.array_split(row, 2)]
    within = np.mean([half.var(ddof=1) for half in halves]) if halves else 0
    if not within > 0:
        return 1.0
    between = np.var([half.mean() for half in halves], ddof=1)
    return math.sqrt(1 - np.mean([1 / len(half) for half in halves]) + between / within)


def _with_draws(history: Reals) -> Reals:
    """The history without the replicas that have no draw in it."""
    return history[np.isfinite(history).any(axis=1)]


def mixing_of(history: Reals) -> Mixing:
    history = _with_draws(history)
    tau = tau_int(history)
    return Mixing(tau, float(np.isfinite(history).sum() / (2 * tau)), r_hat(history))


def with_scatter_of_draws(estimate: Estimate, history: Reals) -> Estimate:
    """The estimate of a history's mean, with at least the error that its draws and τ_int give.

    The replicas' scatter holds that error too, but a few of them may agree by chance. The draws
    have many times as many degrees of freedom.
    """
    history = _with_draws(history)
    lengths = np.isfinite(history).sum(axis=1)
    squares = np.nansum((history - np.nanmean(history, axis=1, keepdims=True)) ** 2)
    variance = squares / max(lengths.sum() - len(lengths), 1)
    least = math.sqrt(2 * tau_int(history) * variance / lengths.sum())
    if not 0 < estimate.statistical < least:
        return estimate
    deviations = least / estimate.statistical * (estimate.replicas - estimate.value)
    return Estimate(estimate.value + deviations, estimate.biases, estimate.jobs)


def with_autocorrelation(estimate: Estimate, history: Reals) -> Estimate:
    """`with_scatter_of_draws` if they are correlated. Other means keep their linear relations."""
    if tau_int(_with_draws(history)) < _CORRELATED:
        return estimate
    return with_scatter_of_draws(estimate, history)


def mixing_warnings(mixings: Mapping[str, Mixing], replicas: int) -> list[Caution]:
    """The warnings about chains that have not mixed, or are too short or too few."""
    apart, slow = {}, {}
    for name, mixing in mixings.items():
        draws = 2 * mixing.tau_int * mixing.effective_samples / replicas
        if mixing.r_hat**2 > _R_HAT**2 + _R_HAT_NOISE / draws:
            apart[name] = mixing
        if mixing.tau_int > max(draws / _DRAWS_PER_TAU, 1.5):
            slow[name] = mixing
    warnings = []
    if apart:
        name = max(apart, key=lambda name: apart[name].r_hat)
        text = f"the replicas have not mixed (R̂ = {apart[name].r_hat:.2f} for {name})"
        warnings.append(Caution("r_hat", f"{text}: raise the budget", apart))
    if slow:
        name = max(slow, key=lambda name: slow[name].tau_int)
        text = f"the chains are short beside τ_int = {slow[name].tau_int:.1f} of {name}"
        warnings.append(Caution("autocorrelation", f"{text}: raise the budget", slow))
    if replicas < _ENOUGH_REPLICAS:
        text = (
            f"errors from {replicas} replicas may be far too small: use {_ENOUGH_REPLICAS} or more"
        )
        warnings.append(Caution("few_replicas", text))
    return warnings
