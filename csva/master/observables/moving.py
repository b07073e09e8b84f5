"""Projection in imaginary time of glueballs that have a momentum.

Their tangents are those of `csva_kernels.gauge.moving`. The response of LW to one would take third
derivatives, so the energies are read from the fall of the overlaps with W.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jax import Array

from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.glueballs import Glueballs
from csva.master.observables.projection import (
    Followed,
    followed,
    interval_of,
    langevin_step,
    projected_findings,
)
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva_kernels.gauge import moving, stacks
from csva_kernels.gauge.langevin import Evolved


class MovingPlan(NamedTuple):
    metadata: Metadata
    groups: list[Followed]

    def fields(self, links: Array, raised: bool = False) -> Array:
        """The generators' fields [combination, part, link, ...], channel by channel."""
        return stacks.joined([moving.fields(x.model, raised, links, x.trials) for x in self.groups])


@dataclass(frozen=True)
class MovingProjection(Observable):
    glueballs: Glueballs
    intervals: int = 1

    @property
    def parts(self) -> Sequence[Observable]:
        return [self.glueballs]

    def train(self, draw: Draw, earlier: Series) -> MovingPlan | None:
        if earlier.length < self.glueballs.training_draws:
            return None
        return MovingPlan(draw.metadata, followed(self.glueballs, earlier, draw.hardware.dtype))

    def measure(self, plan: MovingPlan | None, field: Configuration) -> Readings:
        """The overlaps of tangents and fields at every half of an interval, from one step on.

        That step puts the first time at the same place within a step as the others.
        """
        if not plan:
            return {}
        metadata, ansatz = plan.metadata, self.glueballs.ansatz
        assert ansatz.momentum
        model = replace(ansatz.model(), momentum=ansatz.momentum.components)
        h, steps = langevin_step(metadata), interval_of(metadata)[1] // 2
        first = plan.fields(field.links, ansatz.theory.has_improved_field)
        end, overlaps = Evolved(field.links, first, field.links, first), []
        for k, count in enumerate([1] + [steps] * (2 * self.intervals + 1)):
            key = field.key("moving", k)
            end = Evolved(
                *moving.evolved(model, end.links, field.weights, key, end.onward, h, count)
            )
            overlaps.append(stacks.overlaps(end.tangents, plan.fields(end.observed)))
        return {"overlaps": overlaps, "norms": stacks.squares(first)}

    def record(self, plan: MovingPlan | None, readings: Readings, draw: Draw) -> Sample:
        if not plan:
            return Sample()
        n, size, history = self.glueballs.levels, self.glueballs.ansatz.bare.size, {}
        overlaps, time = np.stack(readings["overlaps"], 1) / size, interval_of(draw.metadata)[0]
        matrices = np.stack([overlaps[:, 1:-1], (overlaps[:, :-2] - overlaps[:, 2:]) / time], 2)
        for k, channel in enumerate(c for group in self.glueballs.groups for c in group):
            block = matrices[..., k * n : (k + 1) * n, k * n : (k + 1) * n]
            history[f"{channel.name} responses"] = block.reshape(*block.shape[:2], -1)
            history[f"{channel.name} norm"] = readings["norms"][:, k * n] / size
        return Sample(history)

    def reduce(self, series: Series) -> Findings:
        reach = interval_of(series.metadata)[0] / 2
        return projected_findings(series, self.glueballs, self.intervals, reach)
