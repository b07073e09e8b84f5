"""Each replica tunes a ψ of its own, by Newton steps whose falling gain averages their noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata, Phase, Psi, Replica
from csva.master.ansatz.ridge import LEAST_UPDATES, ridge
from csva.master.hmc.adaptation import Warmup, usual_step
from csva.master.hmc.chain import md_steps_for
from csva.master.hmc.links import Hardware, Links
from csva.master.tuning.newton import NewtonSearch, length, newton_step
from csva.results.state import Packed
from csva.statistics.estimates import Reals
from csva_kernels.tape.replicas import ReplicaArray

_OUTLIER, _REMEMBERED = 4, 5
"""A step is an outlier if it is so many times the median of so many before it."""


def md_steps_of(ansatz: Ansatz, step: float = np.inf) -> int:
    """The usual number of molecular-dynamics steps, unless the pilot's were far shorter."""
    usual = usual_step(ansatz.action, ansatz.bare.size, ansatz.coupling)
    return md_steps_for(min(0.95 * usual, 1.5 * step))


@dataclass
class WaveFunctions:
    """A replica depends on its stream and on the phase, and on no other replica."""

    _search: NewtonSearch
    _phase: Phase
    _md_steps: int
    _along: list[Reals]
    """After each update, the overlap of each replica's ln ψ with the pilot's."""
    _lengths: list[Reals]
    """Those of each replica's last few Newton steps, before they were cut."""

    @classmethod
    def begun(cls, ansatz: Ansatz, hardware: Hardware, streams: list[str], phase: Phase) -> Self:
        chains = Warmup.begun(ansatz, hardware, streams, phase.cold_start, phase.step)
        c, md_steps = np.tile(phase.guess, (len(streams), 1)), md_steps_of(ansatz, phase.step)
        search = NewtonSearch(ansatz, ansatz.coupling, chains, c, phase.fixed_topology)
        search.begin(phase.cold_start, md_steps)
        return cls(search, phase, md_steps, [c @ phase.metrics[0] @ phase.guess], [])

    def pack(self) -> Packed:
        """What `resumed` needs besides all that `frozen` gives."""
        search, chains = self._search, self._search.chains
        arrays = {
            "far": np.broadcast_to(search.far, len(chains)),
            "along": np.array(self._along),
            "lengths": np.reshape(self._lengths, (-1, len(chains))),
        }
        return Packed({"forces": chains.forces, "keys_used": chains.keys_used}, arrays)

    @classmethod
    def resumed(cls, metadata: Metadata, links: Links, hardware: Hardware) -> Self:
        assert metadata.tuner
        (header, arrays), replicas, phase = metadata.tuner, metadata.replicas, metadata.phase
        chains = Warmup(
            hardware,
            [replica.stream for replica in replicas],
            hardware.workers.upload(links),
            np.array([replica.step for replica in replicas]),
            header["forces"],
            header["keys_used"],
        )
        ansatz, coupling = metadata.ansatz, metadata.coupling
        search = NewtonSearch(
            ansatz, coupling, chains, metadata.psi.c, phase.fixed_topology, arrays["far"]
        )
        along, lengths = list(arrays["along"]), list(arrays["lengths"])
        return cls(search, phase, replicas[0].md_steps, along, lengths)

    @property
    def age(self) -> int:
        return len(self._along) - 1

    @property
    def forces(self) -> int:
        return self._search.chains.forces

    @property
    def links(self) -> ReplicaArray:
        return self._search.chains.links

    def _cut(self, lengths: Reals) -> Reals:
        """The lengths of these steps, or a replica's usual one where its step is an outlier.

        The gradient's local form has far less noise than `NewtonSearch.noise`. One outlier in the
        last updates would leave a ψ that its chain cannot sample.
        """
        earlier, self._lengths = self._lengths, [*self._lengths[1 - _REMEMBERED :], lengths]
        usual = np.median(earlier, axis=0) if len(earlier) == _REMEMBERED else np.inf
        return np.where(lengths > _OUTLIER * usual, usual, lengths)

    def update(self) -> int:
        """Take a trajectory and a Newton step, and return the new age."""
        search, (G, A), age = self._search, self._phase.metrics, self.age + 1
        gain = min(1, constants.NEWTON_GAIN / age)
        pull = ridge(search.ansatz, max(age, LEAST_UPDATES))
        search.trajectory(self._md_steps, 0.6 * gain, constants.SLACK if gain == 1 else 0)
        metric, every = A + np.diag(pull), np.ones(len(A), bool)
        step = newton_step(search.gradient(gain) + pull * search.c, metric, every)
        longest = np.minimum(
            constants.WILD_STEP * search.noise(A, metric), self._cut(length(step, metric))
        )
        search.move(step, metric, gain, longest)
        self._along.append(search.c @ G @ self._phase.guess)
        return age

    def frozen(self, seed: int, precision: str, thinning: int) -> Metadata:
        search, chains = self._search, self._search.chains
        drifts = (self._along[-1] - self._along[self.age // 2]) / max(self._along[0][0], 1e-3)
        replicas = tuple(
            Replica(stream, seed, self.age, float(step), self._md_steps, float(drift))
            for stream, step, drift in zip(chains.streams, chains.steps, drifts, strict=True)
        )
        psi = Psi.of(search.ansatz, search.c)
        return Metadata(search.ansatz, precision, thinning, self._phase, replicas, psi)
