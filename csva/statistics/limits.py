"""The limit of a state as the lattice spacing x tends to 0, and the box B to ∞.

    y = limit (1 + s x) + b x² + f (a term in the size) + c (a further term in the spacing)

Nobody chooses the last two terms, or which runs to fit. Every combination is fitted, and weighted
by Akaike's criterion as Jay and Neil extend it to windows (arXiv:2008.01069). Spacings this close
together cannot fix c, so it has a prior of its natural size. s is known from one loop
(`csva.theory.matching`). For mesons it is not, so b x stands for s x and b x².
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from csva.statistics.covariances import Table, indicators
from csva.statistics.estimates import Reals

_LEAST_COUPLINGS = 3
_TOO_FEW = f"it is resolved at fewer than {_LEAST_COUPLINGS} couplings"
_LEAST_PROBABILITY, _POOR_PROBABILITY = 1e-3, 0.05
"""Of the best fit's χ². Below the first there is no limit. Below the second, errors grow."""
_POOLED_FREEDOM = 13
"""About what pooling adds to an error's degrees of freedom, which Fisher's distribution needs."""
_WORST_ERROR = 0.3
_WIDE = 3
"""One of the further terms may be so many times its natural size."""
Window = NDArray[np.bool_]


class Scaling(NamedTuple):
    """What is known beforehand of a state's corrections."""

    slope: float | None
    natural: float
    """The spacing at which lattice artefacts would be of order 1."""
    dimension: int


class Limit(NamedTuple):
    value: float
    statistical: float
    basis: float
    size: float
    fit: float
    slope: float
    """The limit times s, for drawing."""
    curvature: float
    """b, with as much of the further term as has its shape."""
    chi2: float
    """For each degree of freedom, of the best fit that leaves out no run."""
    over_sqrt_sigma: float | None = None
    over_sqrt_sigma_error: float | None = None

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.basis, self.size, self.fit)

    def to_json(self) -> dict[str, float]:
        parts = {name: getattr(self, name) for name in ("statistical", "basis", "size", "fit")}
        ratio = {name: x for name, x in self._asdict().items() if name.startswith("over") and x}
        return {
            "value": self.value,
            "error": self.error,
            **parts,
            "chi2_per_dof": self.chi2,
        } | ratio

    @classmethod
    def from_json(cls, document: dict[str, float]) -> "Limit":
        """The limit as it was stored, which is without its curve."""
        value, statistical, basis, size, fit = (document[name] for name in cls._fields[:5])
        return cls(
            value,
            statistical,
            basis,
            size,
            fit,
            slope=math.nan,
            curvature=math.nan,
            chi2=document["chi2_per_dof"],
            over_sqrt_sigma=document.get("over_sqrt_sigma"),
            over_sqrt_sigma_error=document.get("over_sqrt_sigma_error"),
        )


class Fitted(NamedTuple):
    limit: Limit
    weights: Reals
    """The limit is the sum of these times the table's values."""

    def over(self, other: "Fitted", table: Table) -> Limit:
        """This limit with its ratio to the other, whose error holds their correlation."""
        above, below = self.limit, other.limit
        ratio, shared = above.value / below.value, self.weights @ table.covariance @ other.weights
        variance = above.error**2 + (ratio * below.error) ** 2 - 2 * ratio * shared
        error = math.sqrt(variance) / below.value
        return above._replace(over_sqrt_sigma=ratio, over_sqrt_sigma_error=error)


class NoLimit(Exception):
    """The message says why the data support none."""


class _Stations(NamedTuple):
    """One row for each channel at each spacing and size, with repeated runs averaged."""

    spacing: Reals
    box: Reals
    channels: Reals
    """[row, channel]: 1 or 0."""
    values: Reals
    covariance: Reals

    def kept(self, rows: Window) -> "_Stations":
        x, box, channels, values = (column[rows] for column in self[:4])
        return _Stations(x, box, channels, values, self.covariance[np.ix_(rows, rows)])

    def lack(self) -> str | None:
        """Why these rows support no fit, or None if they do."""
        for in_channel in self.channels.T > 0:
            if (couplings := len(set(self.spacing[in_channel]))) < _LEAST_COUPLINGS:
                return _TOO_FEW
            if in_channel.sum() == couplings:
                return "no coupling has it at two matrix sizes"
        return None


class _Fit(NamedTuple):
    size_term: int
    cut: int
    """How many rows its window leaves out."""
    weights: Reals
    """[(the limit, b), row]."""
    variances: Reals
    """Of the limit: with b alone, with f too, and with all."""
    chi2: float
    parameters: float
    """One that its prior holds counts for less than 1."""


def _windows(stations: _Stations) -> Iterator[Window]:
    """The sets of rows that are left without the coarsest spacings, the smallest boxes or both."""
    windows = {
        tuple((stations.spacing <= x) & (stations.box >= box))
        for x in set(stations.spacing)
        for box in set(stations.box)
    }
    yield from (rows for rows in map(np.array, sorted(windows)) if not stations.kept(rows).lack())


def _fits(stations: _Stations, rows: Window, scaling: Scaling) -> Iterator[_Fit]:
    x, box, channels, values, covariance = stations.kept(rows)
    n, u = channels.shape[1], x / scaling.natural
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    if scaling.slope is None:
        first, lowest = np.ones_like(x), x
        further = [u**2, _WIDE * u**3]
    else:
        first, lowest = 1 + scaling.slope * x, x**2
        # A logarithm needs two loops, each of which costs about 1/4π.
        further = [u**3, _WIDE * u**3, u**2 * np.log(u) / 4]
    # 1/K² in physical units, the same in lattice units, and what falls faster than either.
    area = (box / stations.box.min()) ** -2
    for k, size in enumerate([area, area * (x / x.max()) ** scaling.dimension, area**2]):
        for term in further:
            corrections = (channels * f[:, None] for f in (lowest, size, term * values.mean()))
            matrix = whiten @ np.hstack([first[:, None], *corrections])
            normal = matrix.T @ matrix + np.diag(np.arange(1 + 3 * n) > 2 * n)
            inverses = [np.linalg.inv(normal[:m, :m]) for m in (1 + n, 1 + 2 * n, 1 + 3 * n)]
            solve, weights = inverses[-1] @ matrix.T, np.zeros((2, len(rows)))
            best = solve @ whiten
            along = values.mean() * (term @ lowest) / (lowest @ lowest)
            weights[:, rows] = best[0], (best[1 : 1 + n] + along * best[-n:]).mean(axis=0)
            pulls = whiten @ values - matrix @ best @ values
            variances = np.array([inverse[0, 0] for inverse in inverses])
            yield _Fit(
                k, int((~rows).sum()), weights, variances, pulls @ pulls, np.trace(solve @ matrix)
            )


def _averaged(table: Table, rows: list[int]) -> tuple[_Stations, Reals, float]:
    """(the stations, the map from the table's values to theirs, the χ² among repeated runs)."""
    places = [(table.quantities[k], *table.data[k][:2]) for k in rows]
    values, members = np.array([table.data[k].value for k in rows]), indicators(places)
    inverse = np.linalg.inv(table.covariance[np.ix_(rows, rows)])
    covariance: Reals = np.linalg.inv(members.T @ inverse @ members).astype(float)
    means, mapping = covariance @ members.T @ inverse, np.zeros((len(covariance), len(table.data)))
    names, x, box = zip(*dict.fromkeys(places), strict=True)
    apart, mapping[:, rows] = values - members @ means @ values, means
    stations = _Stations(np.array(x), np.array(box), indicators(names), means @ values, covariance)
    return stations, mapping, float(apart @ inverse @ apart)


def _error_parts(fits: Sequence[_Fit], odds: Reals, stations: _Stations, scale: float) -> Reals:
    """(statistical, size, fit): the mean's noise, the fits' spread, and what the priors leave."""
    weights = np.array([fit.weights[0] for fit in fits])
    mean, apart = odds @ weights, (weights - odds @ weights) @ stations.values
    bare, sized, with_priors = odds @ np.array([fit.variances for fit in fits])
    noise = mean @ stations.covariance @ mean
    single_noise = odds @ np.sum(weights @ stations.covariance * weights, axis=1)
    # Even if every form were right, noise alone would spread the fits by single_noise - noise.
    spread = max(odds @ apart**2, 1e-300)
    excess = max(spread - (single_noise - noise), 0)
    kinds = indicators([fit.size_term for fit in fits]) * odds[:, None]
    by_size = np.sum((apart @ kinds) ** 2 / np.maximum(kinds.sum(axis=0), 1e-300)) / spread
    statistical = scale * noise * bare / sized
    size, rest = scale * noise - statistical + by_size * excess, (1 - by_size) * excess
    return np.sqrt(np.maximum([statistical, size, rest + with_priors - single_noise], 0))


@np.errstate(all="warn", under="ignore")  # Whatever the caller has set: odds underflow.
def limit_of(table: Table, channels: Sequence[Hashable], scaling: Scaling) -> Fitted:
    """The limit of one channel, or of two that share it and no other coefficient."""
    if not all(table.rows_of([channel]) for channel in channels):
        raise NoLimit(_TOO_FEW)
    stations, means, repeats = _averaged(table, rows := table.rows_of(channels))
    if reason := stations.lack():
        raise NoLimit(reason)
    fits = [fit for window in _windows(stations) for fit in _fits(stations, window, scaling)]
    chi2, parameters, cuts = np.transpose([(fit.chi2, fit.parameters, fit.cut) for fit in fits])
    criteria, freedom = chi2 + 2 * (parameters + cuts), np.maximum(len(rows) - cuts - parameters, 1)
    best, reduced = criteria.argmin(), (chi2 + repeats) / freedom
    of_errors = _POOLED_FREEDOM + np.median([table.data[k].freedom for k in rows])
    probability = scipy.special.fdtrc(freedom[best], of_errors, reduced[best])
    if probability < _LEAST_PROBABILITY:
        raise NoLimit(f"the best fit has χ²/dof = {reduced[best]:.1f}")
    odds = scipy.special.softmax(-criteria / 2)
    weights = np.tensordot(odds, [fit.weights for fit in fits], 1)
    value, b = weights @ stations.values
    scale = reduced[best] if probability < _POOR_PROBABILITY else 1
    statistical, size, rest = _error_parts(fits, odds, stations, scale)
    errors, bases = np.transpose([(table.data[k].error, table.data[k].basis) for k in rows])
    basis = abs(np.average(bases, weights=errors**-2))
    curve = (b, 0) if scaling.slope is None else (scaling.slope * value, b)
    uncut = reduced[np.where(cuts, np.inf, criteria).argmin()]
    numbers = (value, statistical, basis, size, rest, *curve, uncut)
    limit = Limit._make([*map(float, numbers), None, None])
    if not limit.error < _WORST_ERROR * limit.value:
        raise NoLimit(f"its error is over {_WORST_ERROR:.0%}")
    return Fitted(limit, weights[0] @ means)


def state_of(table: Table, channels: Sequence[Hashable], scaling: Scaling) -> Fitted:
    """The limit of a state. Two channels are one state only if their separate limits agree."""
    if channels[1:]:
        first, second = (limit_of(table, [channel], scaling).limit for channel in channels)
        if abs(first.value - second.value) > 3 * math.hypot(first.error, second.error):
            raise NoLimit(f"its two channels tend to {first.value:.3g} and {second.value:.3g}")
    return limit_of(table, channels, scaling)
