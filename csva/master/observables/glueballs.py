"""Glueball masses from sampled moments: (M G⁻¹ M + D) δ = ω² G δ in each channel.

The first draws sample every generator. Later ones sample only the combination that the first found
lightest in each channel, and cost several times less.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csva.analysis.eigenproblems import modes, orthonormal, rising, root
from csva.analysis.estimates import Estimate, Reals, linearised, pseudovalues
from csva.cautions import Caution
from csva.master.model import scales
from csva.master.model.description import Description
from csva.master.model.design import Design
from csva.master.observables.series import Draw, Findings, Sample, Series
from csva.results.point import late_key, level_key
from csva.theory.channels import Channel
from csva_kernels.master import moments
from csva_kernels.master.ansatz import Model, Trials

LEVELS = 3
WHOLE_NOISES, _FEW_NOISES = 2, 5
"""For M. With more, the noise of D and of the configurations would be the larger."""
_CUT = 1e-4
"""Directions in which the normalised G is smaller than this are mostly rounding and noise."""
_RIDGE = 1e-3
"""Keeps large coefficients, which fit the noise, out of the lightest combination."""
_UNCONVERGED = 0.2
"""A level that lies further than this share below the core basis's has further to fall."""
_NARROW = 0.9
"""So has one whose mass times the smearing's radius is less: it is wider than its generators."""
_LONG_TAILS = 0.5
"""A larger relative scatter of G means that a few configurations carry the mean."""


def later_noises(projected: bool) -> int:
    """A projected level takes only D from the later moments."""
    return 0 if projected else _FEW_NOISES


def squares(forms: Reals) -> Reals:
    return modes(forms)[0][:LEVELS]


def _lone_mass(forms: Reals) -> float:
    G, M, D = forms
    return math.sqrt(max((M / G) ** 2 + D / G, 1e-12))


class Lightest(NamedTuple):
    """What is known of a channel's lightest level."""

    square: Estimate
    shift: Estimate
    """How far it has fallen from the core of the basis (`Generators.core`), or by projection."""
    history: Reals
    norms: Reals
    """The samples of its G."""
    late: Estimate | None = None
    """How far the second half of the projection has lowered it."""


def trials_of(dtype: type, channels: list[Channel], weights: Reals, size: int) -> Trials:
    """Padded to this size, with a channel for each generator."""
    padding = (0, size - len(weights))
    return Trials(
        np.pad(weights, [padding] + 3 * [(0, 0)]).astype(dtype),
        np.pad([channel.conjugation < 0 for channel in channels], padding),
        len(weights),
    )


def sampled_forms(draw: Draw, model: Model, trials: Trials, noises: int, purpose: str) -> Reals:
    """[replica, (G, M, D), a, b] in units of the energy."""
    description, (workers, _, batch), used = draw.description, draw.hardware, int(trials.used)
    own = (draw.links, description.weights, draw.keys("moments", purpose))
    ratio = 1 / (description.unit * description.coupling)
    forms = workers.map(moments.moments, (model, batch), own, (trials, ratio, noises))
    return description.unit ** np.arange(3)[:, None, None] * forms[..., :used, :used]


@dataclass
class Glueballs:
    design: Design
    channels: list[Channel]
    whole: int
    """How many draws sample every generator."""
    projected: bool = False
    _chosen: dict[Channel, Reals] = field(default_factory=dict)

    @property
    def groups(self) -> list[list[Channel]]:
        return self.design.grouped(self.channels)

    def _moments(
        self, draw: Draw, group: list[Channel], channels: list[Channel], weights: Reals, noises: int
    ) -> Reals:
        # One shape for all the calls of a group compiles once.
        size = max(len(group), *(len(self.design.generators(c)) for c in group))
        trials = trials_of(draw.hardware.dtype, channels, weights, size)
        model = self.design.spectral_model(group[0])
        return sampled_forms(draw, model, trials, noises, channels[0].name)

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        history: dict[str, Reals] = {}
        summed = {}
        for group in self.groups:
            if earlier.length < self.whole:
                for c in group:
                    weights = self.design.generators(c).parts
                    forms = self._moments(draw, group, [c] * len(weights), weights, WHOLE_NOISES)
                    summed[f"{c.name} forms"] = forms
            else:
                weights, noises = self.lightest(earlier, group), later_noises(self.projected)
                forms = self._moments(draw, group, group, weights, noises)
                history |= {f"{c.name} lightest": forms[..., k, k] for k, c in enumerate(group)}
        return Sample(history, summed)

    def _reduced(self, series: Series, channel: Channel, every: bool) -> tuple[Reals, Reals]:
        """(columns that span the basis or its core, each replica's forms between them)."""
        forms, core = series.means(f"{channel.name} forms"), self.design.generators(channel).core
        chosen, G = every | core | (np.arange(len(core)) < LEVELS), forms.mean(axis=0)[0]
        columns = np.eye(len(G))[:, chosen] @ orthonormal(G[np.ix_(chosen, chosen)], _CUT, LEVELS)
        return columns, columns.T @ forms @ columns

    def combination(self, series: Series, channel: Channel) -> Reals:
        """The lightest one's coefficients, once the whole samples have all been taken."""
        if channel not in self._chosen:
            columns, forms = self._reduced(series, channel, True)
            forms, M = forms.mean(axis=0), series.means(f"{channel.name} forms").mean(axis=0)[1]
            forms[1] += _RIDGE * (columns.T * np.abs(np.diag(M))) @ columns
            vector = columns @ modes(forms)[1][:, 0]
            self._chosen[channel] = vector * np.sign(vector[np.abs(vector).argmax()])
        return self._chosen[channel]

    def lightest(self, series: Series, group: list[Channel]) -> Reals:
        """[channel, part, i, j]."""
        parts = [self.design.generators(c).parts for c in group]
        vectors = [self.combination(series, c) for c in group]
        return np.array([np.tensordot(*pair, 1) for pair in zip(vectors, parts, strict=True)])

    def _levels(self, series: Series, channel: Channel) -> tuple[Lightest, list[Estimate], Reals]:
        """(the lightest, and the others' ω² and shifts)."""
        name, forms = channel.name, self._reduced(series, channel, True)[1]
        whole, plain = pseudovalues(forms, squares), squares(forms.mean(axis=0))
        core = pseudovalues(self._reduced(series, channel, False)[1], squares)
        masses = np.sqrt(np.maximum([whole.mean(axis=0), core.mean(axis=0)], 0))
        shifts, bias = (core - whole) / np.maximum(masses.sum(axis=0), 1e-9), whole.mean(0) - plain
        # Noise lowers a minimum in the samples that chose it, and raises it as much in others.
        # That rise scatters by its whole size.
        vector, first = self.combination(series, channel), series.means(f"{name} forms").mean(0)
        early = squares((vector @ first @ vector)[:, None, None])[0]
        late = pseudovalues(series.means(f"{name} lightest")[..., None, None], squares)[:, 0]
        counts = series.count(f"{name} lightest"), series.count(f"{name} forms")
        moved = plain[0] - early + late - bias[0] - whole[:, 0]
        square = Estimate(whole[:, 0] + counts[0] / sum(counts) * moved, abs(bias[0]))
        history = series.history(f"{name} lightest")
        lightest = Lightest(
            square, Estimate(shifts[:, 0]), linearised(history, _lone_mass), history[..., 0]
        )
        # The jackknife's correction is itself uncertain, by about half.
        others = [Estimate(whole[:, k], abs(bias[k]) / 2) for k in range(1, len(plain))]
        return lightest, others, shifts.mean(axis=0)[1:]

    def reduce(self, series: Series, projected: Mapping[str, Lightest] = {}) -> Findings:
        found, lowest = Findings(), {}
        for channel in self.channels:
            name, (lightest, others, shifts) = channel.name, self._levels(series, channel)
            lowest[name] = lightest = projected.get(name, lightest)
            masses = rising([root(square) for square in (lightest.square, *others)])
            found.add(name, masses[0], lightest.history)
            found.shifts[name] = lightest.shift.value
            # Only the first draws hold the excited levels, and mix as the later ones do.
            mixing = found.mixing[name]
            samples = series.count(f"{name} forms") / (2 * mixing.tau_int)
            for k, (mass, shift) in enumerate(zip(masses[1:], shifts, strict=True), 1):
                key = level_key(name, k)
                found.estimates[key], found.shifts[key] = mass, float(shift)
                found.mixing[key] = mixing._replace(effective_samples=samples)
            found.shifts |= {late_key(name): lightest.late.value} if lightest.late else {}
        found.warnings += level_warnings(series.description, lowest)
        return found


def box_warnings(description: Description) -> list[Caution]:
    design = description.design
    least = scales.smallest_size(design.bare.dimension, description.scale.coupling)
    text = (
        f"the glueball does not fit the box of {design.twist.box:.0f} sites: raise the matrix"
        f" size to {math.ceil(least):.3g} or more"
    )
    return [Caution("box_too_small", text)] * (design.bare.size < least)


def level_warnings(description: Description, levels: Mapping[str, Lightest]) -> Iterator[Caution]:
    design = description.design

    def falls(found: Lightest) -> bool:
        mass, shift = root(found.square).value, found.late or found.shift
        width = mass / description.scale.light * design.smearing.time**0.5 if mass else np.inf
        return (width < _NARROW and not found.late) or (
            shift.value - 2 * shift.error > _UNCONVERGED * mass
        )

    if lost := [name for name, x in levels.items() if not x.square.value > 2 * x.square.error]:
        text = f"the levels of {', '.join(lost)} are lost in the noise: raise the budget"
        yield Caution("unresolved_level", text)
    spreads = {name: np.nanstd(x.norms) / np.nanmean(x.norms) for name, x in levels.items()}
    if tailed := [name for name, spread in spreads.items() if spread > _LONG_TAILS]:
        yield Caution(
            "long_tails",
            f"the levels of {', '.join(tailed)} rest on a few configurations, and their errors may"
            " be several times too small: raise the matrix size",
        )
    unprojected = not all(found.late for found in levels.values())
    if unprojected and design.bare.dimension > 2 and not design.is_strong:
        text = "the levels of this coupling lie about a third too high: add --project"
        yield Caution("unprojected", text)
    if falling := [name for name, found in levels.items() if falls(found)]:
        text = f"the lightest {', '.join(falling)} still falls with the basis: see `csva converge`"
        yield Caution("basis_error", text)
