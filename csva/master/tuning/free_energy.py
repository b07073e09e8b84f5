"""Each replica of a Euclidean theory integrates its own free energy, with a chain at each node."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata, Phase, Psi, Replica
from csva.master.hmc.adaptation import SLACK, Warmup
from csva.master.hmc.chain import md_steps_for
from csva.master.hmc.links import Hardware, Links
from csva.master.hmc.streams import stream_of
from csva.master.tuning import coupling_paths
from csva.master.tuning.newton import usual_step
from csva.results.state import Packed
from csva.statistics.estimates import Reals, controlled
from csva_kernels.gauge import energies, hmc
from csva_kernels.tape.replicas import Resident, download

SETTLING = 7
"""Trajectories from one node to the next. The first quarter of the later ones is left out too."""
_STEP = 0.7
"""Of the step for ψ², at which the action's own weight accepts as often."""


def phase_of(weak: bool) -> Phase:
    return Phase(weak, False, 0, np.zeros(0), np.zeros((2, 0, 0)))


def _step(ansatz: Ansatz, coupling: float) -> float:
    return usual_step(ansatz, _STEP**2 * coupling)


def md_steps_of(ansatz: Ansatz, coupling: float) -> int:
    return md_steps_for(_step(ansatz, coupling))


@dataclass
class FreeEnergies:
    _design: Ansatz
    _coupling: float
    _streams: list[str]
    _phase: Phase
    _nodes: list[Warmup] = field(default_factory=list)
    _samples: list[Reals] = field(default_factory=list)
    """[node, (λV, its control), replica]."""

    @cached_property
    def _path(self) -> coupling_paths.Path:
        if self._phase.cold_start:
            size = self._design.bare.size
            return coupling_paths.from_weak_coupling(self._design.action, self._coupling, size)
        return coupling_paths.from_strong_coupling(self._design.action, self._coupling)

    def _streams_at(self, node: int) -> list[str]:
        return [stream_of(stream, "node", node) for stream in self._streams]

    @classmethod
    def begun(
        cls, ansatz: Ansatz, coupling: float, hardware: Hardware, streams: list[str], phase: Phase
    ) -> Self:
        self = cls(ansatz, coupling, streams, phase)
        chains = Warmup.begun(ansatz, hardware, streams, phase.cold_start, 0)
        for k, node in enumerate(self._path.couplings):
            steps = np.full(len(streams), _step(ansatz, node))
            chains = replace(chains, streams=self._streams_at(k), steps=steps, forces=0)
            self._nodes.append(chains)
            if phase.cold_start and not k:
                chains.thermalise(ansatz.bare, *self._weight(0), False, True)
            for count in range(SETTLING):
                chains.advance(ansatz.bare, *self._weight(k), False, 0.4, SLACK * (count < 4))
        return self

    def pack(self) -> Packed:
        """What `resumed` needs besides all that `frozen` gives."""
        arrays = {
            "links": np.array(download([chains.links for chains in self._nodes[:-1]])),
            "steps": np.array([chains.steps for chains in self._nodes]),
            "samples": np.array(self._samples),
        }
        return Packed({"counts": [[x.forces, x.keys_used] for x in self._nodes]}, arrays)

    @classmethod
    def resumed(cls, metadata: Metadata, links: Links, hardware: Hardware) -> Self:
        assert metadata.tuner
        (header, arrays), streams = metadata.tuner, [r.stream for r in metadata.replicas]
        self = cls(metadata.ansatz, metadata.coupling, streams, metadata.phase)
        every = hardware.workers.upload([*arrays["links"], links])
        for k, (forces, keys_used) in enumerate(header["counts"]):
            steps = arrays["steps"][k]
            self._nodes += [
                Warmup(hardware, self._streams_at(k), every[k], steps, forces, keys_used)
            ]
        self._samples += list(arrays["samples"])
        return self

    def _weight(self, node: int) -> tuple[Reals, int]:
        coupling = self._path.couplings[node]
        return np.full(len(self._streams), 1 / coupling), md_steps_of(self._design, coupling)

    @property
    def age(self) -> int:
        return len(self._samples)

    @property
    def forces(self) -> int:
        return sum(chains.forces for chains in self._nodes)

    def update(self) -> int:
        """Returns the new age."""
        model, action, found = self._design.bare, self._design.action, []
        for k, chains in enumerate(self._nodes):
            (w, md_steps), run = self._weight(k), chains.hardware.workers.map
            chains.advance(model, w, md_steps, False, 3 / (SETTLING + self.age + 1))
            traces = run(hmc.loops, (model, (action.potential,)), (chains.links,))
            control = run(energies.action_identity, (model, action.plaquettes), (chains.links, w))
            found.append([action.constant - traces[:, 0, 0], control])
        self._samples.append(np.array(found))
        return self.age

    def frozen(self, seed: int, precision: str, thinning: int) -> tuple[Metadata, Resident]:
        path, last = self._path, self._nodes[-1]
        series = np.stack(self._samples[self.age // 4 :], -1)
        actions = np.array([controlled(own, [control]).mean(axis=1) for own, control in series])
        beyond, md_steps = actions - path.known[:, None], md_steps_of(self._design, self._coupling)
        numbers = np.array([last.steps, path.doubt @ beyond, path.constant + path.weights @ beyond])
        replicas = tuple(
            Replica(stream, seed, self.age, step, md_steps, miss, free)
            for stream, (step, miss, free) in zip(self._streams, numbers.T.tolist(), strict=True)
        )
        ansatz, psi = self._design, Psi.of(self._design, np.zeros((len(replicas), 0)))
        frozen = Metadata(ansatz, self._coupling, precision, thinning, self._phase, replicas, psi)
        return frozen, last.links
