"""Projection in imaginary time of glueballs that have a momentum.

Their tangents are those of `csva_kernels.master.moving`. The response of LW to one would take third
derivatives, so the energies are read from the fall of the overlaps with W.
"""

from dataclasses import dataclass, replace

import numpy as np

from csva.analysis.estimates import Reals
from csva.master.observables.glueballs import Glueballs
from csva.master.observables.projection import followed, interval_of, projected_findings
from csva.master.observables.series import Draw, Findings, Sample, Series
from csva.master.sampling.links import Links
from csva_kernels.master import diffusion, moving


@dataclass(frozen=True)
class MovingProjection:
    glueballs: Glueballs
    intervals: int = 1

    def _fields(self, draw: Draw, series: Series, links: Links, raised: bool = False) -> Links:
        """[replica, combination, part, link, ...], channel by channel."""
        glueballs, (workers, dtype, batch), found = self.glueballs, draw.hardware, []
        for group in glueballs.groups:
            model, trials = followed(glueballs, series, group, dtype)
            found.append(workers.map(moving.fields, (model, batch, raised), (links,), (trials,)))
        return np.concatenate(found, 1)

    def _overlaps(self, draw: Draw, series: Series, first: Links) -> Reals:
        """[time, replica, channel, a, b] at every half of an interval, from one step on.

        That step puts the first time at the same place within a step as the others.
        """
        description, (workers, _, batch), n = draw.description, draw.hardware, self.glueballs.levels
        momentum, (time, steps) = self.glueballs.design.momentum, interval_of(description)
        assert momentum
        model = replace(description.design.model(), momentum=momentum.components)
        h = time / steps * description.unit / model.size
        end, overlaps = diffusion.Diffused(draw.links, first, draw.links, first), []
        for k, count in enumerate([1] + [steps // 2] * (2 * self.intervals + 1)):
            own = (end.links, description.weights, draw.keys("moving", k), end.onward)
            end = diffusion.Diffused(*workers.map(moving.diffused, (model, batch), own, (h, count)))
            tangents, fields = (
                x.reshape(len(x), x.shape[1] // n, n, -1).astype(float)
                for x in (end.tangents, self._fields(draw, series, end.observed))
            )
            overlaps.append(tangents @ fields.mT / model.size)
        return np.array(overlaps)

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        glueballs, moments = self.glueballs, self.glueballs.sample(draw, earlier)
        if earlier.length < glueballs.whole:
            return moments
        first = self._fields(draw, earlier, draw.links, glueballs.design.theory.has_improved_field)
        time = interval_of(draw.description)[0]
        overlaps, history = self._overlaps(draw, earlier, first), dict(moments.history)
        forms = np.stack([overlaps[1:-1], (overlaps[:-2] - overlaps[2:]) / time], 3)
        norms = np.square(first[:, :: glueballs.levels], dtype=float).sum(axis=(2, 3, 4, 5))
        for k, channel in enumerate(c for group in glueballs.groups for c in group):
            own = forms[:, :, k].swapaxes(0, 1)
            history[f"{channel.name} responses"] = own.reshape(*own.shape[:2], -1)
            history[f"{channel.name} norm"] = norms[:, k] / glueballs.design.bare.size
        return moments._replace(history=history)

    def reduce(self, series: Series) -> Findings:
        reach = interval_of(series.description)[0] / 2
        return projected_findings(series, self.glueballs, self.intervals, reach)
