"""A sampled number with its error: the scatter of independent replicas, and its known biases.

The scatter holds all autocorrelation and the noise of ψ. Arithmetic is to first order in both.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Union

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Jobs = tuple[tuple[str, int], ...]
"""Replicas by their identity: each job's name, and how many of its first chains follow."""
Operand = Union["Estimate", float]
_ENOUGH_CHAINS = 7
"""Of equal weight, to give an error from their own residuals."""


class Estimate:
    """A number whose replicas are known by their identity, and whose biases by their cause."""

    __array_ufunc__ = None  # NumPy's scalars leave the arithmetic to this class.

    def __init__(
        self, replicas: Reals, systematic: float | Mapping[Any, float] = 0, jobs: Jobs = ()
    ) -> None:
        self.replicas = replicas
        """Each replica's own value, or for a function of means its pseudovalue."""
        if not isinstance(systematic, Mapping):
            systematic = {object(): systematic} if systematic else {}
        self.biases: dict[Hashable, float] = dict(systematic)
        """By cause, how far it may move the value. Different causes are independent."""
        self.jobs = jobs
        """Without any, the replicas are those of whatever this is combined with."""

    @cached_property
    def value(self) -> float:
        return float(self.replicas.mean())

    @property
    def swings(self) -> Reals:
        """Each replica's share of the statistical error."""
        count = len(self.replicas)
        return (self.replicas - self.value) / math.sqrt(count * (count - 1))

    @cached_property
    def statistical(self) -> float:
        return float(self.replicas.std(ddof=1) / len(self.replicas) ** 0.5)

    @property
    def systematic(self) -> float:
        """The part of the error that the replicas share, and so cannot show."""
        return math.hypot(*self.biases.values())

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)

    def __repr__(self) -> str:
        return f"<Estimate {self.value:g} ± {self.error:.2g}>"

    def widened(self, size: float, cause: Hashable = None) -> "Estimate":
        """This number with one more signed bias. Without a cause, no other estimate shares it."""
        cause = object() if cause is None else cause
        added = {cause: self.biases.get(cause, 0) + size} if size else {}
        return Estimate(self.replicas, self.biases | added, self.jobs)

    def of_jobs(self, jobs: Jobs) -> "Estimate":
        """The same number, with the identity of its replicas."""
        return Estimate(self.replicas, self.biases, jobs)

    def mapped(self, value: float, slope: float) -> "Estimate":
        """A function of this number, which has that value and that slope here."""
        biases = {cause: slope * size for cause, size in self.biases.items()}
        return Estimate(value + slope * (self.replicas - self.value), biases, self.jobs)

    def _among(self, jobs: Jobs) -> Reals:
        """Its replicas among those of more jobs, with the same mean and the same swings."""
        counts = [count for _, count in jobs]
        starts = dict(zip(dict(jobs), np.cumsum([0, *counts]), strict=False))
        places = np.concatenate([starts[job] + np.arange(count) for job, count in self.jobs])
        swings = np.zeros(total := sum(counts))
        swings[places] = self.swings
        return self.value + math.sqrt(total * (total - 1)) * swings

    def __add__(self, other: Operand) -> "Estimate":
        if not isinstance(other, Estimate):
            return Estimate(self.replicas + other, self.biases, self.jobs)
        biases = {
            cause: self.biases.get(cause, 0) + other.biases.get(cause, 0)
            for cause in self.biases | other.biases
        }
        if self.jobs == other.jobs or not (self.jobs and other.jobs):
            return Estimate(self.replicas + other.replicas, biases, self.jobs or other.jobs)
        chains = dict(self.jobs)
        for job, count in other.jobs:
            chains[job] = max(chains.get(job, 0), count)
        jobs = tuple(chains.items())
        return Estimate(self._among(jobs) + other._among(jobs), biases, jobs)

    def __mul__(self, other: Operand) -> "Estimate":
        if not isinstance(other, Estimate):
            return self.mapped(other * self.value, other)
        return self * other.value + other.mapped(0, self.value)

    def __pow__(self, power: float) -> "Estimate":
        return self.mapped(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> "Estimate":
        return self * -1

    def __sub__(self, other: Operand) -> "Estimate":
        return self + -other

    def __rsub__(self, other: float) -> "Estimate":
        return -self + other

    def __truediv__(self, other: Operand) -> "Estimate":
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> "Estimate":
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__

    def differs_from(self, other: "Estimate", sigmas: float, least: float) -> bool:
        noise = math.hypot(self.error, other.error)
        return abs(self.value - other.value) > max(sigmas * noise, least)

    def is_nonzero(self, sigmas: float, least: float = 0) -> bool:
        return abs(self.value) > max(sigmas * self.error, least)


def pseudovalues(replicas: Reals, function: Callable[[Reals], Reals]) -> Reals:
    """The jackknife's pseudovalues [replica, ...], whose mean lacks the function's leading bias."""
    n, mean = len(replicas), replicas.mean(axis=0)
    others = np.array([function((n * mean - replica) / (n - 1)) for replica in replicas])
    return n * function(mean) - (n - 1) * others


def linearised(history: Reals, function: Callable[[Reals], Any]) -> Reals:
    """The history [replica, draw, ...] of a function of the last axis's means, to first order."""
    mean = np.nanmean(history, axis=(0, 1))
    sizes = 1e-6 * np.sqrt(np.nanmean(history**2, axis=(0, 1))) + 1e-300
    rises = np.array([function(mean + h) - function(mean - h) for h in np.diag(sizes)])
    return function(mean) + (history - mean) / (2 * sizes) @ rises


def weighted(means: Reals, weights: Reals) -> Reals:
    """Stand-ins for unequal replicas, whose plain mean and scatter give the weighted ones.

    The weights are the replicas' inverse variances, up to a factor.
    """
    if np.ptp(weights) == 0:
        return means
    count, shares = len(means), weights / weights.sum()
    rows = np.where(shares[:, None] > 0, means.reshape(count, -1), 0)
    mean, present = shares @ rows, np.count_nonzero(shares)
    if shares @ shares <= 1 / _ENOUGH_CHAINS:
        # The mean follows each replica by its share, which shortens that replica's residual.
        swings = (shares / np.sqrt(1 - shares))[:, None] * (rows - mean)
        swings -= swings.mean(axis=0)
    else:
        # A few chains carry the mean, and their own residuals say little. So all residuals are
        # pooled, each by its weight. A reflection makes them add up to 0, and keeps their products.
        swings = np.sqrt(shares / max(present - 1, 1))[:, None] * (rows - mean)
        normal = np.sqrt(shares) - count**-0.5
        swings -= 2 * np.outer(normal, normal @ swings) / max(normal @ normal, 1e-300)
    return (mean + math.sqrt(count * (count - 1)) * swings).reshape(means.shape)


def chain_weights(draws: Reals, tau_int: float, tunings: Reals | None) -> Reals:
    """The inverse variance of each chain's mean, up to a factor. One without draws has 0.

    A chain has so many draws, whose correlation falls exponentially. Its ψ, if it has one, is about
    as noisy as a chain with as many draws as its tuning had updates.
    """
    memory = max((2 * tau_int - 1) / (2 * tau_int + 1), 0)

    def variance(length: Reals) -> Reals:
        ends = 2 * memory * (1 - memory**length) / (length * (1 - memory) ** 2)
        return ((1 + memory) / (1 - memory) - ends) / length

    of_psi = 0 if tunings is None else variance(np.maximum(tunings, 1))
    return (draws > 0) / (variance(np.maximum(draws, 1)) + of_psi)


def controlled(series: Reals, controls: Sequence[Reals]) -> Reals:
    """series[replica, draw] less its regression on control variates, whose true means are zero.

    A replica that is shorter than the others ends in NaN.
    """
    stacked = np.array([series, *controls])
    fluctuations = np.nan_to_num(stacked - np.nanmean(stacked, axis=2, keepdims=True))
    fluctuations = fluctuations.reshape(len(stacked), -1)
    if not np.isfinite(moments := fluctuations @ fluctuations.T).all():
        return np.full_like(series, np.nan)
    slopes = np.linalg.lstsq(moments[1:, 1:], moments[0, 1:], rcond=1e-12)[0]
    return series - np.tensordot(slopes, stacked[1:], 1)
