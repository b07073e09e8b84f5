"""Independent replicas of the matrices, and the Markov chain that moves each."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva import budget
from csva.master.model.loops import Loops
from csva.master.statistics import Reals
from csva_kernels.master import sampler
from csva_kernels.master.ansatz import Model
from csva_kernels.master.replicas import Replicas

FIRST_STEP, _LONGEST_STEP = 0.2, 0.35
_LENGTH = 1.6
"""Of a trajectory: a quarter period of the slowest mode, which hardly depends on the coupling."""
_MOST_LEAPS = 24
_ACCEPTANCE = 0.78
SLACK = 0.005


class Sampling(NamedTuple):
    """What every part of one coupling's work shares."""

    workers: Replicas
    random: np.random.Generator
    dtype: type[np.floating]
    batch: int
    """Generators at a time."""

    def seeds(self, count: int) -> NDArray[np.uint32]:
        return self.random.integers(0, 2**32, (count, 2), dtype=np.uint32)


def leaps(step: float) -> int:
    return min(2 * math.ceil(_LENGTH / step / 2 - 0.25), _MOST_LEAPS)


@dataclass
class Ensemble:
    sampling: Sampling
    links: NDArray[np.floating]
    """[replica, axis, (Re, Im), K²]."""
    steps: Reals
    evaluations: int = 0
    """Of the force."""

    @classmethod
    def of(cls, sampling: Sampling, matrices: NDArray[np.complex128]) -> "Ensemble":
        """From [replica, axis, K, K]."""
        parts = np.stack([matrices.real, matrices.imag], 2).reshape(*matrices.shape[:2], 2, -1)
        return cls(sampling, parts.astype(sampling.dtype), np.full(len(parts), FIRST_STEP))

    @classmethod
    def hot(cls, sampling: Sampling, model: Model, count: int) -> "Ensemble":
        """The state at λ = ∞."""
        d, K = model.dimension, model.size
        # SciPy's `unitary_group` does the same, and takes a second to import.
        q, r = np.linalg.qr(sampling.random.normal(size=(count, d, K, K, 2)) @ np.array([1, 1j]))
        return cls.of(sampling, q * np.sign(np.diagonal(r, 0, 2, 3).real)[..., None, :])

    def __len__(self) -> int:
        return len(self.links)

    def resized(self, count: int) -> "Ensemble":
        """Copies part within a few trajectories."""
        which = np.arange(count) % len(self)
        return replace(self, links=self.links[which], steps=self.steps[which])

    def advance(self, model: Model, w: Reals, gain: float, slack: float = 0) -> tuple[Reals, Reals]:
        """One trajectory for exp(K W). Returns each replica's acceptance and ‖∇W‖²/K.

        Each replica's step adapts by `gain`, which must fall for the chain to become exact.
        """
        budget.check_time()
        count = leaps(float(np.median(self.steps)))
        own = (self.links, w, self.sampling.seeds(len(self)), self.steps)
        run = self.sampling.workers.map
        shared = (count, float(slack))
        self.links, acceptance, force = run(sampler.trajectory, (model,), own, shared)
        self.steps = np.minimum(
            self.steps * np.exp(gain * (acceptance - _ACCEPTANCE)), _LONGEST_STEP
        )
        self.evaluations += (count + 1) * len(self)
        return acceptance, force

    def traces(self, model: Model, sums: tuple[Loops, ...]) -> Reals:
        """[replica, sum, (Re, Im)]."""
        return self.sampling.workers.map(sampler.loops, (model, sums), (self.links,))
