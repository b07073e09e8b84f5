"""Projection in imaginary time, which takes the basis's error out of the lightest levels and σ.

A copy of each replica diffuses, in intervals of `scales.diffusion_steps`. It carries the lightest
combinations of every channel as tangents, in which heavier states die away. The energies are read
from the tangents' overlaps with LW, so no time derivative is taken. Two lines at different times
make a Wilson loop, whose fall gives the potential.
"""

from dataclasses import dataclass, replace

import numpy as np

from csva.analysis.estimates import Reals, pseudovalues
from csva.cautions import Caution
from csva.master.model import scales
from csva.master.model.description import Description
from csva.master.observables.glueballs import Glueballs, trials_of
from csva.master.observables.lines import Lines
from csva.master.observables.phonons import flux_tube
from csva.master.observables.plateaus import plateaus_of
from csva.master.observables.series import Draw, Findings, Sample, Series
from csva.master.sampling.links import Links
from csva.master.sampling.sectors import is_free_of_flux
from csva.results.point import level_key
from csva.theory.channels import Channel
from csva_kernels.master import diffusion, lines, responses
from csva_kernels.master.ansatz import Model, Trials

TANGENTS = 2
"""Of each combination in each draw, one after the other: one for each sign of `responses.ALONG`."""
NOISES = (6, 22)
"""Half way through the first interval, and later. More would leave the configurations too few."""
LAGS = 3
"""The longest time between two lines, in intervals. At 4 a loop of the fitted length is noise."""
_RESOLVED = 6
"""Errors by which a loop must exceed zero. Its logarithm then has a bias under 2 %."""


def pruned(model: Model, weights: Reals) -> tuple[Model, Reals]:
    """Without the loops that these generators do not use."""
    n, used = len(model.loops), np.abs(weights).sum(axis=(0, 1, 2))
    kept = np.flatnonzero(used[:n] + used[n:-1])
    listed = [*kept, *(kept + n), 2 * n]
    loops = tuple(model.loops[k] for k in kept)
    return replace(model, loops=loops), weights[..., listed, :][..., listed]


def followed(
    glueballs: Glueballs, series: Series, group: list[Channel], dtype: type
) -> tuple[Model, Trials]:
    """The lightest combinations of these channels, with only the loops that they use."""
    lightest = glueballs.lightest(series, group)
    model, weights = pruned(glueballs.design.spectral_model(group[0]), lightest)
    return model, trials_of(dtype, glueballs.repeated(group), weights, len(weights))


def interval_of(description: Description) -> tuple[float, int]:
    """Its time and its steps."""
    d, (coupling, light) = description.design.bare.dimension, description.scale
    steps = scales.diffusion_steps(d, coupling)
    return steps * scales.diffusion_step(d, coupling) / light, steps


def _energies(series: Series, name: str) -> Reals:
    """[replica, ..., R - 1], from the fall of these loops after the first lag, where resolved."""
    loops, time = series.means(name), interval_of(series.description)[0]
    logs = pseudovalues(loops, lambda own: np.log(np.maximum(own, 1e-30)))
    last = loops[..., LAGS]
    errors = last.std(axis=0, ddof=1) / len(last) ** 0.5
    # A wave on the shortest lines is too heavy to be seen, so what is lost there does not count.
    clear = last.mean(axis=0) > _RESOLVED * errors
    resolved = clear & (np.cumsum(np.diff(1 * clear, prepend=0) < 0, axis=-1) == 0)
    return np.where(resolved, (logs[..., 1] - logs[..., LAGS]) / (LAGS - 1) / time, np.nan)


def projected_findings(
    series: Series, glueballs: Glueballs, intervals: int, reach: float = 0
) -> Findings:
    """The glueballs' levels. `reach` is that of `plateaus_of`."""
    levels, time = {}, interval_of(series.description)[0]
    tables: dict[str, Reals] = {}
    for name in (channel.name for channel in glueballs.channels):
        levels[name], own = plateaus_of(series, name, glueballs.later_forms(series, name), reach)
        tables |= {level_key(name, k): x * [time, 1, 1, 1] for k, x in enumerate(own)}
    found = glueballs.reduce(series, levels)
    asked = (level_key(name, k) for name in levels for k in range(glueballs.levels))
    if lost := [key for key in asked if key not in tables]:
        text = f"noise leaves {', '.join(lost)} unprojected: raise the budget"
        found.warnings.append(Caution("unresolved_level", text))
    found.plateaus = tables if intervals > 1 else {}
    return found


@dataclass(frozen=True)
class Projection:
    """It measures the glueballs and the lines too, and begins once they have their first pass."""

    glueballs: Glueballs
    lines: Lines | None
    intervals: int = 1
    """For which each tangent is followed."""

    def _responses(
        self, draw: Draw, series: Series, links: Links, tangents: Links, stage: tuple[int, int]
    ) -> tuple[Reals, Links]:
        """`Responses` of every channel, group after group, in units of the energy.

        The stage is the tangent's number, and how many halves of an interval it has lived.
        """
        description, (workers, dtype, batch) = draw.description, draw.hardware
        glueballs, design, n = self.glueballs, self.glueballs.design, self.glueballs.levels
        along = np.full(len(links), responses.ALONG * (-1) ** stage[0])
        noises = (1, *NOISES)[min(stage[1], 2)]
        overlaps, fields, first = np.empty((*tangents.shape[:2], 2, n)), np.empty_like(tangents), 0
        for group in glueballs.groups:
            own = slice(first, first := first + n * len(group))
            model, trials = followed(glueballs, series, group, dtype)
            keys = draw.keys("responses", *stage, group[0].name)
            overlaps[:, own], fields[:, own] = workers.map(
                responses.responses,
                (design.model(), model, batch, n),
                (links, description.weights, keys, tangents[:, own], along),
                (trials, noises),
            )
        return overlaps * np.array([[1], [description.unit]]), fields

    def _interval(
        self, draw: Draw, series: Series, links: Links, tangents: Links, place: tuple[int, int]
    ) -> tuple[diffusion.Diffused, Links, list[Reals]]:
        """(its end, the generators' fields there, the responses after either half).

        The place is the tangent's number and the interval's.
        """
        description, workers = draw.description, draw.hardware.workers
        model, (time, steps) = description.design.model(), interval_of(description)
        shared = (time / steps * description.unit / model.size, steps // 2)
        end, overlaps = diffusion.Diffused(links, tangents, links, tangents), []
        for half in (1, 2):
            stage = (place[0], 2 * place[1] + half)
            own = (end.links, description.weights, draw.keys("diffusion", *stage), end.onward)
            end = diffusion.Diffused(*workers.map(diffusion.diffused, (model,), own, shared))
            overlap, fields = self._responses(draw, series, end.observed, end.tangents, stage)
            overlaps.append(overlap)
        if description.phase.held:
            allowed = is_free_of_flux(workers, model, end.links)
            end = end._replace(links=np.where(allowed[:, None, None, None], end.links, links))
        return end, fields, overlaps

    def _diffused(self, draw: Draw, series: Series) -> Sample:
        channels = [channel for group in self.glueballs.groups for channel in group]
        count, n = len(draw.links), self.glueballs.levels
        if "diffusing" in series.carried:
            links, fields, earlier = (
                series.carried[name][draw.present] for name in ("diffusing", "fields", "lagging")
            )
        else:
            links, shape = draw.links, draw.links.shape[1:]
            none, earlier = (
                np.zeros((count, k, *shape), links.dtype) for k in (n * len(channels), LAGS)
            )
            fields = self._responses(draw, series, links, none, (0, 0))[1]
        overlaps, loops = [], []
        for number in range(TANGENTS):
            tangents = fields
            for k in range(self.intervals):
                end, fields, found = self._interval(draw, series, links, tangents, (number, k))
                links, tangents = end.links, end.onward
                overlaps += found
                if self.lines:
                    is_full, mixture = earlier[:, -1].any(), self.lines.mixture(series)
                    fixed = (self.lines.model, self.lines.depths, self.lines.longest)
                    earlier, own = draw.hardware.workers.map(
                        lines.wilson_loops, fixed, (end.observed, earlier), (mixture,)
                    )
                    loops += [own] * bool(is_full)
        stages = 2 * self.intervals
        mean = np.reshape(overlaps, (TANGENTS, stages, count, len(channels), n, 2, n)).mean(axis=0)
        norms = np.square(fields[:, ::n], dtype=float).sum(axis=(2, 3, 4))
        history = {}
        for k, channel in enumerate(channels):
            own = mean[:, :, k].transpose(1, 0, 3, 2, 4)
            history[f"{channel.name} responses"] = own.reshape(count, stages, -1)
            history[f"{channel.name} norm"] = norms[:, k] / draw.description.design.bare.size
        summed = {}
        if loops:
            levels = np.mean(loops, axis=0)
            summed = {"wilson": levels[:, 0], "plucked": levels[:, 1:]}
        return Sample(history, summed, {"diffusing": links, "fields": fields, "lagging": earlier})

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        parts = [own.sample(draw, earlier) for own in (self.glueballs, self.lines) if own]
        if earlier.length >= max(self.glueballs.whole, 1):
            parts.append(self._diffused(draw, earlier))
        kinds = zip(*parts, strict=True)
        return Sample(*({name: x for rows in kind for name, x in rows.items()} for kind in kinds))

    def reduce(self, series: Series) -> Findings:
        found = projected_findings(series, self.glueballs, self.intervals)
        if not self.lines:
            return found
        potential = _energies(series, "wilson")
        found |= self.lines.reduce(series, potential)
        if "plucked" in series:
            every = np.concatenate([potential[:, None], _energies(series, "plucked")], 1)
            tension = found.estimates["string_tension"].value
            found.flux_tube = flux_tube(series.description, every, tension)
        return found
