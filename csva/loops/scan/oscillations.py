"""Spectra at the points of a scan: glueballs, mesons, and the strings that wrap a compact axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from jax import Array

from csva.cautions import Caution
from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Reals
from csva.loops.scan import doubts
from csva.loops.scan.estimates import Estimate
from csva.loops.spectrum.modes import Forms, Sector
from csva.results.point import Spectrum, level_key
from csva.scan import validity
from csva.theory.channels import Channel
from csva.theory.theories import Role


class Levels(NamedTuple):
    spectrum: Spectrum
    errors: dict[str, float]
    """The estimated share by which each channel's lightest level is off, and any studied one."""
    warnings: list[str]


def link_energy(model: Model, coupling: float) -> float:
    """The most that one link of flux can cost: its field, and turning over the loops on it."""
    theory = model.theory
    potential = np.abs(model.gauge.weights({Role.POTENTIAL: 1 / coupling})).sum()
    return theory.kinetic_coefficient * coupling + 2 * potential / theory.lattice.dimension


def _judged(channel: Channel, among: Sequence[Channel], spectrum: Spectrum, count: int) -> range:
    """Its lightest level, and those that are among the lowest so many of its sign under C."""
    alike = [spectrum[c.name] for c in among if c.conjugation == channel.conjugation]
    own, top = spectrum[channel.name], np.nanmax(np.sort(np.concatenate(alike))[:count], initial=0)
    return range(min(max(int((own <= top).sum()), 1), len(own)))


@dataclass(frozen=True)
class Oscillations:
    """One family of levels at one point. There are no forms at λ = ∞."""

    what: str
    sector: Sector
    forms: Forms | None
    ceiling: float
    """No state that these generators make lies higher. Where a combination of them hardly moves
    the state, its frequency is a ratio of two truncation errors, and can have any size."""

    def levels(self, channels: Sequence[Channel], estimate: Estimate, studied: int) -> Levels:
        sector, forms = self.sector, self.forms
        found = {channel.name: sector.frequencies(forms, channel) for channel in channels}
        spectrum = {name: modes for name, (modes, _) in found.items()}
        if forms is None:
            infinite = f"every {self.what} frequency is infinite at λ = ∞"
            return Levels(spectrum, {}, [Caution("infinite_frequency", infinite)])
        unstable = [name for name, (_, stable) in found.items() if not stable]
        warnings = validity.frequencies(spectrum, unstable, self.what)
        spurious = [name for name, modes in spectrum.items() if (modes > self.ceiling).any()]
        errors = {
            level_key(c.name, k): estimate.of_mass(
                sector.lowest_squares(forms, sector.columns(c), k * c.irrep.dimension)
            )
            for c in channels
            for k in _judged(c, channels, spectrum, studied)
        }
        return Levels(
            {name: np.where(m > self.ceiling, np.nan, m) for name, m in spectrum.items()},
            errors,
            warnings + doubts.of_artefacts(spurious, self.what),
        )

    def modes(self, channels: Sequence[Channel], spectrum: Spectrum) -> dict[str, Reals]:
        """As `Point.modes` has them. A level that is left out has NaN."""
        size = len(self.sector.basis.words)
        found = {c.name: np.full((len(spectrum[c.name]), size, 3), np.nan) for c in channels}
        if self.forms is None or not any(np.isfinite(m).any() for m in spectrum.values()):
            return found
        vectors = np.hstack([self.sector.eigenvectors(self.forms, c) for c in channels])
        table = np.stack([vectors.real, vectors.imag, self.forms.shares(vectors)]).T
        ends = np.cumsum([len(modes) for modes in found.values()])
        for name, own in zip(found, np.split(table, ends[:-1]), strict=True):
            found[name] = np.where(np.isfinite(spectrum[name])[:, None, None], own, np.nan)
        return found


@dataclass(frozen=True)
class Winding:
    """The loops that go once round one axis. Where their lowest mode is zero, the centre breaks."""

    sector: Sector
    base_curvature: Reals

    def string_energy(
        self, state: Array, weights: Reals, kinetic: float, estimate: Estimate
    ) -> tuple[float, float]:
        """The lowest ω, or -|ω| where it is imaginary, and the share by which it is off."""
        forms = self.sector.loop_forms(state, weights, kinetic)
        square = float(np.min(forms.squared_frequencies()))
        error = estimate.of_mass(self.sector.lowest_squares(forms, np.eye(len(forms.metric))))
        return float(np.sign(square) * np.sqrt(abs(square))), error

    def stiffness(self, state: Array, weights: Reals) -> float:
        """The lowest eigenvalue of the curvature, relative to that at λ = ∞."""
        curvature = self.sector.loop_forms(state, weights, 0).curvature
        return float(scipy.linalg.eigvalsh(curvature, self.base_curvature)[0])
