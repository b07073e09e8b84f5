"""Projection in imaginary time, which takes the basis's error out of the lightest levels and σ.

A copy of each replica diffuses, in intervals of `scales.projection_time`. Each interval carries the
lightest combination of every channel as a tangent, in which heavier states die away. The energy is
read from the tangent's overlap with LW, so the time step's error falls only on that small
correction. Two lines at different times make a Wilson loop, whose fall gives the potential.
"""

from dataclasses import dataclass, replace

import numpy as np

from csva.analysis.estimates import Estimate, Reals, linearised, pseudovalues
from csva.master.model import scales
from csva.master.model.description import Description
from csva.master.observables.glueballs import Glueballs, Lightest, trials_of
from csva.master.observables.lines import Lines
from csva.master.observables.series import Draw, Findings, Sample, Series
from csva.master.sampling.links import Links
from csva.master.sampling.sectors import is_free_of_flux
from csva_kernels.master import diffusion, lines, responses
from csva_kernels.master.ansatz import Model

INTERVALS = 2
"""For each draw: one with either sign of `responses.ALONG`."""
NOISES = (6, 22)
"""Half way through an interval, and at its end. More would leave the configurations too few."""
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


def interval_of(description: Description) -> tuple[float, int]:
    """Its time and its steps."""
    d, (coupling, light) = description.design.bare.dimension, description.scale
    return scales.projection_time(d, coupling) / light, scales.diffusion_steps(d, coupling)


def _level(forms: Reals) -> Reals:
    """(ω², and how far ω has fallen in all and in the second half), from G, M, D and responses."""
    G, M, D = forms[:3]
    half, whole = forms[4::2] / forms[3::2]
    return np.array([max(whole, 0) ** 2 + D / G, M / G - whole, half - whole])


@dataclass(frozen=True)
class Projection:
    """It measures the glueballs and the lines too, and begins once they have their first pass."""

    glueballs: Glueballs
    lines: Lines | None

    def _responses(
        self, draw: Draw, series: Series, links: Links, tangents: Links, stage: tuple[int, int]
    ) -> tuple[Reals, Links]:
        """`Responses` of every channel, group after group, in units of the energy."""
        description, (workers, dtype, batch) = draw.description, draw.hardware
        design, along = (
            self.glueballs.design,
            np.full(len(links), responses.ALONG * (-1) ** stage[0]),
        )
        overlaps, fields, first = np.empty((*tangents.shape[:2], 3)), np.empty_like(tangents), 0
        for group in self.glueballs.groups:
            own = slice(first, first := first + len(group))
            lightest = self.glueballs.lightest(series, group)
            model, weights = pruned(design.spectral_model(group[0]), lightest)
            keys = draw.keys("responses", *stage, group[0].name)
            overlaps[:, own], fields[:, own] = workers.map(
                responses.responses,
                (design.model(), model, batch),
                (links, description.weights, keys, tangents[:, own], along),
                (trials_of(dtype, group, weights, len(group)), stage[1]),
            )
        return overlaps * np.array([1, description.unit, 1]), fields

    def _interval(
        self, draw: Draw, series: Series, links: Links, fields: Links, number: int
    ) -> tuple[Links, Links, Links, Reals]:
        """(the links and the fields to go on from, the links to measure on, the responses)."""
        description, workers = draw.description, draw.hardware.workers
        model, (time, steps) = description.design.model(), interval_of(description)
        shared = (time / steps * description.unit / model.size, steps // 2)
        moved, tangents, overlaps = links, fields, []
        for noises in NOISES:
            own = (moved, description.weights, draw.keys("diffusion", number, noises), tangents)
            found = workers.map(diffusion.diffused, (model,), own, shared)
            moved, tangents, observed, seen = map(np.asarray, found)
            overlap, fields = self._responses(draw, series, observed, seen, (number, noises))
            overlaps.append(overlap)
        if description.phase.held:
            allowed = is_free_of_flux(workers, model, moved)
            moved = np.where(allowed[:, None, None, None], moved, links)
        return moved, fields, observed, np.stack(overlaps, 2)

    def _diffused(self, draw: Draw, series: Series) -> Sample:
        channels = [channel for group in self.glueballs.groups for channel in group]
        if "diffusing" in series.carried:
            links, fields, earlier = (
                series.carried[name][draw.present] for name in ("diffusing", "fields", "lagging")
            )
        else:
            links, shape = draw.links, draw.links.shape[1:]
            none, earlier = (
                np.zeros((len(links), n, *shape), links.dtype) for n in (len(channels), LAGS)
            )
            fields = self._responses(draw, series, links, none, (0, 1))[1]
        overlaps, loops = [], []
        for number in range(INTERVALS):
            links, fields, observed, found = self._interval(draw, series, links, fields, number)
            overlaps.append(found)
            if self.lines:
                is_full = earlier[:, -1].any()
                fixed = (self.lines.model, self.lines.depths, self.lines.longest)
                earlier, own = draw.hardware.workers.map(
                    lines.wilson_loops, fixed, (observed, earlier), (self.lines.mixture(series),)
                )
                loops += [own] * bool(is_full)
        mean = np.mean(overlaps, axis=0)
        history = {f"{c.name} responses": mean[:, k, :, :2] for k, c in enumerate(channels)}
        history |= {f"{c.name} norm": overlaps[-1][:, k, 1, 2] for k, c in enumerate(channels)}
        summed = {"wilson": np.mean(loops, axis=0)} if loops else {}
        return Sample(history, summed, {"diffusing": links, "fields": fields, "lagging": earlier})

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        parts = [own.sample(draw, earlier) for own in (self.glueballs, self.lines) if own]
        if earlier.length >= max(self.glueballs.whole, 1):
            parts.append(self._diffused(draw, earlier))
        kinds = zip(*parts, strict=True)
        return Sample(*({name: x for rows in kind for name, x in rows.items()} for kind in kinds))

    def _lightest(self, series: Series, name: str) -> Lightest:
        """Only the later samples of M are free of the noise that chose the combination."""
        forms, found = series.history(f"{name} lightest"), series.history(f"{name} responses")
        both = np.concatenate([forms, found.reshape(*forms.shape[:2], -1)], -1)
        square, drop, late = map(Estimate, pseudovalues(series.replica_means(both), _level).T)
        history = linearised(both, lambda own: max(_level(own)[0], 1e-12) ** 0.5)
        return Lightest(square, drop, history, series.history(f"{name} norm"), late)

    def _potential(self, series: Series) -> Reals:
        """From the fall of the loops after the first lag, as far as they are resolved."""
        loops = series.means("wilson")
        logs = pseudovalues(loops, lambda own: np.log(np.maximum(own, 1e-30)))
        energies = (
            (logs[..., 1] - logs[..., LAGS]) / (LAGS - 1) / interval_of(series.description)[0]
        )
        last = map(Estimate, loops[..., LAGS].T)
        resolved = np.cumprod([loop.value > _RESOLVED * loop.error for loop in last])
        return np.where(resolved, energies, np.nan)

    def reduce(self, series: Series) -> Findings:
        levels = {c.name: self._lightest(series, c.name) for c in self.glueballs.channels}
        found = self.glueballs.reduce(series, levels)
        return found | self.lines.reduce(series, self._potential(series)) if self.lines else found
