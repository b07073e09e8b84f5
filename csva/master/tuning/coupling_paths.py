"""Paths in λ along which the mean action adds up to a Euclidean free energy.

It is known at λ = ∞, and as λ → 0, where it is that of free gluons.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from csva.master.ansatz.ansatz import Ansatz
from csva.master.lattice.action import Action
from csva.master.lattice.free_field import brillouin_zone, magnetic_form
from csva.master.lattice.paths import Loops
from csva.statistics.estimates import Reals

_MOMENTA = {2: 64, 3: 24, 4: 12}
"""Along each axis. Twice as many move the free energy of a 1x2 term by under 10⁻⁴."""
_MOVED_BY_TERMS = 1.4
"""The factor by which terms are allowed to have moved the transition from its mean-field place."""


class Path(NamedTuple):
    """F = constant + Σ weights × (λV - known) at the couplings. The last is the goal."""

    couplings: Reals
    weights: Reals
    constant: float
    known: Reals
    doubt: Reals
    """Weights that estimate the error of the rule."""


def nodes_of(action: Action) -> int:
    """The number of a path's nodes. Other terms move the transitions, which it may then cross."""
    return 4 if action.has_only_plaquettes else 8


def _rule(nodes: int) -> tuple[Reals, Reals, Reals]:
    """(Gauss's nodes on [0, 1] and then 1, their weights, weights that estimate the rule's error).

    That error is bounded by how far an extrapolation from the nodes misses the end.
    """
    x, weights = np.polynomial.legendre.leggauss(nodes)
    x, weights = (x + 1) / 2, weights / 2
    extrapolation = np.linalg.solve(np.vander(x).T, np.ones(nodes))
    return np.append(x, 1), np.append(weights, 0), np.append(-extrapolation, 1) * (1 - x[-1]) / 2


def _mean_log_laplacian(d: int) -> float:
    """∫ ln p̂² over the Brillouin zone."""
    from scipy import integrate, special  # Hamiltonian runs can do without their import.

    def integrand(t: float) -> float:
        return (math.exp(-t) - special.i0e(2 * t) ** d) / t

    return integrate.quad(integrand, 0, 1)[0] + integrate.quad(integrand, 1, math.inf)[0]


def _gluon_eigenvalues(loops: Loops, d: int) -> Reals:
    """[momentum, mode]: the eigenvalues of the quadratic action, with 1 for the pure gauge mode."""
    k = brillouin_zone(d, _MOMENTA[d])
    gauge = np.sin(k / 2) / np.linalg.norm(np.sin(k / 2), axis=1, keepdims=True)
    return np.linalg.eigvalsh(magnetic_form(loops, k) + gauge[:, :, None] * gauge[:, None])


@cache
def free_gluons(action: Action) -> float | None:
    """What the terms add to the free energy as λ → 0, or None if a mode is unstable there."""
    d = action.theory.lattice.dimension
    if action.is_frustrated or not any(weight for _, weight in action.potential):
        return None
    if d == 1 or action.has_only_plaquettes:
        return max(d - 1, 1) / 2 * math.log(action.stiffness())
    with_terms, plain = (
        _gluon_eigenvalues(loops, d) for loops in (action.potential, action.plaquettes)
    )
    return (
        float(np.log(with_terms / plain).sum(axis=1).mean() / 2) if with_terms.min() > 0 else None
    )


def from_strong_coupling(action: Action, coupling: float) -> Path:
    """The path for dF/db = λV with b = 1/λ, in ln(1 + b/b₀). The action is of order 1 at b₀."""
    unit = action.weakest(1.0)
    (x, weights, doubt), span = _rule(nodes_of(action)), math.log1p(1 / (unit * coupling))
    b = unit * np.expm1(x * span)
    slope = span * (unit + b)
    return Path(1 / b, weights * slope, 0, 0 * b, doubt * slope)


def from_weak_coupling(action: Action, coupling: float, size: int) -> Path:
    """The path for dF/dλ = -λV/λ², which is smooth but for the λ/2 that each mode adds to λV."""
    d, (x, weights, doubt) = action.theory.lattice.dimension, _rule(nodes_of(action))
    modes, terms = max(d - 1, 1), free_gluons(action)
    assert terms is not None
    free = modes * (0.75 + math.log(2 / coupling) / 2) + terms + action.offset / coupling
    free += (d - 2) / 2 * _mean_log_laplacian(d) if d > 2 else 0
    factors = -1 / (x**2 * coupling)
    known = action.offset + modes * (1 - (d > 1) / size**2) * x * coupling / 2
    return Path(x * coupling, weights * factors, free, known, doubt * factors)


def sides_of(ansatz: Ansatz, coupling: float) -> list[bool]:
    """For each path that may reach the lowest phase, whether it comes from weak coupling."""
    action, gap = ansatz.action, ansatz.action.regime.gap_opens
    effective, window = action.scale(coupling).coupling, action.regime.first_order
    if free_gluons(action) is None:
        return [False]
    if action.has_only_plaquettes:
        both = bool(window and window[0] < effective < window[1])
    else:
        strong = min(action.weakest(coupling), effective) > gap * _MOVED_BY_TERMS
        both = not strong and (action.has_second_well or effective > gap / _MOVED_BY_TERMS)
    return [effective < gap, effective >= gap] if both else [effective < gap]
