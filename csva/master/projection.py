"""Projection in imaginary time, which takes the basis's error out of the lightest levels and σ.

The matrices diffuse in stretches of `scales.projection_time`. Each stretch carries the lightest
combination of every channel as a tangent, in which heavier states die away. The energy is read
from the tangent's overlap with LW, so the time step's error falls only on that small correction.
"""

from dataclasses import replace

import numpy as np

from csva import budget
from csva.master import scales
from csva.master.coherent import CoherentState
from csva.master.levels import SpectrumSamples, trials_of
from csva.master.sectors import Links
from csva.master.statistics import Reals
from csva.master.strings import LineSamples
from csva.theory.channels import Channel
from csva_kernels.master import diffusion, responses
from csva_kernels.master.petals import Model

NOISES = 16
"""For each stretch. More would leave the configurations too few, for σ above all."""


def pruned(model: Model, weights: Reals) -> tuple[Model, Reals]:
    """Without the petals that these generators do not use."""
    n, used = len(model.petals), np.abs(weights).sum(axis=(0, 1, 2))
    kept = np.flatnonzero(used[:n] + used[n:-1])
    listed = [*kept, *(kept + n), 2 * n]
    petals = tuple(model.petals[k] for k in kept)
    return replace(model, petals=petals), weights[..., listed, :][..., listed]


class Projection:
    """It leaves the state's own ensemble alone, which only hybrid Monte Carlo samples exactly."""

    def __init__(
        self, state: CoherentState, spectrum: SpectrumSamples, lines: LineSamples | None
    ) -> None:
        self._state, self._spectrum, self._lines = state, spectrum, lines
        self._links = links = state.ensemble.links
        none = np.zeros((len(links), len(spectrum.channels), *links.shape[1:]), links.dtype)
        self._fields = self._measure(links, none, False)

    def _responses(
        self, group: list[Channel], links: Links, tangents: Links, noises: int
    ) -> responses.Responses:
        state, sampling = self._state, self._state.ensemble.sampling
        model, weights = pruned(
            state.design.spectral_model(group[0]), self._spectrum.lightest(group)
        )
        trials = trials_of(state, group, weights, len(group))
        fixed = (state.design.model(), model, sampling.batch)
        own = (links, state.weights(), sampling.seeds(len(links)), tangents)
        return sampling.workers.map(responses.responses, fixed, own, (trials, noises))

    def _measure(self, links: Links, tangents: Links, kept: bool) -> Links:
        """Returns the fields from which the next tangents start, group after group."""
        fields, first, noises = np.empty_like(tangents), 0, NOISES if kept else 1
        for group in self._spectrum.groups:
            own = slice(first, first := first + len(group))
            found, fields[:, own] = self._responses(group, links, tangents[:, own], noises)
            for k, channel in enumerate(group * kept):
                samples = self._spectrum.channels[channel].projected
                samples.append(found[:, k] * np.array([1, self._state.unit, 1]))
        return fields

    def advance(self) -> Links:
        """One stretch. Returns the configurations on which it was measured."""
        budget.check_time()
        state, sampling = self._state, self._state.ensemble.sampling
        model = state.design.model()
        steps = scales.diffusion_steps(model.dimension, state.coupling)
        time = scales.projection_time(model.dimension, state.coupling) / steps
        own = (self._links, state.weights(), sampling.seeds(len(self._links)), self._fields)
        shared = (time * state.unit / model.size, steps)
        found = sampling.workers.map(diffusion.diffused, (model, sampling.batch), own, shared)
        state.ensemble.evaluations += 2 * steps * len(self._links) * (1 + self._fields.shape[1])
        self._links = state.without_flux(found.links, self._links)
        self._fields = self._measure(found.observed, found.tangents, True)
        if self._lines:
            self._lines.sample_loops(sampling, found.observed)
        return found.observed
