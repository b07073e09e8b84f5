"""The static potential from open lines, and the string tension from its slope.

The lowest level at each length is an upper bound for an exact ψ, and of first order in its error.
Projection lowers it towards the truth: two lines at different imaginary times are a Wilson loop.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csva.master.coherent import CoherentState
from csva.master.ensemble import Sampling
from csva.master.levels import orthonormal
from csva.master.model import scales
from csva.master.model.design import Design
from csva.master.sectors import Links
from csva.master.statistics import Estimate, Reals, mean_of, pseudovalues
from csva_kernels.master import lines
from csva_kernels.master.ansatz import Model

TRAINING = 5
"""Steps that shape the flux tube."""
LAGS = 3
"""The longest time between two lines, in units of `scales.projection_time`."""
_CUT = 1e-6
_ROUGH = 0.5
"""A string of higher tension is pinned to the lattice, and has no Lüscher term."""
_FITTED = (1.1, 2.2)
"""The lengths that are fitted, in units of 1/√σ. Longer lines are noisier, and further from
their ground state."""


def longest_line(design: Design, coupling: float) -> int:
    reach = 5 * math.sqrt(scales.glueball_time(design.theory.lattice.dimension, coupling))
    return max(int(min(max(reach, 8), design.twist.box / 2)), 3)


def _lowest(forms: Reals) -> tuple[float, Reals]:
    columns = orthonormal(forms[0], _CUT, least=1)
    values, vectors = np.linalg.eigh(columns.T @ forms[1] @ columns)
    return values[0], columns @ vectors[:, 0]


def _slopes(potentials: Reals, lengths: range, luescher: float) -> Reals:
    """σ in V = V₀ + σR - luescher/R, for each replica."""
    R = np.array(lengths)
    return np.polyfit(R, (potentials[:, R - 1] + luescher / R).T, 1)[0]


class StaticPotential(NamedTuple):
    energies: dict[str, Estimate]
    tension: Estimate
    """Its error includes how far it moves when the shortest fitted line is left out."""
    warnings: tuple[str, ...]
    shift: float | None = None
    """How far projection has lowered the tension."""


def fitted(potentials: Reals, dimension: int, early: Reals | None = None) -> StaticPotential:
    """From each replica's pseudovalues, at the lengths 1, 2, ...

    Projected ones come with the `early` ones from before, which are less noisy and set the range.
    """
    longest, guide = potentials.shape[1], potentials if early is None else early
    tension = _slopes(guide, range(longest // 2, longest + 1), 0).mean()
    unit = 1 / math.sqrt(max(tension, 1e-6))
    last = min(max(round(_FITTED[1] * unit), 6), longest)
    first = max(min(max(round(_FITTED[0] * unit), 3), last - 2), 1)
    luescher = math.pi * (dimension - 1) / 24 * (tension < _ROUGH)
    slopes, before = (_slopes(x, range(first, last + 1), luescher) for x in (potentials, guide))
    moved = mean_of(_slopes(guide, range(first + 1, last + 1), luescher) - before)
    value, error = mean_of(slopes)
    short = f"lines of {longest} sites are too short for the string tension: raise the matrix size"
    return StaticPotential(
        {str(k): mean_of(column) for k, column in enumerate(potentials.T, 1)},
        Estimate(value, math.hypot(error, moved.value)),
        (short,) * (longest < 1.5 * unit),
        None if early is None else float(before.mean() - value),
    )


@dataclass
class LineSamples:
    design: Design
    coupling: float
    longest: int
    _samples: list[Reals] = field(default_factory=list)
    _loops: list[Reals] = field(default_factory=list)
    """[replica, length - 1, lag] for each sample."""
    _earlier: Links | None = None

    @cached_property
    def depths(self) -> tuple[int, ...]:
        return scales.line_depths(
            self.design.theory.lattice.dimension, self.coupling, self.design.twist.box
        )

    @cached_property
    def model(self) -> Model:
        weight = scales.line_weight(self.design.theory.lattice.dimension)
        return replace(self.design.bare, smearing=(weight,) * self.depths[-1])

    @cached_property
    def _mixture(self) -> Reals:
        return np.eye(len(self.depths))[len(self.depths) // 2 - 1]

    def _forms(self, state: CoherentState) -> Reals:
        ensemble, sampling = state.ensemble, state.ensemble.sampling
        fixed = (self.model, self.depths, self.longest, sampling.batch)
        own = (ensemble.links, sampling.seeds(len(ensemble)))
        return sampling.workers.map(lines.line_forms, fixed, own, (self._mixture,))

    def train(self, state: CoherentState, gain: float) -> None:
        """Move the mixture towards the best trial state, for a line of about the fitted length."""
        length = max(min(longest_line(self.design, self.coupling), self.longest) * 2 // 3, 2)
        forms, alpha = self._forms(state)[:, length - 1].mean(axis=0), self._mixture
        best, norm = _lowest(forms)[1], forms[0] @ alpha
        change = best * (alpha @ norm) / (best @ norm) - alpha
        # The trial states are linear in the change, which is trusted while it is the smaller part.
        size = math.sqrt(max(change @ forms[0] @ change, 0) / (alpha @ norm))
        alpha = alpha + gain * change / length / max(size, 1)
        self._mixture = alpha / alpha.sum()

    def sample(self, state: CoherentState) -> None:
        self._samples.append(self._forms(state))

    def sample_loops(self, sampling: Sampling, links: Links) -> None:
        """On the next configurations of a diffusion."""
        if self._earlier is None:
            self._earlier = np.zeros((len(links), LAGS, *links.shape[1:]), links.dtype)
        fixed, own = (self.model, self.depths, self.longest), (links, self._earlier)
        self._earlier, loops = sampling.workers.map(
            lines.wilson_loops, fixed, own, (self._mixture,)
        )
        self._loops.append(loops)

    def _projected(self) -> Reals:
        """From the fall of the loops after the first lag."""
        time = scales.projection_time(self.design.theory.lattice.dimension, self.coupling)
        loops = np.mean(self._loops[LAGS:], axis=0)
        logs = pseudovalues(loops, lambda own: np.log(np.maximum(own, 1e-30)))
        return (logs[..., 1] - logs[..., LAGS]) / (LAGS - 1) / time

    def potential(self) -> StaticPotential:
        theory = self.design.theory

        def energies(forms: Reals) -> Reals:
            lowest = np.array([_lowest(own)[0] for own in forms])
            return theory.kinetic_coefficient * self.coupling * lowest

        d, bounds = theory.lattice.dimension, pseudovalues(np.mean(self._samples, 0), energies)
        return fitted(self._projected(), d, bounds) if self._loops else fitted(bounds, d)
