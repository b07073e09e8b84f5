"""Each replica of a Euclidean theory integrates its own free energy, with a chain at each node."""

from dataclasses import replace

import numpy as np

from csva.analysis.estimates import Reals, controlled
from csva.master.model.description import Description, Phase, Replica
from csva.master.model.design import Design
from csva.master.optimise import paths
from csva.master.optimise.newton import usual_step
from csva.master.optimise.warmup import SLACK, Warmup
from csva.master.sampling.chain import leaps_for
from csva.master.sampling.links import Hardware, Links
from csva.master.sampling.streams import stream_of
from csva_kernels.master import energies, sampler

SETTLING = 7
"""Trajectories from one node to the next. The first quarter of the later ones is left out too."""
_STEP = 0.7
"""Of the step for ψ², at which the action's own weight accepts as often."""


def phase_of(weak: bool) -> Phase:
    return Phase(weak, False, 0, np.zeros(0), np.zeros((2, 0, 0)))


def _step(design: Design, coupling: float) -> float:
    return usual_step(design, _STEP**2 * coupling)


def leaps_of(design: Design, coupling: float) -> int:
    return leaps_for(_step(design, coupling))


class FreeEnergies:
    def __init__(
        self, design: Design, coupling: float, hardware: Hardware, streams: list[str], phase: Phase
    ) -> None:
        self._design, self._coupling, self._streams, self._phase = design, coupling, streams, phase
        self._path = (
            paths.from_weak_coupling(design.action, coupling, design.bare.size)
            if phase.ordered
            else paths.from_strong_coupling(design.action, coupling)
        )
        self._nodes: list[Warmup] = []
        self._samples: list[Reals] = []
        """[node, (λV, its control), replica]."""
        chains = Warmup.begun(design, hardware, streams, phase.ordered, 0)
        for k, node in enumerate(self._path.couplings):
            own = [stream_of(stream, "node", k) for stream in streams]
            steps = np.full(len(own), _step(design, node))
            self._nodes.append(chains := replace(chains, streams=own, steps=steps, forces=0))
            if phase.ordered and not k:
                chains.thermalise(design.bare, *self._weight(0), False, True)
            for count in range(SETTLING):
                chains.advance(design.bare, *self._weight(k), False, 0.4, SLACK * (count < 4))

    def _weight(self, node: int) -> tuple[Reals, int]:
        coupling = self._path.couplings[node]
        return np.full(len(self._streams), 1 / coupling), leaps_of(self._design, coupling)

    @property
    def age(self) -> int:
        return len(self._samples)

    @property
    def forces(self) -> int:
        return sum(chains.forces for chains in self._nodes)

    def update(self) -> None:
        model, action, found = self._design.bare, self._design.action, []
        for k, chains in enumerate(self._nodes):
            (w, leaps), run = self._weight(k), chains.hardware.workers.map
            chains.advance(model, w, leaps, False, 3 / (SETTLING + self.age + 1))
            traces = run(sampler.loops, (model, (action.potential,)), (chains.links,))
            control = run(energies.action_identity, (model, action.plaquettes), (chains.links, w))
            found.append([action.constant - traces[:, 0, 0], control])
        self._samples.append(np.array(found))

    def frozen(self, seed: int, precision: str, thinning: int) -> tuple[Description, Links]:
        path, last = self._path, self._nodes[-1]
        series = np.stack(self._samples[self.age // 4 :], -1)
        actions = np.array([controlled(own, [control]).mean(axis=1) for own, control in series])
        beyond, leaps = actions - path.known[:, None], leaps_of(self._design, self._coupling)
        numbers = np.array([last.steps, path.doubt @ beyond, path.constant + path.weights @ beyond])
        replicas = tuple(
            Replica(stream, seed, self.age, step, leaps, miss, free)
            for stream, (step, miss, free) in zip(self._streams, numbers.T.tolist(), strict=True)
        )
        how = (self._coupling, precision, thinning, self._phase)
        return Description(self._design, *how, replicas, np.zeros((len(replicas), 0))), last.links
