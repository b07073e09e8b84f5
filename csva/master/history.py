"""What is recorded after each trajectory, and the signs in it that a point must not be trusted."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from csva.master.ensemble import Ensemble
from csva.master.model import loops
from csva.master.model.design import Design
from csva.master.model.loops import Loops
from csva.master.statistics import Estimate, Reals, mean_of
from csva.theory import spelling
from csva.theory.alphabet import Word


@dataclass
class History:
    design: Design
    words: dict[str, Word]
    """The loops that were asked for. The plaquette is first."""
    _traces: list[Reals] = field(default_factory=list)
    _acceptances: list[Reals] = field(default_factory=list)

    @cached_property
    def _open(self) -> list[Word]:
        return loops.open_paths(self.design.theory, self.design.twist.box)

    @cached_property
    def sums(self) -> tuple[Loops, ...]:
        words = [loops.averaged(word, self.design.theory) for word in self.words.values()]
        return (self.design.bare.potential, *words, *(((path, 1.0),) for path in self._open))

    def record(self, ensemble: Ensemble, acceptance: Reals) -> None:
        self._traces.append(ensemble.traces(self.design.bare, self.sums))
        self._acceptances.append(acceptance)

    def _real(self, index: int) -> Reals:
        return np.array([traces[:, index, 0] for traces in self._traces])

    @property
    def potential(self) -> Reals:
        """[sample, replica]: λ V per site over N²."""
        return sum(weight for _, weight in self.design.bare.potential) - self._real(0)

    @property
    def values(self) -> dict[str, Reals]:
        return {text: self._real(k) for k, text in enumerate(self.words, 1)}

    @property
    def laplacian(self) -> Reals:
        """∇² Re tr(potential) / K², if it has only plaquettes. Each uses two links twice."""
        model, d = self.design.bare, self.design.bare.dimension
        if d == 1:
            return -self._real(0)
        links = [self._open.index(bytes([2 * axis])) - len(self._open) for axis in range(d)]
        squares = np.sum(np.array(self._traces)[:, :, links] ** 2, axis=-1)
        cosines = np.cos(2 * np.pi * np.add(model.flux, np.transpose(model.flux)) / model.size)
        return 4 * (squares @ (cosines.sum(axis=0) - 1) - self._real(0))

    def warnings(self) -> list[str]:
        found, K = [], self.design.truncation.matrix_size
        if self._open:
            # Without order, a trace over K is about 1/K. One broken replica spoils the mean.
            squares = np.sum(np.array(self._traces)[:, :, -len(self._open) :] ** 2, axis=-1)
            sizes = np.sqrt(squares.mean(axis=0).max(axis=0))
            if sizes.max() > 0.1 + 3 / K:
                found.append(
                    f"the open path {spelling.spell(self._open[sizes.argmax()])} has the trace"
                    f" {sizes.max():.2f}, so one site no longer stands for the lattice: change the"
                    " matrix size"
                )
        early, late = np.array_split(self._real(1), 2)
        drift = mean_of(late.mean(axis=0) - early.mean(axis=0))
        if drift.differs_from(Estimate(0, 0), 5, 0.003):
            found.append(
                f"the state has not settled (the plaquette drifts by {drift.value:.2g}):"
                " raise the budget"
            )
        acceptance = np.mean(self._acceptances, axis=0)
        if acceptance.min() < 0.2 or acceptance.mean() < 0.45:
            found.append("the state has not settled (a replica is stuck): raise the budget")
        return found
