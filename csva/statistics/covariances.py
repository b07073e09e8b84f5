"""The covariance of all that a continuum study has measured.

Eight replicas give an error only to a quarter, and a correlation to a third. A fit that took those
as exact would lean on whichever run happened to scatter least. So both are pooled over the study,
and a run's own count for more the more replicas it has.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from csva.statistics.estimates import Reals

_EXPECTED_FREEDOM = 7
"""The variance that the other runs and quantities lead one to expect is as good as one with so many
degrees of freedom."""
_USUAL_REPLICAS = 8
"""Of a datum that has not kept them."""
_LEAST_EIGENVALUE = 0.05
"""Of the correlations, which are averaged pair by pair and so need not be positive."""


class Datum(NamedTuple):
    spacing: float
    box: float
    """B: the root of how many physical volumes the K² sites hold."""
    value: float
    error: float
    """Without the basis's part, which the runs share."""
    basis: float
    """How far the basis may still hold the value from the truth."""
    swings: Reals | None = None
    """Each replica's share of the error, if the run has kept it."""

    @property
    def total_error(self) -> float:
        return math.hypot(self.error, self.basis)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of its error."""
        return (_USUAL_REPLICAS if self.swings is None else len(self.swings)) - 1


class Table(NamedTuple):
    quantities: list[Hashable]
    """Of each datum."""
    data: list[Datum]
    covariance: Reals

    def rows_of(self, quantities: Sequence[Hashable]) -> list[int]:
        return [k for k, quantity in enumerate(self.quantities) if quantity in quantities]


def _errors(data: Sequence[Datum], runs: Reals, kinds: Reals) -> Reals:
    """The errors, with each relative variance shrunk to a run's factor times a quantity's."""
    values, errors = np.transpose([(datum.value, datum.error) for datum in data])
    variances, factors = (errors / values) ** 2, np.hstack([runs, kinds])
    expected = np.exp(factors @ np.linalg.lstsq(factors, np.log(variances))[0])
    expected *= np.mean(variances / expected)
    trust = np.array([datum.freedom / (datum.freedom + _EXPECTED_FREEDOM) for datum in data])
    return np.abs(values) * np.sqrt(trust * variances + (1 - trust) * expected)


def _correlations(data: Sequence[Datum], runs: Reals, kinds: Reals) -> Reals:
    """The correlations of the quantities, as their mean over the runs that have both."""
    sums, counts = np.zeros((2, kinds.shape[1], kinds.shape[1]))
    for run in runs.T:
        swings = {
            k: x / data[k].error for k in run.nonzero()[0] if (x := data[k].swings) is not None
        }
        if swings:
            present, units = kinds[list(swings)], np.array(list(swings.values()))
            freedom = units.shape[1] - 1
            sums += freedom * present.T @ units @ units.T @ present
            counts += freedom * np.outer(present.sum(axis=0), present.sum(axis=0))
    pooled = sums / np.maximum(counts, 1)
    np.fill_diagonal(pooled, 1)
    sizes, axes = np.linalg.eigh(pooled)
    pooled = axes * np.maximum(sizes, _LEAST_EIGENVALUE) @ axes.T
    return pooled / np.sqrt(np.outer(np.diag(pooled), np.diag(pooled)))


def indicators(labels: Sequence[Hashable]) -> Reals:
    """The matrix [item, distinct label] that is 1 where the item has the label."""
    return np.array([[label == kind for kind in dict.fromkeys(labels)] for label in labels], float)


def table_of(measured: Mapping[Hashable, Sequence[Datum | None]]) -> Table:
    """The table of each quantity's datum in each run. Different runs are independent."""
    rows = [(name, k, x) for name, by_run in measured.items() for k, x in enumerate(by_run) if x]
    if not rows:
        return Table([], [], np.zeros((0, 0)))
    quantities, numbers, data = map(list, zip(*rows, strict=True))
    runs, kinds = indicators(numbers), indicators(quantities)
    errors, correlations = _errors(data, runs, kinds), _correlations(data, runs, kinds)
    covariance = np.outer(errors, errors) * (kinds @ correlations @ kinds.T) * (runs @ runs.T)
    return Table(quantities, data, covariance)
