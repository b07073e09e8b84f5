"""Umbrella sampling of a Euclidean slab: each chain's Polyakov loop ℓ is held near its window."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jax import Array

from csva.errors import OverflowedError
from csva.master import constants
from csva.master.hmc.adaptation import Warmup, euclidean_step
from csva.master.hmc.chain import Target, md_steps_for
from csva.master.hmc.links import Hardware, Links, packed, slab_of
from csva.master.hmc.streams import stream_of
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import twist_eaters, twist_of
from csva.master.run.blocks import blocks
from csva.master.run.schedule import working_seconds
from csva.statistics.estimates import Reals
from csva.studies.deconfinement.journal import Journal
from csva.theory.theories import Theory
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.slab import order_parameters
from csva_kernels.tape.replicas import Replicas, download

STIFFNESS = 1.0
"""The umbrella's: several times the free energy's curvature in ℓ, so that every ℓ is stable."""
THINNING = 2
"""The trajectories in one draw."""
SETTLING = 6
"""The draws in which a chain follows a small change."""
_GAIN = 0.35


@dataclass
class SlabChains:
    """Chains whose draws go into a journal, and are read from it if it has them already."""

    slab: TwistedModel
    journal: Journal
    stream: str
    chains: Warmup
    draws: int = 0
    """How many have been made."""

    def __len__(self) -> int:
        return len(self.chains)

    def _draw(
        self, umbrella: Reals, slack: float, measure: Callable[[Array], Array] | None
    ) -> Reals:
        """[chain, (acceptance, V, Re ℓ and Im ℓ of each trajectory, and then the measurement)]."""
        chains, workers, readings = self.chains, self.chains.hardware.workers, []
        md_steps = md_steps_for(float(np.median(chains.steps)), constants.SLAB_TRAJECTORY_LENGTH)
        chains.keys_used = THINNING * self.draws
        for _ in range(THINNING):
            readings.append(chains.move(Target(self.slab, md_steps), umbrella, slack))
            readings.append(workers.apply(partial(order_parameters, self.slab), chains.links))
        if measure:
            readings.append(workers.apply(measure, chains.links))
        rows = np.hstack([x.reshape(len(self), -1) for x in download(readings)])
        self.journal.links[self.stream] = chains.links
        return rows

    def _stage(
        self,
        coupling: float,
        windows: Reals | float,
        count: int,
        slack: float,
        stiffness: float,
        measure: Callable[[Array], Array] | None = None,
    ) -> Reals:
        """[draw, chain, reading]. With slack, the first half has it, and the second adapts."""
        journal, seconds = self.journal, self.journal.numbers
        readings = journal.readings.setdefault(f"{self.stream} {self.draws}", [])
        umbrella = np.tile([1 / coupling, stiffness, 0], (len(self), 1))
        umbrella[:, 2] = windows

        def draws() -> Iterator[None]:
            for k in range(count):
                self.draws += 1
                if is_new := k == len(readings):
                    began = working_seconds()
                    readings.append(self._draw(umbrella, slack if k < count / 2 else 0, measure))
                    seconds[self.stream] = seconds.get(self.stream, 0) + working_seconds() - began
                if not np.isfinite(readings[k]).all():
                    raise OverflowedError(coupling)
                if slack and k >= count / 2:  # The chains are alike, so they share a step.
                    acceptance = readings[k][:, : 4 * THINNING : 4].mean()
                    self.chains.adapt(np.full(len(self), acceptance), _GAIN)
                if is_new:
                    yield

        for _ in blocks(draws(), self.chains.hardware.workers):
            journal.pause()
        return np.array(readings)

    @property
    def seconds(self) -> float:
        """The time that the draws have taken, since these chains were begun or copied."""
        return self.journal.numbers[self.stream]

    def run(
        self,
        coupling: float,
        windows: Reals | float,
        draws: int,
        slack: float = 0,
        stiffness: float = STIFFNESS,
    ) -> Reals:
        """[chain, trajectory, (V, Re ℓ, Im ℓ)]. With slack the chains settle, and are not exact."""
        readings = self._stage(coupling, windows, draws, slack, stiffness)
        return readings.swapaxes(0, 1).reshape(len(self), -1, 4)[..., 1:]

    def measured(self, coupling: float, draws: int, measure: Callable[[Array], Array]) -> Reals:
        """[chain, reading]: a kernel's mean over so many draws, in which ℓ is held at 0."""
        readings = self._stage(coupling, 0, draws, 0, STIFFNESS, measure)
        return readings[..., 4 * THINNING :].mean(axis=0)

    def copies(self, count: int) -> "SlabChains":
        """So many new chains, which go on from these."""
        stream, hardware = stream_of(self.stream, "held", self.draws), self.chains.hardware
        links = download(self.chains.links)[np.arange(count) % len(self)]
        chains = _chains(hardware, self.journal, stream, links, self.chains.steps[0])
        return replace(self, stream=stream, chains=chains)


def _chains(hardware: Hardware, journal: Journal, stream: str, links: Links, step: float) -> Warmup:
    """The chains of a stream, at the journal's links if it has any and else at these."""
    latest = hardware.workers.upload(journal.links.setdefault(stream, links))
    streams = [stream_of(stream, k) for k in range(len(links))]
    return Warmup(hardware, streams, latest, np.full(len(links), step))


def warmed(
    theory: Theory,
    period: int,
    size: int,
    coupling: float,
    workers: Replicas,
    journal: Journal,
    stream: str,
    count: int = 8,
    stiffness: float = STIFFNESS,
) -> SlabChains:
    """Chains from a cold start. A strong coupling would melt it, and leave lasting defects."""
    action, twist = action_of(theory), twist_of(theory.lattice.dimension - 1, size)
    layer = [*twist_eaters(twist, size), np.eye(size)]
    links = packed(np.array([layer * period] * count)).astype(np.float32)
    step = euclidean_step(action, size, coupling / period**0.5)
    warmup = _chains(Hardware(workers, np.float32), journal, stream, links, step)
    chains = SlabChains(slab_of(action, size, period), journal, stream, warmup)
    chains.run(coupling, 0, 1, 0.5, stiffness)
    chains.run(coupling, 0, SETTLING, constants.FIRST_SLACK, stiffness)
    return chains
