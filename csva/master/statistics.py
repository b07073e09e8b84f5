"""Errors from independent replicas, whose scatter holds all autocorrelation and parameter noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float
    error: float

    def differs_from(self, other: "Estimate", sigmas: float, least: float) -> bool:
        return abs(self.value - other.value) > max(
            sigmas * np.hypot(self.error, other.error), least
        )


def mean_of(replicas: Reals) -> Estimate:
    return Estimate(float(replicas.mean()), float(replicas.std(ddof=1) / len(replicas) ** 0.5))


def pseudovalues(replicas: Reals, function: Callable[[Reals], Reals]) -> Reals:
    """[replica, ...]: the jackknife's. Their mean lacks the leading bias of function(mean)."""
    n, mean = len(replicas), replicas.mean(axis=0)
    others = np.array([function((n * mean - own) / (n - 1)) for own in replicas])
    return n * function(mean) - (n - 1) * others


def controlled(series: Reals, control: Reals) -> Reals:
    """series[sample, replica] less the multiple of a control, of mean zero, that varies with it."""
    x, y = control - control.mean(axis=0), series - series.mean(axis=0)
    return series - control * np.sum(x * y) / max(np.sum(x * x), 1e-300)
