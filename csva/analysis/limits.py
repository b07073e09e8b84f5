"""The limit of a quantity as the lattice spacing x tends to 0, and the box B to ∞.

    y = limit (1 + s x) + b x² + f / B² + c x³

s is known from one loop (`csva.theory.matching`). Spacings this close together cannot fix c, so it
has a prior of its natural size. For mesons s is not known: it is then fitted, and b has the prior.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri, stdtr

_LEAST_COUPLINGS = 3
_LEAST_PROBABILITY = 1e-3
_ERROR_FREEDOM = 7
"""An error is the scatter of eight replicas, so a pull follows Student's distribution."""
_WORST_ERROR = 0.3


class Datum(NamedTuple):
    spacing: float
    box: float
    """B: the root of how many physical volumes the K² sites hold."""
    value: float
    error: float
    basis: float
    """How far the basis may still hold the value above the truth."""


class Limit(NamedTuple):
    value: float
    statistical: float
    basis: float
    size: float
    fit: float
    slope: float
    """The limit times s, for drawing."""
    curvature: float
    """b."""
    chi2: float
    """For each degree of freedom."""

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.basis, self.size, self.fit)

    def to_json(self) -> dict[str, float]:
        parts = {name: getattr(self, name) for name in ("statistical", "basis", "size", "fit")}
        return {"value": self.value, "error": self.error, **parts, "chi2_per_dof": self.chi2}


class NoLimit(Exception):
    """The message says why the data support none."""


def _solved(
    columns: NDArray[np.float64], data: Sequence[Datum], prior: float | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """(coefficients, their errors, the pulls). The prior is on the last."""
    errors = np.array([datum.error for datum in data])
    matrix, target = columns.T / errors[:, None], [datum.value for datum in data] / errors
    if prior:
        matrix = np.vstack([matrix, np.eye(len(columns))[-1] / prior])
        target = np.append(target, 0)
    covariance = np.linalg.inv(matrix.T @ matrix)
    best = covariance @ matrix.T @ target
    return best, np.sqrt(np.diag(covariance)), matrix @ best - target


def limit_of(data: Sequence[Datum], slope: float | None, natural: float) -> Limit:
    """Each part of the error is what one more term of the fit adds, and a poor χ² scales them.

    Lattice artefacts would be of order 1 at the spacing `natural`.
    """
    if len({datum.spacing for datum in data}) < _LEAST_COUPLINGS:
        raise NoLimit(f"it is resolved at fewer than {_LEAST_COUPLINGS} couplings")
    if len({datum[:2] for datum in data}) == len({datum.spacing for datum in data}):
        raise NoLimit("no coupling has it at two matrix sizes")
    x, box, values, errors, bases = np.array(data, float).T
    first, order = (1 + 0 * x, 1) if slope is None else (1 + slope * x, 2)
    columns = np.array([first, x**order, box**-2, x ** (order + 1)])
    bare, sized = (_solved(columns[:n], data)[1][0] for n in (2, 3))
    best, spreads, pulls = _solved(columns, data, values.mean() / natural ** (order + 1))
    freedom, chi2 = len(data) - 3, float(pulls @ pulls)
    gaussian = ndtri(stdtr(_ERROR_FREEDOM, -np.abs(pulls)))
    if chdtrc(freedom, gaussian @ gaussian) < _LEAST_PROBABILITY:
        raise NoLimit(f"the fit has χ² = {chi2:.1f} for {freedom} degrees of freedom")
    scale = math.sqrt(max(chi2 / freedom, 1))
    size, fit = (math.sqrt(max(b**2 - a**2, 0)) for a, b in ((bare, sized), (sized, spreads[0])))
    parts = (scale * bare, abs(np.average(bases, weights=errors**-2)), scale * size, fit)
    curve = (best[1], best[3]) if slope is None else (slope * best[0], best[1])
    limit = Limit(best[0], *parts, *curve, chi2 / freedom)
    if not limit.error < _WORST_ERROR * limit.value:
        raise NoLimit(f"its error is over {_WORST_ERROR:.0%}")
    return Limit(*map(float, limit))


def doublet(first: Limit, second: Limit) -> Limit:
    """One state from two channels. They share configurations, so errors do not average down."""
    if abs(first.value - second.value) > 3 * math.hypot(first.error, second.error):
        raise NoLimit(f"its two channels tend to {first.value:.3g} and {second.value:.3g}")
    weights = [limit.error**-2 for limit in (first, second)]
    return Limit(*np.average([first, second], axis=0, weights=weights).tolist())
