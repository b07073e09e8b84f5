"""Glueball masses from sampled curvatures: 2κ C δ = ω² G δ in each channel.

The first samples hold every generator. Later ones hold only the two combinations that the first
found lightest, and cost a few times less.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csva.master.coherent import CoherentState
from csva.master.design import Design
from csva.master.statistics import Estimate, Reals, mean_of, pseudovalues
from csva.theory.channels import Channel
from csva_kernels.master import variations

LEVELS, COMBINATIONS = 3, 2
_CUTS = (1e-4, 1e-2)
"""Directions in which the normalised G is smaller than this are left out."""


def orthonormal(G: Reals, cut: float, least: int = LEVELS) -> Reals:
    """Columns that make G the identity, without the directions in which it is nearly singular."""
    scale = 1 / np.sqrt(np.maximum(np.diag(G), 1e-300))
    sizes, vectors = np.linalg.eigh(G * np.outer(scale, scale))
    kept = (sizes > cut) | (np.arange(len(G)) >= len(G) - least)
    return scale[:, None] * vectors[:, kept] / np.sqrt(np.maximum(sizes[kept], 1e-14))


def modes(forms: Reals) -> tuple[Reals, Reals]:
    """The rising eigenvalues of forms[1] against forms[0], and their vectors."""
    columns = orthonormal(forms[0], 1e-9, least=len(forms[0]))
    values, vectors = np.linalg.eigh(columns.T @ forms[1] @ columns)
    return values, columns @ vectors


def _squares(forms: Reals) -> Reals:
    return modes(forms)[0][:LEVELS]


def tamed(samples: list[Reals]) -> Reals:
    """[replica, (G, C), a, b]: the mean, with less weight on samples of very negative curvature.

    On a few configurations in a hundred the probes meet an unstable mode of the smearing, and one
    such sample can make a level of its own. The bound on them recedes as samples accumulate.
    """
    forms = np.array(samples)
    G = forms[:, :, 0].mean(axis=(0, 1))
    columns = orthonormal(G, _CUTS[0], least=1)
    values = np.linalg.eigvalsh(columns.T @ forms[:, :, 1] @ columns)
    scale = np.median(np.einsum("sraa->sra", forms[:, :, 1]) / np.diag(G), axis=(0, 1)).min()
    bound = abs(scale) * (values[..., 0].size / 8) ** 0.5
    weights = bound / np.maximum(-values[..., 0], max(bound, 1e-300))
    return np.einsum("sr,sr...->r...", weights / len(forms), forms)


def _root(squares: Reals, doubt: float = 0) -> tuple[Estimate, bool]:
    """From each replica's pseudovalue, with whether it is clearly above zero."""
    square, error = mean_of(squares)
    error = float(np.hypot(error, doubt))
    value = max(square, 0) ** 0.5
    return Estimate(value, error / (2 * max(value, error**0.5 / 2, 1e-300))), square > 2 * error


class Levels(NamedTuple):
    masses: list[Estimate]
    shifts: list[Estimate]
    """How far each has fallen through the deepest generators."""
    resolved: bool


@dataclass
class ChannelSamples:
    design: Design
    channel: Channel
    padded: int
    """So many generators, for all channels that share a compiled kernel."""
    _whole: list[Reals] = field(default_factory=list)
    _few: list[Reals] = field(default_factory=list)
    _combinations: Reals | None = None

    def _forms(self, state: CoherentState, weights: Reals) -> Reals:
        """[replica, (G, 2κC), a, b]."""
        ensemble, n, wide = state.ensemble, len(weights), self.design.is_wide(self.channel)
        sampling = ensemble.sampling
        padded = np.pad(weights, ((0, self.padded - n), (0, 0), (0, 0))).astype(sampling.dtype)
        generators = variations.Generators(padded, self.channel.conjugation < 0, n)
        own = (ensemble.links, state.weights(), sampling.seeds(len(ensemble)))
        fixed = (self.design.spectral_model(wide), sampling.batch)
        forms = sampling.workers.map(variations.curvature, fixed, own, (generators, state.ratio))
        forms[:, 1] *= 2 * (self.design.theory.kinetic_coefficient * state.coupling) ** 2
        return forms[..., :n, :n]

    def sample_whole(self, state: CoherentState) -> None:
        self._whole.append(self._forms(state, self.design.generators(self.channel).weights))

    def sample_few(self, state: CoherentState) -> None:
        if self._combinations is None:
            mean, columns = tamed(self._whole).mean(axis=0), self._space()
            self._combinations = columns @ modes(columns.T @ mean @ columns)[1][:, :COMBINATIONS]
        weights = self.design.generators(self.channel).weights
        self._few.append(self._forms(state, np.tensordot(self._combinations.T, weights, 1)))

    def _columns(self, deepest: bool, cut: float) -> Reals:
        depths = self.design.generators(self.channel).depths
        chosen = deepest | (depths < depths.max()) | (np.arange(len(depths)) < LEVELS)
        G = tamed(self._whole).mean(axis=0)[0]
        return np.eye(len(G))[:, chosen] @ orthonormal(G[np.ix_(chosen, chosen)], cut)

    def _squares_in(self, columns: Reals) -> tuple[Reals, Reals]:
        """Pseudovalues of ω² [replica, level] from the whole samples, and the plain ω²."""
        forms = columns.T @ tamed(self._whole) @ columns
        return pseudovalues(forms, _squares), _squares(forms.mean(axis=0))

    def _space(self) -> Reals:
        """The largest in which noise has made no spurious level.

        One shows itself by an error well above that in a smaller space.
        """
        fine, coarse = _CUTS
        spaces = [self._columns(*how) for how in ((True, fine), (True, coarse), (False, coarse))]
        errors = [mean_of(self._squares_in(space)[0][:, 0]).error for space in spaces]
        return next(s for k, s in enumerate(spaces) if errors[k] <= 1.5 * min(errors[k:]))

    def levels(self) -> Levels:
        whole, plain = self._squares_in(self._space())
        squares, doubts = whole.copy(), np.zeros(LEVELS)
        if self._few:
            # Noise lowers a minimum in the samples that chose it, and on average raises it as
            # much in others. The actual rise scatters by about half of that.
            bias = (whole.mean(axis=0) - plain)[:COMBINATIONS]
            later = pseudovalues(tamed(self._few), _squares) - bias
            share = len(self._few) / (len(self._few) + len(self._whole))
            squares[:, :COMBINATIONS] += share * (later - whole[:, :COMBINATIONS])
            doubts[:COMBINATIONS] = share * bias / 2
        roots = [_root(*pair) for pair in zip(squares.T, doubts, strict=True)]
        masses = sorted(mass for mass, _ in roots)
        shifts = []
        for before, now in zip(
            self._squares_in(self._columns(False, _CUTS[0]))[0].T, whole.T, strict=True
        ):
            total = max(_root(before)[0].value + _root(now)[0].value, 1e-9)
            shifts.append(mean_of((before - now) / total))
        return Levels(masses, shifts, roots[0][1] and masses[0].value > 0)


def channel_samples(design: Design, channels: list[Channel]) -> list[ChannelSamples]:
    def most(wide: bool) -> int:
        return max(len(design.generators(c)) for c in channels if design.is_wide(c) == wide)

    return [ChannelSamples(design, c, most(design.is_wide(c))) for c in channels]
