"""Each replica of a Euclidean theory integrates its own free energy, with a chain at each node."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata, Phase, Psi, Replica
from csva.master.constants import SLACK
from csva.master.hmc.adaptation import Warmup, euclidean_step
from csva.master.hmc.chain import Target, md_steps_for
from csva.master.hmc.links import Hardware, Links
from csva.master.hmc.streams import stream_of
from csva.master.tuning import coupling_paths
from csva.results.state import Packed
from csva.statistics.estimates import Reals, controlled
from csva_kernels.gauge import energies, hmc
from csva_kernels.tape.replicas import ReplicaArray, download

SETTLING = 7
"""Trajectories from one node to the next. The first quarter of the later ones is left out too."""


def phase_of(weak: bool) -> Phase:
    return Phase(weak, False, 0, np.zeros(0), np.zeros((2, 0, 0)))


def md_steps_of(ansatz: Ansatz, coupling: float) -> int:
    return md_steps_for(euclidean_step(ansatz.action, ansatz.bare.size, coupling))


@dataclass
class FreeEnergies:
    _ansatz: Ansatz
    _streams: list[str]
    _phase: Phase
    _nodes: list[Warmup] = field(default_factory=list)
    _samples: list[Reals] = field(default_factory=list)
    """[node, (λV, its control), replica]."""

    @cached_property
    def _path(self) -> coupling_paths.Path:
        action, coupling = self._ansatz.action, self._ansatz.coupling
        if self._phase.cold_start:
            return coupling_paths.from_weak_coupling(action, coupling, self._ansatz.bare.size)
        return coupling_paths.from_strong_coupling(action, coupling)

    def _streams_at(self, node: int) -> list[str]:
        return [stream_of(stream, "node", node) for stream in self._streams]

    @classmethod
    def begun(cls, ansatz: Ansatz, hardware: Hardware, streams: list[str], phase: Phase) -> Self:
        self = cls(ansatz, streams, phase)
        chains = Warmup.begun(ansatz, hardware, streams, phase.cold_start, 0)
        for k, node in enumerate(self._path.couplings):
            steps = np.full(len(streams), euclidean_step(ansatz.action, ansatz.bare.size, node))
            chains = replace(chains, streams=self._streams_at(k), steps=steps, forces=0)
            self._nodes.append(chains)
            target, weights = self._sampled_at(k)
            if phase.cold_start and not k:
                chains.thermalise(target, weights, cold_start=True)
            for count in range(SETTLING):
                chains.advance(target, weights, 0.4, SLACK if count < 4 else 0)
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
        self = cls(metadata.ansatz, streams, metadata.phase)
        every = hardware.workers.upload([*arrays["links"], links])
        for k, (forces, keys_used) in enumerate(header["counts"]):
            steps = arrays["steps"][k]
            self._nodes += [
                Warmup(hardware, self._streams_at(k), every[k], steps, forces, keys_used)
            ]
        self._samples += list(arrays["samples"])
        return self

    def _sampled_at(self, node: int) -> tuple[Target, Reals]:
        """(the target at a node, each replica's factor 1/λ of the action there)."""
        coupling = self._path.couplings[node]
        target = Target(self._ansatz.bare, md_steps_of(self._ansatz, coupling))
        return target, np.full(len(self._streams), 1 / coupling)

    @property
    def age(self) -> int:
        return len(self._samples)

    @property
    def forces(self) -> int:
        return sum(chains.forces for chains in self._nodes)

    @property
    def links(self) -> ReplicaArray:
        """Those at the last node, which is the goal."""
        return self._nodes[-1].links

    def update(self) -> int:
        """Sample the action once at every node, and return the new age."""
        model, action, sample = self._ansatz.bare, self._ansatz.action, []
        for k, chains in enumerate(self._nodes):
            (target, w), run = self._sampled_at(k), chains.hardware.workers.map
            chains.advance(target, w, 3 / (SETTLING + self.age + 1))
            traces = run(hmc.loops, (model, (action.potential,)), (chains.links,))
            control = run(energies.action_identity, (model, action.plaquettes), (chains.links, w))
            sample.append([action.constant - traces[:, 0, 0], control])
        self._samples.append(np.array(sample))
        return self.age

    def frozen(self, seed: int, precision: str, thinning: int) -> Metadata:
        ansatz, path, series = (
            self._ansatz,
            self._path,
            np.stack(self._samples[self.age // 4 :], -1),
        )
        actions = [controlled(action, [control]).mean(axis=1) for action, control in series]
        beyond, md_steps = (
            np.array(actions) - path.known[:, None],
            md_steps_of(ansatz, ansatz.coupling),
        )
        steps, free_energies = self._nodes[-1].steps, path.constant + path.weights @ beyond
        rows = np.transpose([steps, path.doubt @ beyond, free_energies]).tolist()
        replicas = tuple(
            Replica(stream, seed, self.age, step, md_steps, miss, free)
            for stream, (step, miss, free) in zip(self._streams, rows, strict=True)
        )
        psi = Psi.of(ansatz, np.zeros((len(replicas), 0)))
        return Metadata(ansatz, precision, thinning, self._phase, replicas, psi)
