"""Markov chains of a Euclidean slab, whose Polyakov loop ℓ is held by a spring."""

import math
from dataclasses import dataclass, replace

import numpy as np

from csva.analysis.estimates import Reals
from csva.errors import OverflowedError
from csva.master.model import scales
from csva.master.model.action import action_of
from csva.master.model.twist import twist_eaters, twist_of
from csva.master.sampling.links import Links, packed
from csva.master.sampling.streams import keys_of, stream_of
from csva.theory.theories import Theory
from csva_kernels.master import slab as kernels
from csva_kernels.master.replicas import Replicas

SPRING = 1.0
"""Several times the curvature of the free energy in ℓ, so that every ℓ is stable."""
BLOCK = 2
"""The trajectories in one call."""
SETTLING = 6
"""The blocks in which a chain follows a small change."""
_LENGTH = 2.0
"""Of a trajectory. Longer ones mix the action more slowly, and shorter ones ℓ."""
_ACCEPTANCE = 0.75


@dataclass
class Chains:
    slab: kernels.Slab
    workers: Replicas
    stream: str
    links: Links
    step: float
    calls: int = 0

    def run(
        self,
        coupling: float,
        places: Reals | float,
        blocks: int,
        settling: float = 0,
        spring: float = SPRING,
    ) -> Reals:
        """[chain, trajectory, (V, Re ℓ, Im ℓ)]. While it is `settling`, the step adapts."""
        found, count = [], len(self.links)
        for k in range(blocks):
            self.calls += 1
            streams = [stream_of(self.stream, own) for own in range(count)]
            keys = np.stack([keys_of(streams, self.calls, own) for own in range(BLOCK)], 1)
            own = (self.links, np.full(count, 1 / coupling), np.ones(count) * places, keys)
            leaps = 2 * math.ceil(_LENGTH / self.step / 2)
            shared = (spring, self.step, leaps, settling * (k < blocks / 2))
            self.links, chances, values = self.workers.map(kernels.chain, (self.slab,), own, shared)
            if not np.isfinite(values).all():
                raise OverflowedError(coupling)
            if settling and k >= blocks / 2:
                self.step *= math.exp(0.35 * (chances.mean() - _ACCEPTANCE))
            found.append(values)
        return np.concatenate(found, 1)

    def copies(self, count: int) -> "Chains":
        links = self.links[np.arange(count) % len(self.links)]
        return replace(self, links=links, stream=stream_of(self.stream, "held", self.calls))


def warmed(
    theory: Theory,
    period: int,
    size: int,
    coupling: float,
    workers: Replicas,
    stream: str,
    count: int = 8,
    spring: float = SPRING,
) -> Chains:
    """From ordered links. A strong coupling would melt them, and leave lasting defects."""
    d, action = theory.lattice.dimension - 1, action_of(theory)
    twist = twist_of(d, size)
    layer = [*twist_eaters(twist, size), np.eye(size)]
    links = packed(np.array([layer * period] * count)).astype(np.float32)
    step = 0.7 * scales.usual_step(d + 1, action.scale(coupling).coupling, size) / period**0.25
    slab = kernels.Slab(size, twist.flux, period, action.potential)
    chains = Chains(slab, workers, stream, links, min(step, 0.3))
    chains.run(coupling, 0, 1, 0.5, spring)
    chains.run(coupling, 0, SETTLING, 0.05, spring)
    return chains
