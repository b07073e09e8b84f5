"""Projected levels against imaginary time t, from the overlaps of tangents δ with generators W.

At each time the energies solve ⟨δ_a·∇LW_b⟩ x = ω ⟨δ_a·∇W_b⟩ x. At t = 0 those two matrices are
M and G. D is added to ω² as it is without projection.
"""

from functools import partial

import numpy as np

from csva.master.observables.glueballs import SampledLevel
from csva.master.observables.runaways import Projected
from csva.master.observables.series import Series
from csva.statistics import biases
from csva.statistics.autocorrelation import with_scatter_of_draws
from csva.statistics.estimates import Estimate, Reals, linearised, pseudovalues
from csva.statistics.gevp import orthonormal, root

_RESOLVED = 4
"""Errors by which an excited tangent must stand clear of those below it. Otherwise noise could put
its level anywhere, even below theirs."""


def _squares(reach: float, matrices: Reals) -> Reals:
    """ω² as [time, level], from D and then each time's two matrices, as [matrix, a, b]."""
    matrices = (matrices + matrices.mT) / 2
    energies, vectors = [], []
    for norm, energy in matrices[1:].reshape(-1, 2, *matrices.shape[1:]):
        if len(norm) == 1:  # A ratio needs no positive norm.
            values, states = energy[0] / norm[0], np.abs(norm) ** -0.5
        else:
            columns = orthonormal(norm, 0, len(norm))
            values, states = np.linalg.eigh(columns.T @ energy @ columns)
            states = columns @ states
        energies.append(values)
        vectors.append(states)
    if reach:
        energies[1:] = np.arcsinh(reach * np.array(energies[1:])) / reach
    return np.maximum(energies, 0) ** 2 + np.diag(vectors[0].T @ matrices[0] @ vectors[0])


def _resolved(norms: Reals) -> int:
    """How many levels can be told apart, from each replica's last norms."""
    norms, count = (norms + norms.mT) / 2, 1
    while count < norms.shape[-1]:
        minors = pseudovalues(norms[:, : count + 1, : count + 1], np.linalg.det)
        if not Estimate(minors).value > _RESOLVED * Estimate(minors).error:
            break
        count += 1
    return count


def _level(
    series: Series, history: Reals, norms: Reals, k: int, reach: float
) -> tuple[SampledLevel, Reals]:
    """Level k at the last time of the draws' matrices, and its table against the time."""
    ansatz, solve = series.metadata.ansatz, partial(_squares, reach)
    squares = pseudovalues(series.replica_means(history), solve)
    masses = [root(Estimate(square)) for square in squares[..., k].T]
    drop, late = (Estimate(masses[t].replicas - masses[-1].replicas) for t in (0, -2))
    mass = masses[-1].value
    usual = biases.unprojected(mass, ansatz.bare.dimension)
    likely = biases.likely_shift(drop, usual * ansatz.needs_projection, usual)
    bias = biases.projected(mass, likely, len(masses) // 2)

    def masses_of(entries: Reals) -> Reals:
        return np.maximum(solve(entries.reshape(history.shape[2:]))[:, k], 1e-12) ** 0.5

    draws = np.moveaxis(linearised(history.reshape(*history.shape[:2], -1), masses_of), -1, 0)
    level = SampledLevel(Estimate(squares[:, -1, k]), drop, draws[-1], norms, late, bias)
    rows = []
    for time, at_time in enumerate(masses):
        fall = Estimate(masses[2].replicas - at_time.replicas)
        error = with_scatter_of_draws(at_time, draws[time]).error
        fall_error = with_scatter_of_draws(fall, draws[2] - draws[time]).error
        rows.append((time / 2, at_time.value, error, fall_error))
    return level, np.array(rows)


def plateaus_of(
    series: Series, samples: Projected, reach: float = 0
) -> tuple[list[SampledLevel], list[Reals]]:
    """A channel's projected levels, and for each a table as in `Point.plateaus`, in intervals.

    Only the later samples of the moments are free of the noise that chose the combinations. An
    excited level is followed for as many intervals as it is resolved, and its table ends in NaN.
    With a `reach` τ, the second matrix is the fall of the first from t - τ to t + τ, over 2τ. Its
    eigenvalues are then sinh(ωτ)/τ.
    """
    later, responses, norms = samples
    history = np.concatenate([later[:, :, [2, 0, 1]], responses], 2)
    levels: list[SampledLevel] = []
    tables, intervals = [], responses.shape[2] // 4
    for length in range(intervals, 0, -1):
        matrices = history[:, :, : 3 + 4 * length]
        count = _resolved(series.replica_means(matrices)[:, -2])
        for k in range(len(levels), count):
            level, table = _level(series, matrices[..., :count, :count], norms, k, reach)
            levels.append(level)
            rest = ((0, 2 * (intervals - length)), (0, 0))
            tables.append(np.pad(table, rest, constant_values=np.nan))
    return levels, tables
