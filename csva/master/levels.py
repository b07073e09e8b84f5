"""Glueball masses from sampled moments: (M G⁻¹ M + D) δ = ω² G δ in each channel.

The first samples hold every generator. Later ones hold only the combination that the first found
lightest in each channel, and cost several times less. `csva.master.projection` can then take out
of that combination what the basis has left in it of heavier states.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csva.master.coherent import CoherentState
from csva.master.model.design import Design
from csva.master.statistics import Estimate, Reals, mean_of, pseudovalues
from csva.theory.channels import Channel
from csva_kernels.master import moments
from csva_kernels.master.ansatz import Model, Trials

LEVELS = 3
WHOLE_NOISES, FEW_NOISES = 2, 5
"""For M. With more, the noise of D and of the configurations would be the larger."""
_CUT = 1e-4
"""Directions in which the normalised G is smaller than this are left out."""
_RIDGE = 1e-3
"""Keeps large coefficients, which fit the noise, out of the lightest combination."""


def orthonormal(G: Reals, cut: float, least: int = LEVELS) -> Reals:
    """Columns that make G the identity, without the directions in which it is nearly singular."""
    scale = 1 / np.sqrt(np.maximum(np.diag(G), 1e-300))
    sizes, vectors = np.linalg.eigh(G * np.outer(scale, scale))
    kept = (sizes > cut) | (np.arange(len(G)) >= len(G) - least)
    return scale[:, None] * vectors[:, kept] / np.sqrt(np.maximum(sizes[kept], 1e-14))


def modes(forms: Reals) -> tuple[Reals, Reals]:
    """The rising ω² and their vectors, from (G, M, D)."""
    columns = orthonormal(forms[0], 1e-9, least=len(forms[0]))
    _, M, D = columns.T @ forms @ columns
    values, vectors = np.linalg.eigh(M @ M + D)
    return values, columns @ vectors


def _squares(forms: Reals) -> Reals:
    return modes(forms)[0][:LEVELS]


def _projected(forms: Reals) -> Reals:
    """(ω², and how far ω has fallen in all and in the second half), from G, M, D and responses."""
    G, M, D = forms[:3]
    half, whole = forms[4::2] / forms[3::2]
    return np.array([max(whole, 0) ** 2 + D / G, M / G - whole, half - whole])


def _root(squares: Reals, doubt: float = 0) -> tuple[Estimate, bool]:
    """From each replica's pseudovalue, with whether it is clearly above zero."""
    square, error = mean_of(squares)
    error = float(np.hypot(error, doubt))
    value = max(square, 0) ** 0.5
    return Estimate(value, error / (2 * max(value, error**0.5 / 2, 1e-300))), square > 2 * error


def rising(masses: list[Estimate]) -> list[Estimate]:
    """An excited level that noise has put below the one before it is raised, and doubted as much.

    Sorting would let it pass for the lightest, which is measured far better.
    """
    floors = np.maximum.accumulate([mass.value for mass in masses]).tolist()
    return [
        Estimate(floor, float(np.hypot(error, floor - value)))
        for (value, error), floor in zip(masses, floors, strict=True)
    ]


class Levels(NamedTuple):
    masses: list[Estimate]
    shifts: list[Estimate]
    """How far each has fallen from the core of the basis (`Generators.core`), or by projection."""
    resolved: bool
    spread: float
    """The relative scatter of the lightest combination's G from sample to sample."""
    late: Estimate | None = None
    """How far the second half of the projection has lowered the lightest."""


@dataclass
class ChannelSamples:
    design: Design
    channel: Channel
    whole: list[Reals] = field(default_factory=list)
    """[replica, (G, M, D), a, b] for each sample."""
    few: list[Reals] = field(default_factory=list)
    """The same for the lightest combination alone."""
    projected: list[Reals] = field(default_factory=list)
    """[replica, (half way, at the end), overlap] for each stretch: see `Responses`."""

    def _columns(self, every: bool) -> Reals:
        core = self.design.generators(self.channel).core
        chosen = every | core | (np.arange(len(core)) < LEVELS)
        G = np.mean(self.whole, axis=(0, 1))[0]
        return np.eye(len(G))[:, chosen] @ orthonormal(G[np.ix_(chosen, chosen)], _CUT)

    def _forms(self, columns: Reals) -> Reals:
        return columns.T @ np.mean(self.whole, axis=0) @ columns

    @cached_property
    def lightest(self) -> Reals:
        """Its coefficients, from the whole samples, which must all have been taken."""
        columns, M = self._columns(True), np.mean(self.whole, axis=(0, 1))[1]
        forms = self._forms(columns).mean(axis=0)
        forms[1] += _RIDGE * (columns.T * np.abs(np.diag(M))) @ columns
        return columns @ modes(forms)[1][:, 0]

    def _later_squares(self, plain: float) -> Reals:
        """Pseudovalues of the lightest ω², by how far it has moved since the whole samples."""
        early = _squares(self._forms(self.lightest[:, None]).mean(axis=0))[0]
        return plain - early + pseudovalues(np.mean(self.few, axis=0), _squares)[:, 0]

    def _projected_squares(self) -> Reals:
        """Only the later samples of M are free of the noise that chose the combination."""
        own = np.mean(self.few, axis=0)[..., 0, 0]
        responses = np.mean(self.projected, axis=0)[..., :2].reshape(len(own), -1)
        return pseudovalues(np.hstack([own, responses]), _projected)

    def levels(self) -> Levels:
        forms = self._forms(self._columns(True))
        whole, plain = pseudovalues(forms, _squares), _squares(forms.mean(axis=0))
        # The jackknife's correction is itself uncertain, by about half.
        squares, bias = whole.copy(), whole.mean(axis=0) - plain
        doubts = bias / 2
        if self.few:
            # Noise lowers a minimum in the samples that chose it, and raises it as much in others.
            # That rise scatters by its whole size.
            doubts[0] = bias[0]
            share = len(self.few) / (len(self.few) + len(self.whole))
            squares[:, 0] += share * (self._later_squares(plain[0]) - bias[0] - whole[:, 0])
        shifts, late = [], None
        shallow = pseudovalues(self._forms(self._columns(False)), _squares)
        for before, now in zip(shallow.T, whole.T, strict=True):
            total = max(_root(before)[0].value + _root(now)[0].value, 1e-9)
            shifts.append(mean_of((before - now) / total))
        norms = np.array(self.few)[:, :, 0] if self.few else np.ones(1)
        if self.projected:
            squares[:, 0], drops, late_drops = self._projected_squares().T
            doubts[0], shifts[0], late = 0, mean_of(drops), mean_of(late_drops)
            norms = np.array(self.projected)[:, :, 1, 2]
        roots = [_root(*pair) for pair in zip(squares.T, doubts, strict=True)]
        masses = rising([mass for mass, _ in roots])
        resolved = roots[0][1] and masses[0].value > 0
        return Levels(masses, shifts, resolved, float(norms.std() / norms.mean()), late)


def trials_of(state: CoherentState, channels: list[Channel], weights: Reals, size: int) -> Trials:
    """Padded to this size, with a channel for each generator."""
    padding = (0, size - len(weights))
    return Trials(
        np.pad(weights, [padding] + 3 * [(0, 0)]).astype(state.ensemble.sampling.dtype),
        np.pad([channel.conjugation < 0 for channel in channels], padding),
        len(weights),
    )


def sampled_forms(
    state: CoherentState, model: Model, trials: Trials, noises: int = WHOLE_NOISES
) -> Reals:
    """[replica, (G, M, D), a, b] in units of the energy."""
    ensemble, sampling, used = state.ensemble, state.ensemble.sampling, int(trials.used)
    own = (ensemble.links, state.weights(), sampling.seeds(len(ensemble)))
    forms = sampling.workers.map(
        moments.moments, (model, sampling.batch), own, (trials, state.ratio, noises)
    )
    return state.unit ** np.arange(3)[:, None, None] * forms[..., :used, :used]


class SpectrumSamples:
    def __init__(self, design: Design, channels: list[Channel]) -> None:
        self.design, self.channels = design, {c: ChannelSamples(design, c) for c in channels}
        self.groups = design.grouped(channels)

    def _moments(
        self, state: CoherentState, channels: list[Channel], weights: Reals, noises: int
    ) -> Reals:
        """With a channel for each generator."""
        # One shape for all the calls of a group compiles once.
        group = next(group for group in self.groups if channels[0] in group)
        size = max(len(group), *(len(self.design.generators(c)) for c in group))
        trials = trials_of(state, channels, weights, size)
        return sampled_forms(state, self.design.spectral_model(channels[0]), trials, noises)

    def lightest(self, group: list[Channel]) -> Reals:
        """[channel, part, i, j]."""
        generators = self.design.generators
        return np.array(
            [np.tensordot(self.channels[c].lightest, generators(c).parts, 1) for c in group]
        )

    def sample_whole(self, state: CoherentState) -> None:
        for channel, own in self.channels.items():
            weights = self.design.generators(channel).parts
            own.whole.append(self._moments(state, [channel] * len(weights), weights, WHOLE_NOISES))

    def sample_few(self, state: CoherentState) -> None:
        for group in self.groups:
            forms = self._moments(state, group, self.lightest(group), FEW_NOISES)
            for k, channel in enumerate(group):
                self.channels[channel].few.append(forms[..., k : k + 1, k : k + 1])

    def levels(self) -> dict[str, Levels]:
        return {channel.name: own.levels() for channel, own in self.channels.items()}
