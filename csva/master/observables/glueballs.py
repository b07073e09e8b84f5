"""Glueball masses from the GEVP (M G⁻¹ M + D) δ = ω² G δ of each channel's correlation matrices.

The first draws are a training sample, and measure every generator. Later ones measure only the
combinations that are lightest in that sample, and cost several times less.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csva.cautions import Caution
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.options.scans import LEVELS
from csva.results.point import late_key
from csva.results.quantity import level_key
from csva.statistics import biases
from csva.statistics.autocorrelation import with_scatter_of_draws
from csva.statistics.estimates import Estimate, Reals, linearised, pseudovalues
from csva.statistics.gevp import orthonormal, rising, root, solve_gevp
from csva.theory.channels import Channel
from csva_kernels.gauge import moments
from csva_kernels.gauge.ansatz import Trials, TwistedModel

TRAINING_NOISES, _FEW_NOISES = 2, 5
"""For M. With more, the noise of D and of the configurations would be the larger."""
_SELF_AVERAGING = 48
"""The size from which one draw of every generator has a level at all."""
_CUT = 1e-4
"""Directions in which the normalised G is smaller than this are mostly rounding and noise."""
_RIDGE = 1e-3
"""Keeps large coefficients, which fit the noise, out of the lightest combination."""
_RIDGE_ON_A_LINE, _RIDGE_AGAINST_STRAYS = 3e-3, 3e-2
"""On a line, ψ lets an eigenvalue stray into the gap at θ = π now and then. It sits on top of the
potential there, and makes a false even level that can lie at any depth. The second lifts that."""
_NARROW_GAP = 1.5
"""The coupling from which they stray."""
_UNCONVERGED = 0.2
"""A level that lies further than this share below the core basis's has further to fall."""
_NARROW = 0.9
"""So has one whose mass times the smearing's radius is less: it is wider than its generators."""
_LONG_TAILS = 0.5
"""A larger relative scatter of G means that a few configurations carry the mean."""


def least_training(ansatz: Ansatz) -> int:
    """The fewest draws that sample every generator."""
    least = round((_SELF_AVERAGING / ansatz.bare.size) ** 2)
    return int(np.clip(least, max(ansatz.bare.dimension - 1, 1), 5))


def later_noises(projected: bool) -> int:
    """The noises for M after the training. A projected level takes only D from those draws."""
    return 0 if projected else _FEW_NOISES


def _lone_square(matrices: Reals) -> Reals:
    """ω² of a combination by itself, from its (G, M, D)."""
    G, M, D = matrices
    return (M / G) ** 2 + D / G


def _lone_mass(matrices: Reals) -> float:
    return math.sqrt(max(float(_lone_square(matrices)), 1e-12))


def _states(matrices: Reals, ridge: Reals) -> Reals:
    """The lightest states of the GEVP as columns, with this ridge added to M."""
    G, M, D = matrices
    return solve_gevp(np.array([G, M + ridge, D]))[1][:, :LEVELS]


class SampledLevel(NamedTuple):
    """What is known of a level that the later draws sample."""

    square: Estimate
    shift: Estimate
    """How far it has fallen from the core of the basis (`Generators.core`), or by projection."""
    history: Reals
    norms: Reals
    """The samples of its G."""
    late: Estimate | None = None
    """How far the last half of an interval has lowered it, if it is projected."""
    bias: float = 0
    """What the projection may have left."""


def trials_of(dtype: type, channels: list[Channel], weights: Reals, size: int) -> Trials:
    """The generators for the kernels, padded to this size. Each has its channel listed."""
    padding = (0, size - len(weights))
    return Trials(
        np.pad(weights, [padding] + 3 * [(0, 0)]).astype(dtype),
        np.pad([channel.conjugation < 0 for channel in channels], padding),
        len(weights),
    )


class Batch(NamedTuple):
    """Generators whose moments are sampled together."""

    model: TwistedModel
    channels: list[Channel]
    trials: Trials
    noises: int


class MomentPlan(NamedTuple):
    batches: list[Batch]
    is_training: bool
    """Whether each batch is one channel's every generator."""
    ratio: float
    """As `moments.moments` takes it."""


@dataclass
class Glueballs(Observable):
    ansatz: Ansatz
    channels: list[Channel]
    training_draws: int
    """How many draws sample every generator."""
    projected: bool = False
    levels: int = 1
    """How many combinations of each channel the later draws sample."""
    _chosen: dict[Channel, Reals] = field(default_factory=dict)

    @property
    def groups(self) -> list[list[Channel]]:
        return self.ansatz.grouped(self.channels)

    def train(self, draw: Draw, earlier: Series) -> MomentPlan:
        ansatz, is_training, batches = self.ansatz, earlier.length < self.training_draws, []
        for group in self.groups:
            model, parts = (
                ansatz.spectral_model(group[0]),
                [ansatz.generators(c).parts for c in group],
            )
            # One shape for all the calls of a group compiles once.
            size = max(self.levels * len(group), *map(len, parts))
            if is_training:
                for channel, weights in zip(group, parts, strict=True):
                    trials = trials_of(draw.hardware.dtype, [channel] * len(weights), weights, size)
                    batches.append(Batch(model, [channel], trials, TRAINING_NOISES))
            else:
                weights = self.lightest(earlier, group)
                trials = trials_of(draw.hardware.dtype, self.repeated(group), weights, size)
                batches.append(Batch(model, group, trials, later_noises(self.projected)))
        return MomentPlan(batches, is_training, 1 / (draw.metadata.unit * draw.metadata.coupling))

    def measure(self, plan: MomentPlan, field: Configuration) -> Readings:
        readings = {}
        for model, (first, *_), trials, noises in plan.batches:
            key = field.key("moments", first.name)
            readings[first.name] = moments.moments(
                model, field.links, field.weights, key, trials, plan.ratio, noises
            )
        return readings

    def record(self, plan: MomentPlan, readings: Readings, draw: Draw) -> Sample:
        """The correlation matrices [replica, (G, M, D), a, b] in units of the energy."""
        history, summed, units = {}, {}, draw.metadata.unit ** np.arange(3)[:, None, None]
        for _, channels, trials, _ in plan.batches:
            matrices = units * readings[channels[0].name][..., : trials.used, : trials.used]
            if plan.is_training:
                summed[f"{channels[0].name} forms"] = matrices
                continue
            matrices = matrices.reshape(len(matrices), 3, *2 * (len(channels), self.levels))
            for k, channel in enumerate(channels):
                history[f"{channel.name} lightest"] = matrices[:, :, k, :, k].reshape(
                    len(matrices), -1
                )
        return Sample(history, summed)

    def repeated(self, group: list[Channel]) -> list[Channel]:
        """The channel of each of the `lightest` combinations."""
        return [channel for channel in group for _ in range(self.levels)]

    def later_matrices(self, series: Series, name: str, last: int = 0) -> Reals:
        """The history [replica, draw, (G, M, D), a, b] of a channel's lightest combinations."""
        history = series.history(f"{name} lightest", last)
        return history.reshape(*history.shape[:2], 3, self.levels, self.levels)

    def _reduced(self, series: Series, channel: Channel, every: bool) -> tuple[Reals, Reals]:
        """(columns that span the basis or its core, each replica's matrices between them)."""
        matrices, core = series.means(f"{channel.name} forms"), self.ansatz.generators(channel).core
        chosen, G = every | core | (np.arange(len(core)) < LEVELS), matrices.mean(axis=0)[0]
        columns = np.eye(len(G))[:, chosen] @ orthonormal(G[np.ix_(chosen, chosen)], _CUT, LEVELS)
        return columns, columns.T @ matrices @ columns

    def _ridge(self, series: Series, channel: Channel, columns: Reals) -> Reals:
        """What is added to M between these columns, to choose the lightest combinations."""
        share = _RIDGE
        if self.ansatz.theory.one_plaquette:
            strays = channel.conjugation > 0 and series.metadata.scale.coupling > _NARROW_GAP
            share = _RIDGE_AGAINST_STRAYS if strays else _RIDGE_ON_A_LINE
        M = series.means(f"{channel.name} forms").mean(axis=0)[1]
        return share * (columns.T * np.abs(np.diag(M))) @ columns

    def combinations(self, series: Series, channel: Channel) -> Reals:
        """The lightest combinations [level, generator], once the training sample is complete."""
        if channel not in self._chosen:
            columns, matrices = self._reduced(series, channel, True)
            states = _states(matrices.mean(axis=0), self._ridge(series, channel, columns))
            vectors = (columns @ states[:, : self.levels]).T
            self._chosen[channel] = np.array([x * np.sign(x[np.abs(x).argmax()]) for x in vectors])
        return self._chosen[channel]

    def lightest(self, series: Series, group: list[Channel]) -> Reals:
        """The weights [combination, part, i, j] of the lightest combinations, by channel."""
        parts = [self.ansatz.generators(c).parts for c in group]
        vectors = [self.combinations(series, c) for c in group]
        return np.concatenate([np.tensordot(*pair, 1) for pair in zip(vectors, parts, strict=True)])

    def _trained(self, series: Series, channel: Channel, every: bool) -> tuple[Reals, Reals]:
        """The levels' ω² in the training sample: their pseudovalues, and their plain values."""
        columns, matrices = self._reduced(series, channel, every)
        ridge = self._ridge(series, channel, columns)

        def squares(means: Reals) -> Reals:
            if not self.ansatz.theory.one_plaquette:
                return solve_gevp(means)[0][:LEVELS]
            states = _states(means, ridge)
            return _lone_square(np.einsum("ia,kij,ja->ka", states, means, states))

        return pseudovalues(matrices, squares), squares(matrices.mean(axis=0))

    def _levels(
        self, series: Series, channel: Channel
    ) -> tuple[SampledLevel, list[Estimate], Reals]:
        """The lightest level, and the other levels' ω² and basis shifts."""
        name, (trained, plain) = channel.name, self._trained(series, channel, every=True)
        core = self._trained(series, channel, every=False)[0]
        masses = np.sqrt(np.maximum([trained.mean(axis=0), core.mean(axis=0)], 0))
        shifts = (core - trained) / np.maximum(masses.sum(axis=0), 1e-9)
        bias = trained.mean(axis=0) - plain
        # Noise lowers a minimum in the samples that chose it, and raises it as much in others.
        # That rise scatters by its whole size.
        vector, first = self.combinations(series, channel)[0], series.means(f"{name} forms").mean(0)
        early = _lone_square(vector @ first @ vector)
        history = self.later_matrices(series, name)[..., 0, 0]
        late = pseudovalues(series.replica_means(history), _lone_square)
        counts = series.count(f"{name} lightest"), series.count(f"{name} forms")
        moved = plain[0] - early + late - bias[0] - trained[:, 0]
        square = Estimate(trained[:, 0] + counts[0] / sum(counts) * moved, abs(bias[0]))
        lightest = SampledLevel(
            square, Estimate(shifts[:, 0]), linearised(history, _lone_mass), history[..., 0]
        )
        # The jackknife's correction is itself uncertain, by about half.
        others = [Estimate(trained[:, k], abs(bias[k]) / 2) for k in range(1, len(plain))]
        return lightest, others, shifts.mean(axis=0)[1:]

    def reduce(
        self, series: Series, projected: Mapping[str, Sequence[SampledLevel]] = {}
    ) -> Findings:
        """The masses, in which the projected levels of a channel stand in for its first ones."""
        findings, lowest, ansatz = Findings(), {}, self.ansatz
        for channel in self.channels:
            name, (lightest, others, shifts) = channel.name, self._levels(series, channel)
            followed = projected.get(name, [lightest])
            lowest[name], rest = followed[0], others[len(followed) - 1 :]
            masses = rising(list(map(root, [*(level.square for level in followed), *rest])))
            for k, mass in enumerate(masses):
                key, level = level_key(name, k), followed[k] if k < len(followed) else None
                if level:
                    if level.late:  # An unprojected level has more draws than its history.
                        mass = with_scatter_of_draws(mass, level.history)
                    findings.add(key, mass, level.history)
                    findings.shifts[key] = level.shift.value
                else:  # Only the first draws hold it, and they mix as the later ones do.
                    mixing = findings.mixing[name]
                    samples = series.count(f"{name} forms") / (2 * mixing.tau_int)
                    findings.estimates[key], findings.shifts[key] = mass, float(shifts[k - 1])
                    findings.mixing[key] = mixing._replace(effective_samples=samples)
                if level and level.late:
                    findings.shifts[late_key(key)] = level.late.value
                    findings.biases[key] = level.bias
                elif ansatz.needs_projection:
                    findings.biases[key] = biases.unprojected(mass.value, ansatz.bare.dimension)
        findings.warnings += level_warnings(series.metadata, lowest)
        return findings


def box_warnings(metadata: Metadata) -> list[Caution]:
    ansatz = metadata.ansatz
    least = metadata.scale.smallest_size
    text = (
        f"the glueball does not fit the box of {ansatz.twist.box:.0f} sites: raise the matrix"
        f" size to {math.ceil(least):.3g} or more"
    )
    return [Caution("box_too_small", text)] if ansatz.bare.size < least else []


def level_warnings(metadata: Metadata, levels: Mapping[str, SampledLevel]) -> Iterator[Caution]:
    ansatz = metadata.ansatz

    def falls(level: SampledLevel) -> bool:
        mass, shift = root(level.square).value, level.late or level.shift
        width = mass / metadata.scale.light * ansatz.smearing.time**0.5 if mass else np.inf
        return (width < _NARROW and not level.late) or (
            shift.value - 2 * shift.error > _UNCONVERGED * mass
        )

    if lost := [name for name, x in levels.items() if not x.square.value > 2 * x.square.error]:
        text = f"the levels of {', '.join(lost)} are lost in the noise: raise the budget"
        yield Caution("unresolved_level", text, lost)
    spreads = {name: np.nanstd(x.norms) / np.nanmean(x.norms) for name, x in levels.items()}
    if tailed := [name for name, spread in spreads.items() if spread > _LONG_TAILS]:
        yield Caution(
            "long_tails",
            f"the levels of {', '.join(tailed)} rest on a few configurations, and their errors may"
            " be several times too small: raise the matrix size",
            tailed,
        )
    unprojected = not all(level.late for level in levels.values())
    if unprojected and ansatz.bare.dimension > 2 and ansatz.needs_projection:
        text = "without projection, the levels of this coupling lie about a third too high"
        yield Caution("unprojected", text)
    if falling := [name for name, level in levels.items() if falls(level)]:
        text = f"the lightest {', '.join(falling)} still falls with the basis: see `csva converge`"
        yield Caution("basis_error", text, falling)
