"""One coupling of a Euclidean theory, by Monte Carlo of the twisted one-site action.

Nothing is varied. The free energy is the integral of the mean action from a coupling where it is
known: λ = ∞, or λ → 0, where it is that of free gluons.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csva.master.effort import Effort
from csva.master.ensemble import SLACK, Ensemble, Sampling
from csva.master.history import History
from csva.master.measurement import Measurement, lower_phase
from csva.master.model import loops, scales
from csva.master.model.design import Design
from csva.master.model.twist import twist_eaters
from csva.master.settings import MasterSettings
from csva.master.statistics import Estimate, Reals, controlled, mean_of
from csva.scan.request import Request

_GAP_OPENS = {1: 2.0, 2: 2.0, 3: 2.3, 4: 2.8}
"""About where the plaquette's eigenvalues stop covering the circle. No path should cross it."""


class Path(NamedTuple):
    """F = constant + Σ weights × (λV - known) at the couplings. The last is the goal."""

    couplings: Reals
    weights: Reals
    constant: float
    known: Reals
    doubt: Reals
    """Weights that estimate the error of the rule."""


def _rule(nodes: int) -> tuple[Reals, Reals, Reals]:
    """Gauss's on [0, 1], and the end. How far the nodes miss the end bounds the rule's error."""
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


def from_strong_coupling(coupling: float, nodes: int) -> Path:
    """dF/db = λV with b = 1/λ, integrated in ln(1 + b)."""
    (x, weights, doubt), span = _rule(nodes), math.log1p(1 / coupling)
    b = np.expm1(x * span)
    return Path(1 / b, weights * span * (1 + b), 0, 0 * b, doubt * span * (1 + b))


def from_weak_coupling(coupling: float, nodes: int, d: int, size: int) -> Path:
    """Each mode adds λ/2 to λV, and what is left of dF/dλ = -λV/λ² is smooth."""
    (x, weights, doubt), modes = _rule(nodes), max(d - 1, 1)
    free = modes * (0.75 + math.log(2 / coupling) / 2)
    free += (d - 2) / 2 * _mean_log_laplacian(d) if d > 2 else 0
    factors = -1 / (x**2 * coupling)
    equipartition = modes * (1 - (d > 1) / size**2) * x * coupling / 2
    return Path(x * coupling, weights * factors, free, equipartition, doubt * factors)


def _sampled(
    history: History,
    ensemble: Ensemble,
    coupling: float,
    rounds: tuple[int, int],
    tick: Callable[[], object],
) -> Reals:
    """Fills the history, and returns a control: ∇²S + ‖∇S‖², whose mean is zero."""
    settling, measuring = rounds
    w, forces = np.full(len(ensemble), 1 / coupling), []
    for k in range(settling + measuring):
        tick()
        slack = SLACK * (k < settling // 2)
        acceptance, force = ensemble.advance(history.design.bare, w, min(0.6, 3 / (k + 1)), slack)
        if k >= settling:
            history.record(ensemble, acceptance)
            forces.append(force)
    plain = not history.design.theory.extra_terms
    return plain * (history.laplacian + coupling * np.array(forces))


def sides_of(design: Design, coupling: float) -> list[bool]:
    """For each path, whether it comes from weak coupling. The likelier is first."""
    theory, window = design.theory, scales.first_order_window(design.theory)
    weak = coupling < _GAP_OPENS[theory.lattice.dimension]
    if theory.extra_terms:
        return [False]
    if window and window[0] < coupling < window[1]:
        return [weak, not weak]
    return [weak]


def nodes_of(design: Design) -> int:
    """Other terms move the transitions, which the path may then cross."""
    return 8 if design.theory.extra_terms else 4


def _along(
    design: Design,
    sampling: Sampling,
    coupling: float,
    weak: bool,
    request: Request[MasterSettings],
    effort: Effort,
    tick: Callable[[], object],
) -> Measurement:
    model, nodes = design.bare, nodes_of(design)
    if weak:
        path = from_weak_coupling(coupling, nodes, model.dimension, model.size)
        cold = twist_eaters(design.twist, model.size)
        ensemble = Ensemble.of(sampling, cold[None]).resized(effort.replicas)
        ensemble.steps *= min(path.couplings[0], 1) ** 0.5 / 2
    else:
        path = from_strong_coupling(coupling, nodes)
        ensemble = Ensemble.hot(sampling, model, effort.replicas)
    words = loops.among(request.words)
    actions, previous = [], path.couplings[0]
    for k, station in enumerate(path.couplings):
        ensemble.steps *= (min(station, 4) / min(previous, 4)) ** 0.5
        rounds = (effort.settling, effort.later if k == nodes else effort.ground)
        history, previous = History(design, words), station
        control = _sampled(history, ensemble, station, rounds, tick)
        actions.append(controlled(history.potential, control).mean(axis=0))
    beyond = np.array(actions) - path.known[:, None]
    free, miss = path.constant + path.weights @ beyond, mean_of(path.doubt @ beyond)
    rule = max(miss.value**2 - miss.error**2, 0) ** 0.5

    def widened(replicas: Reals) -> Estimate:
        value, error = mean_of(replicas)
        return Estimate(value, math.hypot(error, rule))

    found = {
        text: mean_of(controlled(series, control).mean(axis=0))
        for text, series in history.values.items()
    }
    entropy = widened(actions[-1] / coupling - free)
    values = {text: found.get(text, entropy) for text in request.words}
    return Measurement(
        coupling, widened(free), values, ensemble, warnings=tuple(history.warnings())
    )


def measure(
    design: Design,
    sampling: Sampling,
    coupling: float,
    request: Request[MasterSettings],
    effort: Effort,
    tick: Callable[[], object],
) -> Measurement:
    sides = [
        _along(design, sampling, coupling, weak, request, effort, tick)
        for weak in sides_of(design, coupling)
    ]
    lower, warnings = lower_phase(sides[0], sides[-1])
    return lower.warned(*warnings)
