"""Newton steps in the coefficients of ψ = exp(K Σ c W), towards where the gradient vanishes.

The gradient's derivative in c lies between A = ⟨X·X⟩ and 2A, so half of A⁻¹ times the gradient is
about Newton's step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from csva.errors import OverflowedError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.adaptation import LONGEST_STEP, Warmup
from csva.master.hmc.links import first_links
from csva.master.lattice import scales
from csva.statistics.estimates import Reals
from csva_kernels.gauge import variations

_TRUST = 0.25
"""The longest step, as a share of c, over which the gradient is about linear."""
_PREHEATING = 0.7
"""Over d, the coupling of a Euclidean weight whose plaquette is a little over 1/2. In three
dimensions ψ has wells near λ = 0, which catch a replica unless that weight first leads it away."""
_WILD = 2.5
_MOST_LOCAL = 0.85
"""The share of the gradient's local form that has the least noise."""


def usual_step(ansatz: Ansatz, coupling: float) -> float:
    effective = ansatz.action.scale(coupling).coupling
    return min(scales.usual_step(ansatz.bare.dimension, effective, ansatz.bare.size), LONGEST_STEP)


def length(vectors: Reals, metric: Reals) -> Reals:
    return np.sqrt(np.einsum("...a,ab,...b->...", vectors, metric, vectors))


def are_tame(sizes: Reals) -> NDArray[np.bool_]:
    """Which chains are clear of the rare configurations on which the smearing is chaotic."""
    return ~(sizes > _WILD * sizes.min())


@dataclass
class Search:
    """Chains, each with its own c."""

    ansatz: Ansatz
    coupling: float
    chains: Warmup
    c: Reals
    """[replica, generator]."""
    held: bool = False
    far: NDArray[np.bool_] | bool = False
    """Whether each replica's last step was long."""

    @property
    def weights(self) -> Reals:
        return np.tensordot(self.c, self.ansatz.state().weights, 1)

    def begin(self, ordered: bool, md_steps: int) -> None:
        """Thermalise new links, from λ = 0 or from λ = ∞."""
        ansatz, chains = self.ansatz, self.chains
        chains.restart(first_links(ansatz, chains.streams, ordered, chains.hardware.dtype))
        if preheated := ordered and ansatz.bare.dimension > 2:
            weight = np.full(len(chains), 1 / (_PREHEATING * ansatz.bare.dimension))
            for first in (True, False):
                chains.thermalise(ansatz.bare, weight, md_steps, self.held, first)
        cold = ordered and not preheated
        chains.thermalise(ansatz.model(), 2 * self.weights, md_steps, self.held, cold)

    def noise(self, A: Reals, metric: Reals) -> float:
        """The usual length of a step at the minimum."""
        return float(np.sqrt(np.trace(np.linalg.solve(metric, A))) / self.ansatz.bare.size)

    def trajectory(self, md_steps: int, gain: float, slack: float) -> None:
        # Away from equilibrium any step is accepted, and steps would grow until none is.
        self.chains.steps = np.minimum(self.chains.steps, usual_step(self.ansatz, self.coupling))
        self.chains.advance(self.ansatz.model(), 2 * self.weights, md_steps, self.held, gain, slack)

    def metrics(self, count: int) -> Reals:
        """G and A of the first so many generators."""
        workers, chains = self.chains.hardware.workers, self.chains
        fixed, shared = (self.ansatz.model(),), (self.ansatz.state().weights, count)
        found = workers.map(variations.metrics, fixed, (chains.links, chains.keys()), shared)
        if not np.isfinite(found).all():
            raise OverflowedError(self.coupling)
        return found[are_tame(np.trace(found[:, 1], axis1=1, axis2=2) ** 0.5)].mean(axis=0)

    def gradient(self, gain: float) -> Reals:
        """[replica, generator].

        Far from the minimum the local form can lead away from it, so it enters as steps get short.
        """
        ansatz, chains = self.ansatz, self.chains
        share = 0 if ansatz.is_strong else min(1.5 * (1 - gain), _MOST_LOCAL)
        local = np.where(self.far, 0.0, np.full(len(chains), share))
        own = (chains.links, self.weights, chains.keys(), local)
        ratio = 1 / (ansatz.theory.kinetic_coefficient * self.coupling**2)
        g = chains.hardware.workers.map(
            variations.gradient, (ansatz.model(),), own, (local.any(), ratio)
        )
        return np.nan_to_num(
            np.tensordot(g, ansatz.state().weights, ((1, 2), (1, 2))), True, 0, 0, 0
        )

    def move(self, step: Reals, metric: Reals, gain: float, longest: float = np.inf) -> None:
        size, scale = length(step, metric), length(self.c, metric)
        limit = np.where(scale > 0, np.minimum(_TRUST * scale, longest), size)
        self.far = size > _TRUST * scale / 2
        self.c = self.c + gain * step * np.minimum(1, limit / np.maximum(size, 1e-300))[:, None]


def newton_step(gradient: Reals, metric: Reals, free: NDArray[np.bool_]) -> Reals:
    step = np.zeros_like(gradient)
    step[:, free] = -0.5 * np.linalg.solve(metric[np.ix_(free, free)], gradient[:, free].T).T
    return step
