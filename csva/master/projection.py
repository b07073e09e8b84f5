"""Projection in imaginary time, which takes the basis's error out of the lightest levels and σ.

The matrices diffuse in stretches of `scales.projection_time`. Each stretch carries the lightest
combination of every channel as a tangent, in which heavier states die away. The energy is read
from the tangent's overlap with LW, so the time step's error falls only on that small correction.
"""

from dataclasses import replace

import numpy as np

from csva import budget
from csva.master.coherent import CoherentState
from csva.master.levels import SpectrumSamples, trials_of
from csva.master.model import scales
from csva.master.sectors import Links
from csva.master.statistics import Reals
from csva.master.strings import LineSamples
from csva.theory.channels import Channel
from csva_kernels.master import diffusion, responses
from csva_kernels.master.ansatz import Model

NOISES = (5, 15)
"""Half way through a stretch, and at its end. More would leave the configurations too few."""


def pruned(model: Model, weights: Reals) -> tuple[Model, Reals]:
    """Without the smeared loops that these generators do not use."""
    n, used = len(model.loops), np.abs(weights).sum(axis=(0, 1, 2))
    kept = np.flatnonzero(used[:n] + used[n:-1])
    listed = [*kept, *(kept + n), 2 * n]
    loops = tuple(model.loops[k] for k in kept)
    return replace(model, loops=loops), weights[..., listed, :][..., listed]


class Projection:
    """It leaves the state's own ensemble alone, which only hybrid Monte Carlo samples exactly."""

    def __init__(
        self, state: CoherentState, spectrum: SpectrumSamples, lines: LineSamples | None
    ) -> None:
        self._state, self._spectrum, self._lines = state, spectrum, lines
        self._links = links = state.ensemble.links
        self._along = responses.ALONG * (-1.0) ** np.arange(len(links))
        none = np.zeros((len(links), len(spectrum.channels), *links.shape[1:]), links.dtype)
        self._fields = self._measure(links, none, 1)[1]

    def _responses(
        self, group: list[Channel], links: Links, tangents: Links, noises: int
    ) -> responses.Responses:
        state, sampling = self._state, self._state.ensemble.sampling
        model = state.design.spectral_model(group[0])
        model, weights = pruned(model, self._spectrum.lightest(group))
        trials = trials_of(state, group, weights, len(group))
        fixed = (state.design.model(), model, sampling.batch)
        own = (links, state.weights(), sampling.seeds(len(links)), tangents, self._along)
        return sampling.workers.map(responses.responses, fixed, own, (trials, noises))

    def _measure(self, links: Links, tangents: Links, noises: int) -> tuple[Reals, Links]:
        """`Responses` of every channel, group after group, in units of the energy."""
        overlaps, fields, first = np.empty((*tangents.shape[:2], 3)), np.empty_like(tangents), 0
        for group in self._spectrum.groups:
            own = slice(first, first := first + len(group))
            found = self._responses(group, links, tangents[:, own], noises)
            overlaps[:, own], fields[:, own] = found
        return overlaps * np.array([1, self._state.unit, 1]), fields

    def _diffuse(self, tangents: Links) -> diffusion.Diffused:
        """For half a stretch."""
        budget.check_time()
        state, sampling = self._state, self._state.ensemble.sampling
        model, count = state.design.model(), len(self._links)
        steps = scales.diffusion_steps(model.dimension, state.coupling)
        time = scales.projection_time(model.dimension, state.coupling)
        own = (self._links, state.weights(), sampling.seeds(count), tangents)
        shared = (time / steps * state.unit / model.size, steps // 2)
        run = sampling.workers.map
        found = diffusion.Diffused(*run(diffusion.diffused, (model, sampling.batch), own, shared))
        state.ensemble.evaluations += steps * count * (1 + tangents.shape[1])
        self._links = np.asarray(found.links)
        return found

    def advance(self) -> Links:
        """One stretch. Returns the configurations on which it ended."""
        before, tangents, overlaps = self._links, self._fields, []
        self._along = -self._along
        for noises in NOISES:
            _, tangents, observed, seen = map(np.asarray, self._diffuse(tangents))
            found, self._fields = self._measure(observed, seen, noises)
            overlaps.append(found)
        self._links = self._state.without_flux(self._links, before)
        for k, channel in enumerate(c for group in self._spectrum.groups for c in group):
            self._spectrum.channels[channel].projected.append(np.stack(overlaps, 2)[:, k])
        if self._lines:
            self._lines.sample_loops(self._state.ensemble.sampling, observed)
        return observed
