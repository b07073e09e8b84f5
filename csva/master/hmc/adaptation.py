"""Chains on their way to equilibrium, whose step sizes still adapt."""

import math
from dataclasses import dataclass

import numpy as np

from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc import chain
from csva.master.hmc.links import Hardware, Links, first_links
from csva.master.hmc.streams import Keys, keys_of
from csva.master.lattice.action import Action
from csva.statistics.estimates import Reals
from csva_kernels.tape.replicas import ReplicaArray, download


def usual_step(action: Action, size: int, coupling: float) -> float:
    """The molecular-dynamics step at which ψ² has about the acceptance that is aimed at."""
    scale = action.scale(coupling)
    step = constants.USUAL_STEP * math.sqrt(scale.coupling / size / scale.dimension)
    return min(step, constants.LONGEST_STEP)


def euclidean_step(action: Action, size: int, coupling: float) -> float:
    """The molecular-dynamics step at which exp(-S) has about that acceptance."""
    return usual_step(action, size, constants.EUCLIDEAN_STEP**2 * coupling)


@dataclass
class Warmup:
    hardware: Hardware
    streams: list[str]
    links: ReplicaArray
    steps: Reals
    forces: int = 0
    """How many force evaluations they have taken."""
    keys_used: int = 0

    @classmethod
    def begun(
        cls, ansatz: Ansatz, hardware: Hardware, streams: list[str], cold_start: bool, step: float
    ) -> "Warmup":
        links = hardware.workers.upload(first_links(ansatz, streams, cold_start, hardware.dtype))
        return cls(hardware, streams, links, np.full(len(streams), step))

    def __len__(self) -> int:
        return len(self.streams)

    def restart(self, links: Links) -> None:
        self.links = self.hardware.workers.upload(links.astype(self.hardware.dtype))

    def keys(self) -> Keys:
        self.keys_used += 1
        return keys_of(self.streams, "tuning", self.keys_used)

    def move(self, target: chain.Target, weights: Reals, slack: float = 0) -> Reals:
        """Run one trajectory, and return each replica's Metropolis acceptance."""
        workers = self.hardware.workers
        state = chain.ChainState(*workers.upload((self.links, weights, self.steps)))
        move = chain.advance(workers, target, state, self.keys()[:, None], slack)
        self.links = move.state.links
        self.forces += (target.md_steps + 1) * len(self)
        return np.asarray(download(move.metropolis))

    def adapt(self, acceptances: Reals, gain: float) -> None:
        """Move each replica's step towards the acceptance that is aimed at."""
        change = np.exp(gain * (acceptances - constants.ACCEPTANCE))
        self.steps = np.minimum(self.steps * change, constants.LONGEST_STEP)

    def advance(self, target: chain.Target, weights: Reals, gain: float, slack: float = 0) -> None:
        self.adapt(self.move(target, weights, slack), gain)

    def thermalise(self, target: chain.Target, weights: Reals, cold_start: bool) -> None:
        """Bring new links to this weight.

        From rest in a minimum, half of the energy stays kinetic. So a cold start begins twice as
        hot.
        """
        for k in range(constants.THERMALISATION):
            share = 0.5 if cold_start and not k else 1
            self.advance(target, share * weights, 0, constants.FIRST_SLACK)
