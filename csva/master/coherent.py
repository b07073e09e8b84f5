"""The coherent state ψ = exp(K Σ c W), and the search for the c at which the gradient vanishes.

The gradient's derivative in c lies between A = ⟨X·X⟩ and 2A, so half of A⁻¹ times the gradient is
about Newton's step. Each replica takes such steps with its own noisy gradient and a falling gain,
which averages them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master import sectors
from csva.master.ensemble import SLACK, Ensemble
from csva.master.model import scales
from csva.master.model.design import Design, design_at
from csva.master.model.generators import Kind
from csva.master.sectors import Links
from csva.master.statistics import Reals
from csva_kernels.master import variations

WALKERS = 2
"""Replicas that walk between couplings, and that measure A."""
WALK_ROUNDS, _WALK_RATIO = 3, 1.35
_GRADIENT_NOISE = 3
"""The variance of one sample of the gradient, in units of A/K²."""
_USUAL_SIZES = (0.6, 0.1)
"""Of the coefficient of a single smeared loop, and of a pair."""
_PER_WINDING = 0.35
_LEAST_RIDGE = 2e-4
_TRUST = 0.25
"""The longest step, as a share of c."""
_MOST_LOCAL = 0.85
"""The share of the gradient's local form that has the least noise."""
_WALK_SAMPLES = 8
"""A walk's steps add up to about so many."""


class Round(NamedTuple):
    """For each replica."""

    acceptance: Reals
    electric: Reals
    """‖∇ ln ψ‖² / K³: the sum over a site's links of tr E²."""
    control: Reals
    """(∇² ln ψ + 2 ‖∇ ln ψ‖²) / K³, whose mean is zero."""
    coefficients: Reals


def stations(start: float, end: float) -> list[float]:
    """The couplings strictly between two at which a walk pauses."""
    count = int(np.ceil(abs(np.log(end / start)) / np.log(_WALK_RATIO) - 1e-9))
    return np.geomspace(start, end, max(count, 1) + 1)[1:-1].tolist()


@dataclass
class CoherentState:
    design: Design
    ensemble: Ensemble
    coupling: float
    c: Reals
    """[replica, generator]."""
    metrics: Reals = field(default_factory=lambda: np.zeros((2, 0, 0)))
    """G and A."""
    _far: NDArray[np.bool_] | bool = False
    """Whether each replica's last step was long."""

    @classmethod
    def of(
        cls, design: Design, ensemble: Ensemble, coupling: float, named: Mapping[str, Reals]
    ) -> "CoherentState":
        """From the coefficients of any design. Those that this one lacks are dropped."""
        absent = np.zeros(len(ensemble))
        columns = [named.get(word.name, absent) for word in design.state().words]
        return cls(design, ensemble, coupling, np.array(columns).T)

    @property
    def named(self) -> dict[str, Reals]:
        return {word.name: c for word, c in zip(self.design.state().words, self.c.T, strict=True)}

    @property
    def unit(self) -> float:
        """κK, the electric energy of one link's flux."""
        return self.design.theory.kinetic_coefficient * self.coupling

    @property
    def ratio(self) -> float:
        """Of the potential's weight to the electric energy's."""
        return 1 / (self.design.theory.kinetic_coefficient * self.coupling**2)

    def weights(self) -> Reals:
        return np.tensordot(self.c, self.design.state().weights, 1)

    def resized(self, count: int) -> "CoherentState":
        """Every replica gets the mean of c."""
        c = np.tile(self.c.mean(axis=0), (count, 1))
        return replace(self, ensemble=self.ensemble.resized(count), c=c, _far=False)

    def ridge(self, samples: int) -> Reals:
        """It pulls to zero what so many samples would leave noisier than its usual size."""
        words = self.design.state().words
        sizes = np.array([_USUAL_SIZES[word.kind != Kind.SINGLE] for word in words])
        if self.design.theory.one_plaquette:
            # Samples say nothing of ψ where no eigenvalue lies. High windings dig wells there.
            sizes *= _PER_WINDING ** np.array([word.length - 1 for word in words])
        K = self.design.truncation.matrix_size
        return np.maximum(_GRADIENT_NOISE / (samples * (K * sizes) ** 2), _LEAST_RIDGE)

    def measure_metrics(self, count: int) -> None:
        """Of the first so many generators."""
        sampling, weights = self.ensemble.sampling, self.design.state().weights
        own = (self.ensemble.links[:WALKERS], sampling.seeds(WALKERS))
        fixed = (self.design.model(), sampling.batch)
        self.metrics = sampling.workers.map(variations.metrics, fixed, own, (weights, count)).mean(
            0
        )

    @property
    def condition(self) -> float:
        return float(np.linalg.cond(self.metrics[1] + _LEAST_RIDGE * np.eye(self.c.shape[1])))

    def _gradient(self, links: Links, gain: float) -> tuple[Reals, Reals, Reals]:
        """[replica, generator], ∇² ln ψ / K³ and ‖∇ ln ψ‖² / K³.

        Far from the minimum the local form can lead away from it, so it enters as steps get short.
        """
        sampling, count = self.ensemble.sampling, len(links)
        share = 0 if self.design.is_strong else min(1.5 * (1 - gain), _MOST_LOCAL)
        local = np.where(self._far, 0.0, np.full(count, share))
        own = (links, self.weights(), sampling.seeds(count), local)
        fixed = (self.design.model(),)
        g, laplacian, electric = sampling.workers.map(
            variations.gradient, fixed, own, (local.any(), self.ratio)
        )
        gradient = np.tensordot(g, self.design.state().weights, ((1, 2), (1, 2)))
        return np.nan_to_num(gradient), laplacian, electric

    def without_flux(self, links: Links, before: Links) -> Links:
        workers = self.ensemble.sampling.workers
        return sectors.without_flux(links, before, self.design, self.coupling, workers)

    def gradient_round(self, gain: float, slack: float) -> tuple[Round, Reals]:
        """A trajectory, and the gradient at its end."""
        ensemble, model, w = self.ensemble, self.design.model(), self.weights()
        # Away from equilibrium any step is accepted, and steps would grow until none is.
        usual = scales.usual_step(model.dimension, self.coupling, model.size)
        ensemble.steps = np.minimum(ensemble.steps, usual)
        before = ensemble.links
        acceptance, _ = ensemble.advance(model, 2 * w, 0.6 * gain, slack)
        ensemble.links = self.without_flux(ensemble.links, before)
        gradient, laplacian, electric = self._gradient(ensemble.links, gain)
        return Round(acceptance, electric, laplacian + 2 * electric, self.c), gradient

    def _step(self, gradient: Reals, ridge: Reals, free: NDArray[np.bool_], gain: float) -> None:
        """The gradient holds the ridge's pull."""
        A = self.metrics[1] + np.diag(ridge)
        step = np.zeros_like(self.c)
        step[:, free] = -0.5 * np.linalg.solve(A[np.ix_(free, free)], gradient[:, free].T).T
        size, scale = (np.sqrt(np.einsum("ra,ab,rb->r", x, A, x)) for x in (step, self.c))
        # A rare configuration on which the smearing is chaotic must not throw a replica.
        limit = np.minimum(2.5 * np.median(size), _TRUST * scale) if scale.all() else size
        self._far = size > _TRUST * scale / 2
        self.c = self.c + gain * step * np.minimum(1, limit / np.maximum(size, 1e-300))[:, None]

    def _step_all(self, gradient: Reals, ridge: Reals, gain: float) -> None:
        self._step(gradient + ridge * self.c, ridge, np.ones(self.c.shape[1], bool), gain)

    def improve(self, gain: float, ridge: Reals, slack: float = 0) -> Round:
        """One round, after which each replica steps by itself."""
        found, gradient = self.gradient_round(gain, slack)
        self._step_all(gradient, ridge, gain)
        return found

    def improve_on(self, links: Links, gain: float, ridge: Reals) -> None:
        """The same step, from configurations that were reached in another way."""
        self._step_all(self._gradient(links, gain)[0], ridge, gain)

    def move_to(self, coupling: float) -> None:
        """Guess c: it goes as 1/λ² at strong coupling and as 1/λ at weak."""
        strong = min(coupling, self.coupling) >= scales.strong_coupling(1)
        if np.isfinite(self.coupling):
            self.c = self.c * (self.coupling / coupling) ** (1 + strong)
            self.ensemble.steps = self.ensemble.steps * min(coupling / self.coupling, 1) ** 0.5
        self.coupling = coupling

    def relax(self, rounds: int) -> None:
        """Quick rounds with a shared c, of the generators that this coupling calls for."""
        design = self.design
        here = design_at(design.theory, design.truncation, self.coupling)
        free = design.state().depths <= here.smearing.state[-1]
        free |= design.theory.one_plaquette
        self.measure_metrics(int(free.sum()))
        for _ in range(rounds):
            gradient = self.gradient_round(1, SLACK)[1].mean(axis=0)
            self._step(gradient + self.ridge(_WALK_SAMPLES) * self.c, self.ridge(1), free, 1)

    def walked(self, coupling: float) -> "CoherentState":
        """A few replicas, after small steps in λ to this coupling."""
        state, first = self.resized(WALKERS), self.coupling
        route = []
        if np.isinf(first):
            first = max(coupling, scales.strong_coupling(self.design.theory.lattice.dimension))
            route = [first]
        for station in [*route, *stations(first, coupling), coupling]:
            state.move_to(station)
            state.relax(WALK_ROUNDS)
        return state


@dataclass
class Settling:
    """The steps of c at one coupling, whose gain falls."""

    state: CoherentState
    ridge: Reals
    tick: Callable[[], object] = bool
    """Called once a step."""
    _age: int = 0

    def _gain(self) -> float:
        self._age += 1
        self.tick()
        return min(1, 2.5 / self._age)

    def settle(self, rounds: int) -> None:
        self.state.measure_metrics(self.state.c.shape[1])
        for k in range(rounds):
            self.improve(SLACK if k < 2 else 0)
            if k == rounds // 2:
                self.state.measure_metrics(self.state.c.shape[1])

    def improve(self, slack: float = 0) -> Round:
        return self.state.improve(self._gain(), self.ridge, slack)

    def improve_on(self, links: Links) -> None:
        self.state.improve_on(links, self._gain(), self.ridge)
