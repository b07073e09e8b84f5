"""Each replica tunes a ψ of its own, by Newton steps whose falling gain averages their noise."""

import numpy as np

from csva.master.model.description import Description, Phase, Replica
from csva.master.model.design import Design
from csva.master.optimise.newton import Search, newton_step, usual_step
from csva.master.optimise.ridge import LEAST_UPDATES, ridge
from csva.master.optimise.warmup import SLACK, Warmup
from csva.master.sampling.chain import leaps_for
from csva.master.sampling.links import Hardware, Links

_GAIN = 2.5
"""Over the number of the step. A step removes between half and all of an error, so that of the
pilot's guess falls faster than 1/steps, and faster than the noise."""
_LONGEST_STEP = 2.5
"""In units of a step's usual noise. A rare configuration on which the smearing is chaotic must not
throw a replica."""


def leaps_of(design: Design, coupling: float, step: float = np.inf) -> int:
    """The usual number, unless the pilot has needed far shorter steps."""
    return leaps_for(min(0.95 * usual_step(design, coupling), 1.5 * step))


class WaveFunctions:
    """A replica depends on its stream and on the phase, and on no other replica."""

    def __init__(
        self, design: Design, coupling: float, hardware: Hardware, streams: list[str], phase: Phase
    ) -> None:
        self._phase, self._leaps = phase, leaps_of(design, coupling, phase.step)
        chains = Warmup.begun(design, hardware, streams, phase.ordered, phase.step)
        c = np.tile(phase.guess, (len(streams), 1))
        self._search = search = Search(design, coupling, chains, c, phase.held)
        search.begin(phase.ordered, self._leaps)
        self._along = [c @ phase.metrics[0] @ phase.guess]

    @property
    def age(self) -> int:
        return len(self._along) - 1

    @property
    def forces(self) -> int:
        return self._search.chains.forces

    def update(self) -> None:
        search, (G, A), age = self._search, self._phase.metrics, self.age + 1
        gain, pull = min(1, _GAIN / age), ridge(search.design, max(age, LEAST_UPDATES))
        search.trajectory(self._leaps, 0.6 * gain, SLACK * (age <= _GAIN))
        metric, every = A + np.diag(pull), np.ones(len(A), bool)
        step = newton_step(search.gradient(gain) + pull * search.c, metric, every)
        search.move(step, metric, gain, _LONGEST_STEP * search.noise(A, metric))
        self._along.append(search.c @ G @ self._phase.guess)

    def frozen(self, seed: int, precision: str, thinning: int) -> tuple[Description, Links]:
        search, chains = self._search, self._search.chains
        drifts = (self._along[-1] - self._along[self.age // 2]) / max(self._along[0][0], 1e-3)
        replicas = tuple(
            Replica(stream, seed, self.age, float(step), self._leaps, float(drift))
            for stream, step, drift in zip(chains.streams, chains.steps, drifts, strict=True)
        )
        how = (search.coupling, precision, thinning, self._phase)
        return Description(search.design, *how, replicas, search.c), chains.links
