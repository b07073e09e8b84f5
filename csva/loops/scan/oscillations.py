"""Spectra at the points of a scan: glueballs, mesons, and the strings that wrap a compact axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from jax import Array

from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.modes import Forms, Sector
from csva.results.point import Spectrum
from csva.scan import validity
from csva.theory.channels import Channel


def spectrum_of(
    sector: Sector, forms: Forms | None, channels: Sequence[Channel], what: str
) -> tuple[Spectrum, list[str]]:
    """The frequencies by channel, and warnings. There are no forms at λ = ∞."""
    found = {channel.name: sector.frequencies(forms, channel) for channel in channels}
    spectrum = {name: modes for name, (modes, _) in found.items()}
    if forms is None:
        return spectrum, [f"every {what} frequency is infinite at λ = ∞"]
    unstable = [name for name, (_, stable) in found.items() if not stable]
    return spectrum, validity.frequencies(spectrum, unstable, what)


@dataclass(frozen=True)
class Winding:
    """The loops that go once round one axis. Where their lowest mode is zero, the centre breaks."""

    sector: Sector
    base_curvature: Reals

    def string_energy(self, state: Array, weights: Reals, kinetic: float) -> float:
        """The lowest ω, or -|ω| where it is imaginary."""
        forms = self.sector.loop_forms(state, weights, kinetic)
        square = float(np.min(forms.squared_frequencies()))
        return float(np.sign(square) * np.sqrt(abs(square)))

    def stiffness(self, state: Array, weights: Reals) -> float:
        """The lowest eigenvalue of the curvature, relative to that at λ = ∞."""
        curvature = self.sector.loop_forms(state, weights, 0).curvature
        return float(scipy.linalg.eigvalsh(curvature, self.base_curvature)[0])
