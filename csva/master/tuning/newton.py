"""Newton steps in the coefficients of ψ = exp(K Σ c W), towards where the gradient vanishes.

The gradient's derivative in c lies between A = ⟨X·X⟩ and 2A, so half of A⁻¹ times the gradient is
about Newton's step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from csva.errors import OverflowedError
from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.adaptation import Warmup, usual_step
from csva.master.hmc.chain import Target
from csva.master.hmc.links import first_links
from csva.statistics.estimates import Reals
from csva_kernels.gauge import variations


def length(vectors: Reals, metric: Reals) -> Reals:
    return np.sqrt(np.einsum("...a,ab,...b->...", vectors, metric, vectors))


def are_tame(sizes: Reals) -> NDArray[np.bool_]:
    """Which chains are clear of the rare configurations on which the smearing is chaotic."""
    return ~(sizes > constants.WILD_STEP * sizes.min())


@dataclass
class NewtonSearch:
    """Chains, each with its own c."""

    ansatz: Ansatz
    coupling: float
    chains: Warmup
    c: Reals
    """[replica, generator]."""
    fixed_topology: bool = False
    far: NDArray[np.bool_] | bool = False
    """Whether each replica's last step was long."""

    @property
    def weights(self) -> Reals:
        return np.tensordot(self.c, self.ansatz.state().weights, 1)

    def _target(self, md_steps: int) -> Target:
        return Target(self.ansatz.model(), md_steps, self.fixed_topology)

    def begin(self, cold_start: bool, md_steps: int) -> None:
        """Thermalise new links, from λ = 0 or from λ = ∞."""
        ansatz, chains = self.ansatz, self.chains
        chains.restart(first_links(ansatz, chains.streams, cold_start, chains.hardware.dtype))
        if cold_start and ansatz.bare.dimension > 2:
            weight = np.full(len(chains), 1 / (constants.PREHEATING * ansatz.bare.dimension))
            action = Target(ansatz.bare, md_steps, self.fixed_topology)
            chains.thermalise(action, weight, cold_start=True)
            chains.thermalise(action, weight, cold_start=False)
            cold_start = False
        chains.thermalise(self._target(md_steps), 2 * self.weights, cold_start)

    def noise(self, A: Reals, metric: Reals) -> float:
        """The usual length of a step at the minimum."""
        return float(np.sqrt(np.trace(np.linalg.solve(metric, A))) / self.ansatz.bare.size)

    def trajectory(self, md_steps: int, gain: float, slack: float) -> None:
        # Away from equilibrium any step is accepted, and steps would grow until none is.
        longest = usual_step(self.ansatz.action, self.ansatz.bare.size, self.coupling)
        self.chains.steps = np.minimum(self.chains.steps, longest)
        self.chains.advance(self._target(md_steps), 2 * self.weights, gain, slack)

    def metrics(self, count: int) -> Reals:
        """G and A of the first so many generators."""
        ansatz, chains = self.ansatz, self.chains
        metrics = chains.hardware.workers.map(
            variations.metrics,
            (ansatz.model(),),
            (chains.links, chains.keys()),
            (ansatz.state().weights, count),
        )
        if not np.isfinite(metrics).all():
            raise OverflowedError(self.coupling)
        return metrics[are_tame(np.trace(metrics[:, 1], axis1=1, axis2=2) ** 0.5)].mean(axis=0)

    def gradient(self, gain: float) -> Reals:
        """The energy's gradient [replica, generator].

        Far from the minimum the local form can lead away from it, so it enters as steps get short.
        """
        ansatz, chains = self.ansatz, self.chains
        share = 0 if ansatz.is_strong else min(1.5 * (1 - gain), constants.MOST_LOCAL)
        local = np.where(self.far, 0.0, np.full(len(chains), share))
        ratio = 1 / (ansatz.theory.kinetic_coefficient * self.coupling**2)
        by_pair = chains.hardware.workers.map(
            variations.gradient,
            (ansatz.model(),),
            (chains.links, self.weights, chains.keys(), local),
            (local.any(), ratio),
        )
        gradient = np.tensordot(by_pair, ansatz.state().weights, ((1, 2), (1, 2)))
        return np.nan_to_num(gradient, posinf=0, neginf=0)

    def move(
        self, step: Reals, metric: Reals, gain: float, longest: Reals | float = np.inf
    ) -> None:
        size, scale = length(step, metric), length(self.c, metric)
        limit = np.where(scale > 0, np.minimum(constants.TRUST_RADIUS * scale, longest), size)
        self.far = size > constants.TRUST_RADIUS * scale / 2
        self.c = self.c + gain * step * np.minimum(1, limit / np.maximum(size, 1e-300))[:, None]


def newton_step(gradient: Reals, metric: Reals, free: NDArray[np.bool_]) -> Reals:
    step = np.zeros_like(gradient)
    step[:, free] = -0.5 * np.linalg.solve(metric[np.ix_(free, free)], gradient[:, free].T).T
    return step
