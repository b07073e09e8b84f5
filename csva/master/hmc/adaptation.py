"""Chains on their way to equilibrium, whose step sizes still adapt."""

from dataclasses import dataclass

import numpy as np

from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc import chain
from csva.master.hmc.links import Hardware, Links, first_links
from csva.master.hmc.streams import Keys, keys_of
from csva.statistics.estimates import Reals
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape.replicas import Resident, download

LONGEST_STEP = 0.35
"""The kernels' series for the exponential needs it."""
_ACCEPTANCE = 0.78
"""The optimum for a second-order integrator is flat between 0.65 and 0.85."""
SLACK = 0.005
"""Enough to follow a change of the weight: see `sampler.trajectory`."""
_FIRST_SLACK = 0.05
"""Enough to leave λ = 0, from where the integrator's error has one sign in every mode."""
THERMALISATION = 5
"""Trajectories. Each halves what a mode lacks of its share of the energy."""


@dataclass
class Warmup:
    hardware: Hardware
    streams: list[str]
    links: Resident
    steps: Reals
    forces: int = 0
    """How many have been evaluated."""
    keys_used: int = 0

    @classmethod
    def begun(
        cls, ansatz: Ansatz, hardware: Hardware, streams: list[str], ordered: bool, step: float
    ) -> "Warmup":
        links = hardware.workers.upload(first_links(ansatz, streams, ordered, hardware.dtype))
        return cls(hardware, streams, links, np.full(len(streams), step))

    def __len__(self) -> int:
        return len(self.streams)

    def restart(self, links: Links) -> None:
        self.links = self.hardware.workers.upload(links.astype(self.hardware.dtype))

    def keys(self) -> Keys:
        self.keys_used += 1
        return keys_of(self.streams, "tuning", self.keys_used)

    def advance(
        self,
        model: TwistedModel,
        weights: Reals,
        md_steps: int,
        held: bool,
        gain: float,
        slack: float = 0,
    ) -> None:
        """One trajectory. Each replica's step adapts by `gain`, from its own acceptance."""
        workers, target = self.hardware.workers, chain.Target(model, md_steps, held)
        state = chain.ChainState(*workers.upload((self.links, weights, self.steps)))
        move = chain.advance(workers, target, state, self.keys()[:, None], slack)
        self.links, self.forces = move.state.links, self.forces + (md_steps + 1) * len(self)
        change = np.exp(gain * (download(move.chances) - _ACCEPTANCE))
        self.steps = np.minimum(self.steps * change, LONGEST_STEP)

    def thermalise(
        self, model: TwistedModel, weights: Reals, md_steps: int, held: bool, ordered: bool
    ) -> None:
        """From rest in a minimum, half of the energy stays kinetic: so begin twice as hot."""
        for k in range(THERMALISATION):
            share = 0.5 if ordered and not k else 1
            self.advance(model, share * weights, md_steps, held, 0, _FIRST_SLACK)
