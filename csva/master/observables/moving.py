"""Projection in imaginary time of glueballs that have a momentum.

Their tangents are those of `csva_kernels.master.moving`. The response of LW to one would take third
derivatives, so the energies are read from the fall of the overlaps with W.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from csva.analysis.estimates import Reals
from csva.master.observables.glueballs import Glueballs
from csva.master.observables.projection import followed, interval_of, projected_findings
from csva.master.observables.series import Draw, Findings, Sample, Series
from csva.master.sampling.links import Links
from csva_kernels.master import diffusion, moving
from csva_kernels.master.ansatz import Model, Trials

Groups = Sequence[tuple[Model, Trials]]
"""Combinations of generators, all at one momentum."""


def _fields(draw: Draw, groups: Groups, links: Links, raised: bool = False) -> Links:
    """[replica, combination, part, link, ...]."""
    workers, _, batch = draw.hardware
    found = [
        workers.map(moving.fields, (model, batch, raised and model.frame.far > 0), (links,), (own,))
        for model, own in groups
    ]
    return np.concatenate(found, 1)


def falling_forms(
    draw: Draw, groups: Groups, levels: int = 1, intervals: int = 1
) -> tuple[Reals, Links]:
    """([replica, time, channel, (overlap, its fall), a, b], the tangents at first).

    The times are every half of an interval. They begin one step on, which puts the first at the
    same place within a step as the others.
    """
    description, (workers, _, batch) = draw.description, draw.hardware
    (time, steps), first = interval_of(description), _fields(draw, groups, draw.links, True)
    model = replace(description.design.model(), momentum=groups[0][0].momentum)
    h = time / steps * description.unit / model.size
    end, overlaps = diffusion.Diffused(draw.links, first, draw.links, first), []
    for k, count in enumerate([1] + [steps // 2] * (2 * intervals + 1)):
        own = (end.links, description.weights, draw.keys("moving", k), end.onward)
        end = diffusion.Diffused(*workers.map(moving.diffused, (model, batch), own, (h, count)))
        tangents, fields = (
            x.reshape(len(x), x.shape[1] // levels, levels, -1).astype(float)
            for x in (end.tangents, _fields(draw, groups, end.observed))
        )
        overlaps.append(tangents @ fields.mT / model.size)
    every = np.stack(overlaps, 1)
    return np.stack([every[:, 1:-1], (every[:, :-2] - every[:, 2:]) / time], 3), first


@dataclass(frozen=True)
class MovingProjection:
    glueballs: Glueballs
    intervals: int = 1

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        glueballs, moments = self.glueballs, self.glueballs.sample(draw, earlier)
        if earlier.length < glueballs.whole:
            return moments
        groups = [
            followed(glueballs, earlier, own, draw.hardware.dtype) for own in glueballs.groups
        ]
        forms, first = falling_forms(draw, groups, glueballs.levels, self.intervals)
        norms = np.square(first[:, :: glueballs.levels], dtype=float).sum(axis=(2, 3, 4, 5))
        history = dict(moments.history)
        for k, channel in enumerate(c for group in glueballs.groups for c in group):
            history[f"{channel.name} responses"] = forms[:, :, k].reshape(*forms.shape[:2], -1)
            history[f"{channel.name} norm"] = norms[:, k] / glueballs.design.bare.size
        return moments._replace(history=history)

    def reduce(self, series: Series) -> Findings:
        reach = interval_of(series.description)[0] / 2
        return projected_findings(series, self.glueballs, self.intervals, reach)
