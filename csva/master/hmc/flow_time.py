"""Measuring the scale t₀: the gradient flow's time at which t² tr F†F/K has a set value."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jax import Array

from csva.master import constants
from csva.master.hmc.links import Links
from csva.master.lattice import scales
from csva.statistics.estimates import Reals
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.gradient_flow import flowed
from csva_kernels.tape.replicas import ReplicaArray, Replicas, download


@dataclass(frozen=True)
class GradientFlow:
    model: TwistedModel
    reach: float
    """The flow time up to which t₀ is sought, as far as the box resolves it."""

    @property
    def resolved_time(self) -> float:
        return scales.resolved_time(self.model.dimension, self.model.size)

    @cached_property
    def times(self) -> Reals:
        """The time after each step. They always get past the transition's t₀."""
        step = constants.FLOW_STEP / self.model.dimension
        end = max(min(self.reach, self.resolved_time), 1.5 * constants.ROUGH_T0)
        return step * np.arange(1, math.ceil(end / step) + 1, dtype=np.float64)

    @property
    def longest(self) -> float:
        """The largest t₀ that this flow measures."""
        return min(float(self.times[-1]), self.resolved_time)

    def undamped_modes(self, time: float) -> float:
        """About how many of the matrices' momenta are left at this flow time."""
        return constants.RESOLVED_MODES * (self.resolved_time / time) ** (self.model.dimension / 2)

    def energies(self, links: Array) -> list[Array]:
        """tr F†F/K of one replica, at each of the `times`."""
        # Without its action, so that all the actions share one compiled kernel.
        site, energies = TwistedModel(self.model.size, self.model.flux, ()), []
        for _ in self.times:
            links, energy = flowed(site, float(self.times[0]), links)
            energies.append(energy)
        return energies

    def crossing(self, energies: Reals) -> float:
        """t₀ from the mean `energies`. Beyond the last time, t² tr F†F is taken to grow as t."""
        logs = np.log(np.maximum.accumulate(np.maximum(self.times**2 * energies, 1e-30)))
        reference = math.log(constants.FLOW_REFERENCE)
        beyond = max(reference - logs[-1], 0)
        return math.exp(np.interp(reference, logs, np.log(self.times)) + beyond)

    def measured(self, workers: Replicas, configurations: Iterable[Links | ReplicaArray]) -> float:
        """t₀ from all the replicas of all these configurations."""
        energies = [download(workers.apply(self.energies, links)) for links in configurations]
        return self.crossing(np.mean(energies, axis=(0, 2)))

    def revised(self, guess: float, measured: float) -> float:
        """The measured t₀, or the guess where the flow has found no length that excludes it."""
        if min(measured, self.longest) < constants.ROUGH_T0:
            return guess
        return measured if measured <= self.longest else max(guess, self.longest)
