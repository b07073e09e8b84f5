"""The scale t₀ of the gradient flow, in squared sites, wherever the box resolves it."""

import math
from dataclasses import dataclass

import numpy as np

from csva.master import constants
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.master.hmc.flow_time import GradientFlow
from csva.master.observables.ground_state import level_share
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.settings import MasterSettings
from csva.results.quantity import Quantity
from csva.scan.request import Request
from csva.statistics.estimates import Estimate, pseudovalues

FLOW_SCALE = Quantity(
    "flow_scale", "the gradient flow's time t₀, in squared sites", symbol="t_0", label="t₀ / a²"
)
_INTEGRATION = 0.003
"""What the flow's steps and the interpolation between them leave in t₀, in squared sites."""


@dataclass(frozen=True)
class FlowScale(Observable):
    flow: GradientFlow

    def train(self, draw: Draw, earlier: Series) -> bool:
        """Whether this draw is measured. So few are that the flow costs about a step a draw."""
        metadata = draw.metadata
        if metadata.scale.dimension == 4 and metadata.phase.cold_start:
            if draw.number * metadata.thinning < constants.SETTLING_IN_FOUR_DIMENSIONS:
                return False
        return earlier.length % len(self.flow.times) == 0

    def measure(self, training: bool, field: Configuration) -> Readings:
        return {"energies": self.flow.energies(field.links)} if training else {}

    def record(self, training: bool, readings: Readings, draw: Draw) -> Sample:
        return Sample(summed={"flow": np.stack(readings["energies"], 1)} if training else {})

    def reduce(self, series: Series) -> Findings:
        findings, flow = Findings(), self.flow
        if "flow" not in series:
            return findings
        t0 = Estimate(pseudovalues(series.means("flow"), lambda x: np.array(flow.crossing(x))))
        if t0.value <= flow.longest:
            of_psi = 2 * level_share(series)
            # The box lacks the mode of no momentum, which is one of those that are left.
            share = math.hypot(of_psi, 1 / flow.undamped_modes(t0.value))
            findings.estimates[FLOW_SCALE] = t0
            findings.add_bias(FLOW_SCALE, math.hypot(share * t0.value, _INTEGRATION))
        return findings


def observables_wanted(metadata: Metadata, request: Request[MasterSettings]) -> list[Observable]:
    """The flow's scale, unless the lattice is one plaquette, which has no length."""
    ansatz = metadata.ansatz
    if ansatz.theory.one_plaquette:
        return []
    guess = max(ansatz.scale.flow_time, constants.ROUGH_T0)
    return [FlowScale(GradientFlow(ansatz.bare, constants.T0_TOLERANCE * guess))]
