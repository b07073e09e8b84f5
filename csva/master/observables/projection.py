"""Projection in imaginary time, which takes the basis's error out of the lightest levels and σ.

A copy of each replica undergoes Langevin evolution, in intervals of about one inverse mass. It
carries the lightest combinations of every channel as tangents, in which heavier states die away.
The energies are read from the tangents' overlaps with LW, so no time derivative is taken. Two lines
at different times make a Wilson loop, whose fall gives the potential.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.cautions import Caution
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.master.hmc.topology import sector_of
from csva.master.observables.flux_tube import flux_tube
from csva.master.observables.glueballs import Glueballs, trials_of
from csva.master.observables.plateaus import plateaus_of
from csva.master.observables.runaways import Projected
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.observables.static_potential import StaticPotential
from csva.results.quantity import level_key
from csva.statistics.estimates import Reals, pseudovalues
from csva_kernels.gauge import hmc, lines, responses, stacks
from csva_kernels.gauge.ansatz import Trials, TwistedModel
from csva_kernels.gauge.langevin import Evolved, evolved
from csva_kernels.tape.launches import per_replica

TANGENTS = 2
"""Of each combination in each draw, one after the other: one for each sign of `responses.ALONG`."""
NOISES = (6, 22)
"""Half way through the first interval, and later. More would leave the configurations too few."""
LAGS = 3
"""The longest time between two lines, in intervals. At 4 a loop of the fitted length is noise."""
_RECENT = 8
"""Draws, which say how large a sound sample is."""
_RESOLVED = 6
"""Errors by which a loop must exceed zero. Its logarithm then has a bias under 2 %."""


def pruned(model: TwistedModel, weights: Reals) -> tuple[TwistedModel, Reals]:
    """The model and the weights, without the loops that these generators do not use."""
    n, used = len(model.loops), np.abs(weights).sum(axis=(0, 1, 2))
    kept = np.flatnonzero(used[:n] + used[n:-1])
    listed = [*kept, *(kept + n), 2 * n]
    loops = tuple(model.loops[k] for k in kept)
    return replace(model, loops=loops), weights[..., listed, :][..., listed]


class Followed(NamedTuple):
    """The lightest combinations of a group of channels, with only the loops that they use."""

    model: TwistedModel
    trials: Trials
    name: str
    """Of the first channel."""


def followed(glueballs: Glueballs, series: Series, dtype: type) -> list[Followed]:
    groups = []
    for group in glueballs.groups:
        lightest = glueballs.lightest(series, group)
        model, weights = pruned(glueballs.ansatz.spectral_model(group[0]), lightest)
        trials = trials_of(dtype, glueballs.repeated(group), weights, len(weights))
        groups.append(Followed(model, trials, group[0].name))
    return groups


def interval_of(metadata: Metadata) -> tuple[float, int]:
    """The imaginary time of an interval, and its number of Langevin steps."""
    scale = metadata.scale
    return scale.langevin_steps * scale.langevin_step / scale.light, scale.langevin_steps


def langevin_step(metadata: Metadata) -> float:
    """The Langevin step h, in the kernels' units."""
    time, steps = interval_of(metadata)
    return time / steps * metadata.unit / metadata.ansatz.bare.size


def _energies(series: Series, name: str, first: int = 1) -> Reals:
    """Energies [replica, ..., R - 1] from these loops' fall after a lag. NaN if unresolved."""
    loops, time = series.means(name), interval_of(series.metadata)[0]
    logs = pseudovalues(loops, lambda means: np.log(np.maximum(means, 1e-30)))
    last = loops[..., LAGS]
    errors = last.std(axis=0, ddof=1) / len(last) ** 0.5
    # A wave on the shortest lines is too heavy to be seen, so what is lost there does not count.
    clear = last.mean(axis=0) > _RESOLVED * errors
    resolved = clear & (np.cumsum(np.diff(clear.astype(int), prepend=0) < 0, axis=-1) == 0)
    fall = logs[..., first] - logs[..., first + LAGS - 1]
    return np.where(resolved, fall / (LAGS - 1) / time, np.nan)


def _string_levels(series: Series, first: int) -> Reals:
    """The potential and the flux tube's excited energies, as [replica, level, R - 1]."""
    potential = _energies(series, "wilson", first)
    return np.concatenate([potential[:, None], _energies(series, "plucked", first)], 1)


def _samples(series: Series, glueballs: Glueballs, last: int = 0) -> dict[str, Projected]:
    """Each channel's samples, from all the draws or from the last few."""
    samples = {}
    for name in (channel.name for channel in glueballs.channels):
        moments = glueballs.later_matrices(series, name, last)
        responses = series.history(f"{name} responses", last)
        responses = responses.reshape(*moments.shape[:2], -1, *moments.shape[-2:])
        samples[name] = Projected(moments, responses, series.history(f"{name} norm", last))
    return samples


def _runaways(samples: Mapping[str, Projected]) -> NDArray[np.bool_]:
    """Whether each [replica, draw] has run away in any channel, since all ride on one copy."""
    return np.any([of_channel.runaways() for of_channel in samples.values()], axis=0)


def projected_findings(
    series: Series, glueballs: Glueballs, intervals: int, reach: float = 0
) -> Findings:
    """The glueballs' levels. `reach` is that of `plateaus_of`."""
    levels, time = {}, interval_of(series.metadata)[0]
    tables: dict[str, Reals] = {}
    samples = _samples(series, glueballs)
    runaways, share = _runaways(samples), 0.0
    for name, of_channel in samples.items():
        share = runaways.sum() / np.isfinite(of_channel.norms).sum()
        levels[name], rows = plateaus_of(series, of_channel.without(runaways), reach)
        tables |= {level_key(name, k): x * [time, 1, 1, 1] for k, x in enumerate(rows)}
    findings = glueballs.reduce(series, levels)
    for key in tables:  # What the lost samples should have been is not known.
        findings.add_bias(key, share * findings.estimates[key].value)
    keys = (level_key(name, k) for name in levels for k in range(glueballs.levels))
    if lost := [key for key in keys if key not in tables]:
        text = f"noise leaves {', '.join(lost)} unprojected: raise the budget"
        findings.warnings.append(Caution("unresolved_level", text, lost))
    findings.plateaus = tables if intervals > 1 else {}
    return findings


class LangevinPlan(NamedTuple):
    metadata: Metadata
    groups: list[Followed]
    mixture: Reals | None
    """Of the smearing depths in the static lines."""
    intervals_before: int
    """For which the copy has evolved in the earlier draws."""
    restarts: NDArray[np.bool_]
    """For each replica, whether its copy begins at the draw's own links."""


@dataclass(frozen=True)
class Projection(Observable):
    """Projected glueballs and potentials, from the draws after the training sample."""

    carries = ("diffusing", "fields", "lagging")

    glueballs: Glueballs
    lines: StaticPotential | None
    intervals: int = 1
    """For which each tangent is followed."""

    @property
    def parts(self) -> Sequence[Observable]:
        return [self.glueballs, self.lines] if self.lines else [self.glueballs]

    def train(self, draw: Draw, earlier: Series) -> LangevinPlan | None:
        if (draws := earlier.length - max(self.glueballs.training_draws, 1)) < 0:
            return None
        groups = followed(self.glueballs, earlier, draw.hardware.dtype)
        mixture = self.lines.mixture(earlier) if self.lines else None
        restarts = np.full(len(draw.present), not draws)
        if draws and groups:
            restarts = _runaways(_samples(earlier, self.glueballs, _RECENT))[draw.present, -1]
        intervals = draws * TANGENTS * self.intervals
        return LangevinPlan(draw.metadata, groups, mixture, intervals, restarts)

    def _responses(
        self,
        plan: LangevinPlan,
        field: Configuration,
        links: Array,
        tangents: Array,
        stage: tuple[int, int],
    ) -> tuple[list[Array], Array]:
        """(`Responses.overlaps` of each group, the fields of them all).

        The stage is the tangent's number, and how many halves of an interval it has lived.
        """
        state, levels = self.glueballs.ansatz.model(), self.glueballs.levels
        along, noises = responses.ALONG * (-1) ** stage[0], (1, *NOISES)[min(stage[1], 2)]
        overlaps, fields, first = [], [], 0
        for model, trials, name in plan.groups:
            last, key = first + len(trials.odd), field.key("responses", *stage, name)
            part = stacks.part(first, last, tangents) if plan.groups[1:] else tangents
            overlap, of_group = responses.responses(
                state, model, levels, links, field.weights, key, part, along, trials, noises
            )
            overlaps.append(overlap)
            fields.append(of_group)
            first = last
        return overlaps, stacks.joined(fields) if fields else tangents

    def _interval(
        self,
        plan: LangevinPlan,
        field: Configuration,
        links: Array,
        tangents: Array,
        place: tuple[int, int],
    ) -> tuple[Evolved, Array, list[list[Array]]]:
        """(its end, the generators' fields there, the responses after either half).

        The place is the tangent's number and the interval's.
        """
        metadata, model = plan.metadata, plan.metadata.ansatz.model()
        h, steps = langevin_step(metadata), interval_of(metadata)[1] // 2
        end, overlaps = Evolved(links, tangents, links, tangents), []
        for half in (1, 2):
            stage = (place[0], 2 * place[1] + half)
            key = field.key("diffusion", *stage)
            end = Evolved(*evolved(model, end.links, field.weights, key, end.onward, h, steps))
            overlap, fields = self._responses(plan, field, end.observed, end.tangents, stage)
            overlaps.append(overlap)
        if metadata.phase.fixed_topology:
            end = end._replace(links=hmc.kept_in_sector(sector_of(model), end.links, links)[0])
        return end, fields, overlaps

    def _start(self, plan: LangevinPlan, field: Configuration) -> list[Array]:
        """The copy's links, the generators' fields there, and its earlier lines."""
        if not plan.restarts.any():
            return [field.carried[name] for name in self.carries]
        links, count = field.links, self.glueballs.levels * len(self.glueballs.channels)
        fields = self._responses(plan, field, links, stacks.zeros(count, links), (0, 0))[1]
        if not plan.intervals_before:
            return [links, fields, stacks.zeros(LAGS, links)]
        copy, its_fields, lagging = (field.carried[name] for name in self.carries)
        restarts = per_replica(plan.restarts.__getitem__)
        return [
            stacks.where(restarts, links, copy),
            stacks.where(restarts, fields, its_fields),
            lagging,
        ]

    def measure(self, plan: LangevinPlan | None, field: Configuration) -> Readings:
        if not plan:
            return {}
        links, fields, earlier = self._start(plan, field)
        overlaps, loops = [], []
        for number in range(TANGENTS):
            tangents = fields
            for k in range(self.intervals):
                end, fields, halves = self._interval(plan, field, links, tangents, (number, k))
                links, tangents = end.links, end.onward
                overlaps += halves
                if self.lines:
                    model, depths, longest = self.lines.model, self.lines.depths, self.lines.longest
                    earlier, loop = lines.wilson_loops(
                        model, depths, longest, end.observed, earlier, plan.mixture
                    )
                    loops.append(loop)
        return {
            "overlaps": overlaps,
            "norms": stacks.squares(fields),
            "loops": loops[max(LAGS - plan.intervals_before, 0) :],
        } | dict(zip(self.carries, (links, fields, earlier), strict=True))

    def record(self, plan: LangevinPlan | None, readings: Readings, draw: Draw) -> Sample:
        if not plan:
            return Sample()
        channels = [channel for group in self.glueballs.groups for channel in group]
        count, n, stages = len(draw.present), self.glueballs.levels, 2 * self.intervals
        history, summed = {}, {}
        if channels:
            overlaps = np.array([np.hstack(groups) for groups in readings["overlaps"]])
            overlaps *= np.array([[1], [draw.metadata.unit]])
            mean = overlaps.reshape(TANGENTS, stages, count, len(channels), n, 2, n).mean(axis=0)
            norms = readings["norms"][:, ::n] / draw.metadata.ansatz.bare.size
        for k, channel in enumerate(channels):
            matrices = mean[:, :, k].transpose(1, 0, 3, 2, 4)
            history[f"{channel.name} responses"] = matrices.reshape(count, stages, -1)
            history[f"{channel.name} norm"] = norms[:, k]
        if readings["loops"]:
            levels = np.mean(readings["loops"], axis=0)
            summed = {"wilson": levels[:, 0], "plucked": levels[:, 1:]}
        return Sample(history, summed)

    def reduce(self, series: Series) -> Findings:
        findings = projected_findings(series, self.glueballs, self.intervals)
        if not self.lines:
            return findings
        findings |= self.lines.reduce(series, _energies(series, "wilson"))
        if "plucked" in series:
            tension = findings.estimates["string_tension"].value
            levels = _string_levels(series, 1), _string_levels(series, 0)
            findings.flux_tube = flux_tube(series, *levels, tension)
        return findings
