"""Errors from independent replicas, whose scatter holds all autocorrelation and the noise of ψ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Estimate:
    replicas: Reals
    """Each replica's own value, or for a function of means its pseudovalue."""
    systematic: float = 0
    """The part of the error that the replicas share, and so cannot show."""

    @cached_property
    def value(self) -> float:
        return float(self.replicas.mean())

    @cached_property
    def statistical(self) -> float:
        return float(self.replicas.std(ddof=1) / len(self.replicas) ** 0.5)

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)

    def widened(self, systematic: float) -> "Estimate":
        return Estimate(self.replicas, math.hypot(self.systematic, systematic))

    def differs_from(self, other: "Estimate", sigmas: float, least: float) -> bool:
        noise = math.hypot(self.error, other.error)
        return abs(self.value - other.value) > max(sigmas * noise, least)

    def is_nonzero(self, sigmas: float, least: float = 0) -> bool:
        return abs(self.value) > max(sigmas * self.error, least)


def pseudovalues(replicas: Reals, function: Callable[[Reals], Reals]) -> Reals:
    """[replica, ...]: the jackknife's. Their mean lacks the leading bias of function(mean)."""
    n, mean = len(replicas), replicas.mean(axis=0)
    others = np.array([function((n * mean - own) / (n - 1)) for own in replicas])
    return n * function(mean) - (n - 1) * others


def linearised(history: Reals, function: Callable[[Reals], float]) -> Reals:
    """[replica, draw]: a function of the means of history[replica, draw, :], to first order."""
    mean = np.nanmean(history, axis=(0, 1))
    sizes = 1e-6 * np.sqrt(np.nanmean(history**2, axis=(0, 1))) + 1e-300
    slopes = np.array([function(mean + h) - function(mean - h) for h in np.diag(sizes)]) / sizes / 2
    return function(mean) + (history - mean) @ slopes


def weighted(means: Reals, weights: Reals) -> Reals:
    """Stand-ins for unequal replicas, whose plain mean and scatter give the weighted ones."""
    shares = (weights / weights.sum()).reshape(-1, *[1] * (means.ndim - 1))
    means = np.where(shares > 0, means, 0)
    mean = np.sum(shares * means, axis=0)
    return mean + len(means) * shares * (means - mean)


def controlled(series: Reals, controls: Sequence[Reals]) -> Reals:
    """series[replica, draw] less the multiples of controls, of mean zero, that vary with it.

    A replica that is shorter than the others ends in NaN.
    """
    every = np.array([series, *controls])
    swings = np.nan_to_num(every - np.nanmean(every, axis=2, keepdims=True))
    swings = swings.reshape(len(every), -1)
    if not np.isfinite(moments := swings @ swings.T).all():
        return np.full_like(series, np.nan)
    slopes = np.linalg.lstsq(moments[1:, 1:], moments[0, 1:], rcond=1e-12)[0]
    return series - np.tensordot(slopes, every[1:], 1)
