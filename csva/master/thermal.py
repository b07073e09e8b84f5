"""The deconfinement transition of one Euclidean slab: its coupling, and the string tension there.

While the Polyakov loop vanishes, nothing in space depends on the temperature at N = ∞. So a spring
that holds it at 0 gives the string tension of the vacuum.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csva.analysis import biases
from csva.analysis.chains import mixing_of
from csva.analysis.coexistence import crossing
from csva.analysis.estimates import Estimate, Reals, pseudovalues
from csva.analysis.string_fit import FITTED, Window
from csva.errors import OverflowedError
from csva.master.model import scales
from csva.master.model.action import action_of
from csva.master.model.twist import twist_eaters, twist_of
from csva.master.sampling.links import Links, packed
from csva.master.sampling.streams import keys_of, stream_of
from csva.results.studies.deconfinement import Transition
from csva.theory.theories import Theory
from csva_kernels.master import slab as kernels
from csva_kernels.master.replicas import Replicas

SPRING = 1.0
"""Several times the curvature of the free energy in ℓ, so that every ℓ is stable."""
_WINDOWS, _BLOCK = 8, 2
"""The places at which ℓ is held, and the trajectories in one call."""
_LENGTH = 2.0
_ACCEPTANCE = 0.75
_COLD = 0.78
"""Of the Hagedorn temperature of the Nambu-Goto string. The transition is sought between them."""
_SETTLING = 6
LEAST_BLOCKS = 16
_SHARES = (0.25, 0.75)
"""The blocks of the search, and those of the string tension, over those at the transition."""
_PARTS = 4
"""Into which each chain is cut, for the errors."""


@dataclass
class _Chains:
    slab: kernels.Slab
    workers: Replicas
    stream: str
    links: Links
    step: float
    calls: int = 0
    seconds: float = 0
    """Of a block of one chain."""

    def run(
        self,
        couplings: Reals,
        places: Reals,
        blocks: int,
        settling: float = 0,
        spring: float = SPRING,
    ) -> Reals:
        """[chain, trajectory, (V, Re ℓ, Im ℓ)]. While it is `settling`, the step adapts."""
        found, count = [], len(self.links)
        for k in range(blocks):
            began, self.calls = time.monotonic(), self.calls + 1
            streams = [stream_of(self.stream, own) for own in range(count)]
            keys = np.stack([keys_of(streams, self.calls, own) for own in range(_BLOCK)], 1)
            own = (self.links, np.ones(count) / couplings, np.ones(count) * places, keys)
            leaps = 2 * math.ceil(_LENGTH / self.step / 2)
            shared = (spring, self.step, leaps, settling * (k < blocks / 2))
            self.links, chances, values = self.workers.map(kernels.chain, (self.slab,), own, shared)
            if not np.isfinite(values).all():
                raise OverflowedError(float(np.min(couplings)))
            if settling and k >= blocks / 2:
                self.step *= math.exp(0.35 * (chances.mean() - _ACCEPTANCE))
            self.seconds = self.workers.agreed(time.monotonic() - began) / count
            found.append(values)
        return np.concatenate(found, 1)

    def warm(self, coupling: float, spring: float) -> None:
        """From ordered links. A stronger coupling would melt them, and leave lasting defects."""
        self.run(np.array(coupling), np.zeros(1), 1, 0.5, spring)

    def copies(self, count: int, purpose: str) -> "_Chains":
        links = self.links[np.arange(count) % len(self.links)]
        return replace(self, links=links, stream=stream_of(self.stream, purpose, self.calls))


def hagedorn(dimension: int) -> float:
    """T/√σ at which a Nambu-Goto string round the short axis loses its energy."""
    return math.sqrt(3 / math.pi / (dimension - 1))


def _root_tension(chains: _Chains, coupling: float, blocks: int) -> Estimate:
    """With a third of what the last step in distance between the lines has removed."""
    slab, d = chains.slab, chains.slab.axes - 1
    unit = 0.9 * hagedorn(d) * slab.period
    first = max(round(FITTED[0] * unit), 2)
    window = Window(first, max(round(FITTED[1] * unit), first + 2), math.pi * (d - 1) / 24, False)
    fixed, loops = (slab, min(round(1.2 * unit**2), 16), window.last, round(0.6 * unit) + 1), []
    chains.run(np.array(coupling), np.zeros(1), _SETTLING // 2, settling=0.002)
    for _ in range(blocks):
        chains.run(np.array(coupling), np.zeros(1), 1)
        loops.append(chains.workers.map(kernels.rectangles, fixed, (chains.links,)))

    def roots(own: Reals) -> Reals:
        potentials = -np.diff(np.log(np.maximum(own, 1e-6)), axis=1).T
        return np.sqrt(np.maximum(window.slopes(potentials), 1e-6))

    sooner, later = pseudovalues(np.mean(loops, axis=0), roots).T
    return Estimate(later, biases.left_share(1) * abs(float(np.mean(sooner - later))))


def _guess(theory: Theory, root: float) -> tuple[float, float]:
    """(the coupling at which √σ may be this, and the slope of ln √σ in it), by mean field."""
    couplings, d = np.geomspace(0.05, 50, 400), theory.lattice.dimension
    effective = [action_of(theory).scale(own).coupling for own in couplings]
    logs = np.log([max(scales.euclidean_root_tension(d, own), 1e-30) for own in effective])
    found = float(np.interp(math.log(root), logs, couplings))
    return found, float(np.interp(found, couplings, np.gradient(logs, couplings)))


def _begun(theory: Theory, period: int, size: int, workers: Replicas, stream: str) -> _Chains:
    d = theory.lattice.dimension - 1
    twist = twist_of(d, size)
    layer = [*twist_eaters(twist, size), np.eye(size)]
    links = packed(np.array([layer * period] * _WINDOWS)).astype(np.float32)
    slab = kernels.Slab(size, twist.flux, period, action_of(theory).potential)
    return _Chains(slab, workers, stream, links, 0)


def _located(theory: Theory, cold: _Chains) -> tuple[float, float]:
    """The coupling of the Hagedorn temperature, and the slope of ln √σ, from short runs."""
    slab = cold.slab
    root = 1 / (slab.period * hagedorn(slab.axes - 1))
    coupling, slope = _guess(theory, root)
    coupling -= 0.2 / slope  # From the weak side, where no bulk transition is met.
    effective = action_of(theory).scale(coupling).coupling
    cold.step = min(
        0.7 * scales.usual_step(slab.axes, effective, slab.size) / slab.period**0.25, 0.3
    )
    cold.warm(coupling, SPRING)
    cold.run(np.array(coupling), np.zeros(1), _SETTLING, settling=0.05)
    for _ in range(5):
        miss = math.log(root / _root_tension(cold, coupling, _SETTLING).value)
        coupling += float(np.clip(miss, -0.3, 0.3)) / slope
        if abs(miss) < 0.1:
            break
    return coupling, slope


def transition(
    theory: Theory, period: int, size: int, workers: Replicas, seed: int, seconds: float
) -> Transition:
    """Of a Euclidean theory, whose last axis gets so many sites."""
    began = time.monotonic()
    cold = _begun(theory, period, size, workers, stream_of("slab", period, size, seed))
    free = cold.copies(2, "free")
    hot, slope = _located(theory, cold)
    free.step = cold.step
    free.warm(hot, 0)
    ordered = free.run(np.array(hot), np.zeros(1), 3 * _SETTLING, 0.02, spring=0)[
        :, -2 * _SETTLING :
    ]
    places = np.hypot(*ordered[..., 1:].T).mean() * np.arange(1, _WINDOWS + 1) / _WINDOWS
    held, both = cold.copies(2 * _WINDOWS, "held"), np.tile(places, 2)
    ends = hot - np.array([0, math.log(_COLD) / slope])
    held.run(ends.repeat(_WINDOWS), both, 2 * _SETTLING, settling=0.002)
    spare = (seconds - workers.agreed(time.monotonic() - began)) / held.seconds / (2 * _WINDOWS)
    blocks = int((spare - 1.5 * _SETTLING) / (1 + _SHARES[0] + 0.6 * _SHARES[1]) / _PARTS) * _PARTS
    blocks = max(blocks, LEAST_BLOCKS)

    def forces(couplings: Reals, count: int) -> Reals:
        return SPRING * (both[:, None] - held.run(couplings, both, count)[..., 1])

    search = max(round(_SHARES[0] * blocks), LEAST_BLOCKS // 2)
    apart = forces(ends.repeat(_WINDOWS), search).mean(axis=1).reshape(2, -1)
    rates = (apart[1] - apart[0]) / (ends[1] - ends[0])
    reach = (ends[1] - ends[0]) / 2
    crossed = partial(crossing, places, rates=rates, spring=SPRING)
    near = ends.mean() + np.clip(crossed(apart.mean(axis=0))[0], -reach, reach)
    held.run(near, both, _SETTLING, settling=0.002)
    history = forces(near, blocks)
    parts = history.reshape(2, _WINDOWS, _PARTS, -1).mean(axis=-1).swapaxes(1, 2)
    parts = parts.reshape(-1, _WINDOWS)
    moved = Estimate(pseudovalues(parts, lambda own: np.array(crossed(own)[0])))
    polyakov = crossed(parts.mean(axis=0))[1]
    # The rates are differences over the whole search, and hold here to about a fifth.
    critical = Estimate(near + moved.replicas, 0.2 * abs(moved.value))
    warnings = []
    if not (abs(moved.value) < reach and polyakov < places[-1]):
        warnings.append("the transition lies outside the range that was searched")
    swings = history - history.mean(axis=1, keepdims=True)
    if 5 * mixing_of(swings).tau_int > history.shape[1] / _PARTS:
        warnings.append("its chains are too short for their autocorrelation: raise the budget")
    at = float(near + np.clip(np.nan_to_num(moved.value), -reach, reach))
    root = _root_tension(cold, at, round(_SHARES[1] * blocks))
    return Transition(
        period,
        size,
        at,
        critical.error,
        slope,
        root.value,
        root.statistical,
        root.systematic,
        polyakov,
        _BLOCK * blocks,
        workers.agreed(time.monotonic() - began),
        tuple(warnings),
    )
