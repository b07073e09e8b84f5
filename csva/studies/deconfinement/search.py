"""The deconfinement transition of one Euclidean slab: its coupling, and the string tension there.

The string tension is from a slab of twice the period. That is confined, and at N = ∞ nothing in a
confined phase depends on the temperature.
"""

import math
from functools import partial

import numpy as np

from csva.master.hmc.streams import stream_of
from csva.master.lattice.action import action_of
from csva.statistics import biases
from csva.statistics.autocorrelation import mixing_of
from csva.statistics.coexistence import crossing, rate_of
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.string_fit import FITTED, Window
from csva.studies.deconfinement.journal import Journal
from csva.studies.deconfinement.result import Transition
from csva.studies.deconfinement.umbrella import SETTLING, STIFFNESS, THINNING, SlabChains, warmed
from csva.theory.theories import Theory
from csva_kernels.gauge import slab as kernels
from csva_kernels.tape.replicas import Replicas

_WINDOWS = 8
"""Of the umbrella sampling: the values near which ℓ is held."""
_BEYOND = 1.1
"""The last window, over ℓ at the Hagedorn temperature."""
_COLD = 0.78
"""Of the Hagedorn temperature of the Nambu-Goto string. The transition is sought between them."""
_STRIDE, _MOST_STRIDES = 0.2, 8
"""In ln √σ, on the way there."""
LEAST_DRAWS = 16
_SHARES = (0.25, 0.25)
"""The draws of the search, and those of the string tension, over those at the transition."""
_SLACK = 0.002
"""Enough for the chains to follow a small change of the coupling."""
_PARTS = 4
"""Into which each chain is cut, for the errors."""


def hagedorn(dimension: int) -> float:
    """T/√σ at which a Nambu-Goto string round the short axis loses its energy."""
    return math.sqrt(3 / math.pi / (dimension - 1))


def _root_tension(cold: SlabChains, coupling: float, draws: int) -> Estimate:
    """√σ, whose bias is a third of what the last step in time between the lines has removed."""
    slab, d = cold.slab, cold.slab.dimension - 1
    unit = 0.9 * hagedorn(d) * slab.layers / 2
    first, lag = max(round(FITTED[0] * unit), 2), round(0.6 * unit) + 1
    window = Window(first, max(round(FITTED[1] * unit), first + 2), math.pi * (d - 1) / 24, False)
    rectangles = partial(kernels.rectangles, slab, min(round(1.2 * unit**2), 16), window.last)
    cold.run(coupling, 0, min(draws, SETTLING), slack=_SLACK)
    loops = cold.measured(coupling, draws, rectangles).reshape(len(cold), window.last, -1)

    def roots(means: Reals) -> Reals:
        potentials = -np.diff(np.log(np.maximum(means[:, lag - 2 : lag + 1], 1e-6)), axis=1).T
        return np.sqrt(np.maximum(window.slopes(potentials), 1e-6))

    sooner, later = pseudovalues(loops, roots).T
    return Estimate(later, biases.left_share(1) * abs(float(np.mean(sooner - later))))


def _guess(theory: Theory, root: float) -> tuple[float, float]:
    """(the coupling at which √σ may be this, and the slope of ln √σ in it), by mean field."""
    couplings = np.geomspace(0.05, 50, 400)
    logs = np.log([action_of(theory).scale(coupling).root_tension for coupling in couplings])
    guess = float(np.interp(math.log(root), logs, couplings))
    return guess, float(np.interp(guess, couplings, np.gradient(logs, couplings)))


def _located(cold: SlabChains, first: float, stride: float, root: float) -> tuple[float, float]:
    """The coupling at which √σ is `root`, and the slope of ln √σ, by a line through short runs."""
    couplings, logs = [first], []
    for _ in range(_MOST_STRIDES):
        logs.append(math.log(_root_tension(cold, couplings[-1], SETTLING // 2).value / root))
        if len(logs) > 2 and logs[-1] > -0.5 * math.log(_COLD):
            break
        couplings.append(couplings[-1] + stride * (2 if logs[-1] < -1.5 * _STRIDE else 1))
    near = couplings[: len(logs)][-4:]
    # Noise must not widen the range without bound.
    slope = max(np.polyfit(near, logs[-4:], 1)[0], _STRIDE / stride / 3)
    return float(np.mean(near) - np.mean(logs[-4:]) / slope), float(slope)


def _coexistence(
    windows: Reals, coupling: float, history: Reals
) -> tuple[Estimate, Estimate, float]:
    """(how far the transition lies from this coupling, the rate, the ordered phase's window).

    The history is [chain, trajectory, (V, ℓ)], with the windows twice over. ∂G/∂λ is V/λ².
    """
    parts = history.reshape(2, _WINDOWS, _PARTS, -1, 2).mean(axis=3).swapaxes(1, 2)
    parts = parts.reshape(-1, _WINDOWS, 2)

    def rate(means: Reals) -> Reals:
        return np.array(rate_of(means[:, 1], means[:, 0] / coupling**2))

    def depth(means: Reals) -> Reals:
        return np.array(crossing(windows, means[:, 1], STIFFNESS)[0])

    rates, depths = Estimate(pseudovalues(parts, rate)), Estimate(pseudovalues(parts, depth))
    # A rate that noise has cancelled would throw the coupling anywhere.
    safe = max(rates.value, rates.statistical)
    shift = depths.value / safe
    moved = (depths.replicas - shift * (rates.replicas - rates.value)) / safe
    ordered = crossing(windows, parts.mean(axis=0)[:, 1], STIFFNESS)[1]
    # G is not quite linear in λ, nor its rate in ℓ².
    return Estimate(moved, 0.2 * abs(shift)), rates, ordered


def transition(
    theory: Theory,
    period: int,
    size: int,
    workers: Replicas,
    seed: int,
    seconds: float,
    journal: Journal | None = None,
) -> Transition:
    """The transition of a Euclidean theory whose last axis gets so many sites.

    With the journal of the same search, it goes on from where that was stored.
    """
    journal, stream = journal or Journal(), stream_of("slab", period, size, seed)
    target = 1 / (period * hagedorn(theory.lattice.dimension - 1))
    guess, steepness = _guess(theory, target)
    stride = _STRIDE / steepness
    first = guess - stride  # From the weak side, where no bulk transition is met.
    cold = warmed(theory, 2 * period, size, first, workers, journal, stream_of(stream, "cold"))
    hot, slope = _located(cold, first, stride, target)
    first, reach = min(first, hot), -math.log(_COLD) / slope / 2
    free = warmed(theory, period, size, first, workers, journal, stream_of(stream, "free"), 4, 0)
    ordered = free.run(hot, 0, 2 * SETTLING, _SLACK, stiffness=0)[:, -2 * SETTLING :]
    last = _BEYOND * np.hypot(*ordered[..., 1:].T).mean()
    windows = last * np.arange(1, _WINDOWS + 1) / _WINDOWS
    umbrellas = warmed(theory, period, size, first, workers, journal, stream).copies(2 * _WINDOWS)
    middle, both = hot + reach, np.tile(windows, 2)
    umbrellas.run(middle, both, 3 * SETTLING, slack=_SLACK)
    spare = (seconds - journal.seconds) / umbrellas.seconds * 3 * SETTLING
    spare = journal.numbers.setdefault("spare draws", workers.agreed(spare))
    draws = int((spare - 3 * SETTLING) / (1 + _SHARES[0] + 1.2 * _SHARES[1]) / _PARTS) * _PARTS
    draws = max(draws, LEAST_DRAWS)
    search = umbrellas.run(middle, both, _PARTS * max(round(_SHARES[0] * draws / _PARTS), 2))
    shift = _coexistence(windows, middle, search[..., :2])[0].value
    near = middle + float(np.clip(shift, -reach, reach))
    umbrellas.run(near, both, 2 * SETTLING, slack=_SLACK)
    history = umbrellas.run(near, both, draws)[..., :2]
    moved, rate, polyakov = _coexistence(windows, near, history)
    warnings = []
    if not rate.value > 2 * rate.error:
        warnings.append("its latent heat is not resolved: raise the budget")
    if not (abs(moved.value) < reach and polyakov < windows[-1]):
        warnings.append("the transition lies outside the range that was searched")
    if 5 * mixing_of(history[..., 1]).tau_int > history.shape[1] / _PARTS:
        warnings.append("its chains are too short for their autocorrelation: raise the budget")
    at = near + float(np.clip(np.nan_to_num(moved.value), -reach, reach))
    root = _root_tension(cold, at, round(_SHARES[1] * draws))
    return Transition(
        period,
        size,
        at,
        moved.error,
        slope,
        root.value,
        root.statistical,
        root.systematic,
        polyakov,
        THINNING * draws,
        workers.agreed(journal.seconds),
        tuple(warnings),
    )
