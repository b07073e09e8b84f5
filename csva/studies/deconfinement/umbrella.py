"""Markov chains of a Euclidean slab, whose Polyakov loop ℓ is held by a spring."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jax import Array

from csva.errors import OverflowedError
from csva.master.hmc.chain import ChainState, Target, advance
from csva.master.hmc.links import packed
from csva.master.hmc.streams import keys_of, stream_of
from csva.master.lattice import scales
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import twist_eaters, twist_of
from csva.master.run.blocks import blocks
from csva.master.run.schedule import working_seconds
from csva.statistics.estimates import Reals
from csva.studies.deconfinement.journal import Journal
from csva.theory.theories import Theory
from csva_kernels.gauge import slab as kernels
from csva_kernels.tape.replicas import Replicas, download

SPRING = 1.0
"""Several times the curvature of the free energy in ℓ, so that every ℓ is stable."""
THINNING = 2
"""The trajectories in one draw."""
SETTLING = 6
"""The draws in which a chain follows a small change."""
_LENGTH = 2.0
"""Of a trajectory. Longer ones mix the action more slowly, and shorter ones ℓ."""
_ACCEPTANCE = 0.75


@dataclass
class Chains:
    slab: kernels.Slab
    workers: Replicas
    journal: Journal
    stream: str
    step: float
    draws: int = 0
    """How many have been made."""

    def __len__(self) -> int:
        return len(self.journal.links[self.stream])

    def _draw(
        self, umbrella: Reals, slack: float, measure: Callable[[Array], Array] | None
    ) -> Reals:
        """[chain, (the chance, V, Re ℓ and Im ℓ of each trajectory, and then the measurement)]."""
        workers, links, readings = self.workers, self.journal.links, []
        target = Target(self.slab, 2 * math.ceil(_LENGTH / self.step / 2))
        steps, streams = (
            np.full(len(self), self.step),
            [stream_of(self.stream, k) for k in range(len(self))],
        )
        state = ChainState(*workers.upload((links[self.stream], umbrella, steps)))
        for k in range(THINNING):
            keys = keys_of(streams, self.draws, k)[:, None]
            state, chance, _ = advance(workers, target, state, keys, slack)
            readings += [
                chance,
                workers.apply(partial(kernels.order_parameters, self.slab), state.links),
            ]
        if measure:
            readings.append(workers.apply(measure, state.links))
        rows = np.hstack([x.reshape(len(self), -1) for x in download(readings)])
        links[self.stream] = state.links
        return rows

    def _stage(
        self,
        coupling: float,
        places: Reals | float,
        count: int,
        settling: float,
        spring: float,
        measure: Callable[[Array], Array] | None = None,
    ) -> Reals:
        """[draw, chain, reading], of which the journal may already have some."""
        journal, name = self.journal, f"{self.stream} {self.draws}"
        readings = journal.readings.setdefault(name, [])
        umbrella = np.stack(
            np.broadcast_arrays(1 / coupling, spring, np.ones(len(self)) * places), 1
        )

        def draws() -> Iterator[None]:
            for k in range(count):
                self.draws += 1
                if is_new := k == len(readings):
                    began = working_seconds()
                    readings.append(self._draw(umbrella, settling * (k < count / 2), measure))
                    journal.numbers[self.stream] = (
                        journal.numbers.get(self.stream, 0) + working_seconds() - began
                    )
                if not np.isfinite(readings[k]).all():
                    raise OverflowedError(coupling)
                if settling and k >= count / 2:
                    chances = readings[k][:, : 4 * THINNING : 4]
                    self.step *= math.exp(0.35 * (chances.mean() - _ACCEPTANCE))
                if is_new:
                    yield

        for _ in blocks(draws(), self.workers):
            journal.pause()
        return np.array(readings)

    @property
    def seconds(self) -> float:
        """That the draws have taken, since these chains were begun or copied."""
        return self.journal.numbers[self.stream]

    def run(
        self,
        coupling: float,
        places: Reals | float,
        draws: int,
        settling: float = 0,
        spring: float = SPRING,
    ) -> Reals:
        """[chain, trajectory, (V, Re ℓ, Im ℓ)]. While it is `settling`, the step adapts."""
        readings = self._stage(coupling, places, draws, settling, spring)
        return readings.swapaxes(0, 1).reshape(len(self), -1, 4)[..., 1:]

    def measured(self, coupling: float, draws: int, measure: Callable[[Array], Array]) -> Reals:
        """[chain, reading]: a kernel's mean over so many draws, in which ℓ is held at 0."""
        return self._stage(coupling, 0, draws, 0, SPRING, measure)[..., 4 * THINNING :].mean(axis=0)

    def copies(self, count: int) -> "Chains":
        links, stream = self.journal.links, stream_of(self.stream, "held", self.draws)
        links.setdefault(stream, download(links[self.stream])[np.arange(count) % len(self)])
        return replace(self, stream=stream)


def warmed(
    theory: Theory,
    period: int,
    size: int,
    coupling: float,
    workers: Replicas,
    journal: Journal,
    stream: str,
    count: int = 8,
    spring: float = SPRING,
) -> Chains:
    """From ordered links. A strong coupling would melt them, and leave lasting defects."""
    d, action = theory.lattice.dimension - 1, action_of(theory)
    twist = twist_of(d, size)
    layer = [*twist_eaters(twist, size), np.eye(size)]
    journal.links.setdefault(stream, packed(np.array([layer * period] * count)).astype(np.float32))
    step = 0.7 * scales.usual_step(d + 1, action.scale(coupling).coupling, size) / period**0.25
    slab = kernels.Slab(size, twist.flux, period, action.potential)
    chains = Chains(slab, workers, journal, stream, min(step, 0.3))
    chains.run(coupling, 0, 1, 0.5, spring)
    chains.run(coupling, 0, SETTLING, 0.05, spring)
    return chains
