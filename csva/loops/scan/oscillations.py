"""Spectra at the points of a scan: glueballs, mesons, and the strings that wrap a compact axis."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from csva.cautions import Caution, code_of, quantities_of
from csva.loops.flow.landscape import Reals
from csva.loops.scan import doubts
from csva.loops.scan.estimates import Estimate
from csva.loops.scan.level_errors import OmittedBand, level_errors
from csva.loops.spectrum.modes import Forms, Sector, roots
from csva.results.point import Spectrum
from csva.results.quantity import level_key
from csva.scan import validity
from csva.theory.channels import Channel
from csva.theory.theories import Role, Theory


class Levels(NamedTuple):
    spectrum: Spectrum
    errors: dict[str, float]
    """Of every level, by its key within the family."""
    judged: dict[str, float]
    """The share by which each channel's lightest level is off, and any studied one."""
    warnings: list[str]

    def renamed(self, name: Callable[[str], str]) -> "Levels":
        """With each channel's errors and warnings under the name that a point gives it."""

        def key(level: str) -> str:
            channel, bracket, rest = level.partition("[")
            return name(channel) + bracket + rest

        return Levels(
            self.spectrum,
            {key(level): error for level, error in self.errors.items()},
            {key(level): share for level, share in self.judged.items()},
            [
                Caution(code_of(w), w, map(key, quantities_of(w) or self.spectrum))
                for w in self.warnings
            ],
        )


def link_energy(theory: Theory, weights: Reals, coupling: float) -> float:
    """The most that one link of flux can cost: its field, and turning over the loops on it.

    `weights` are those of the gauge energy at this coupling.
    """
    potential = np.abs(weights[[term.role == Role.POTENTIAL for term in theory.gauge_energy]]).sum()
    return theory.kinetic_coefficient * coupling + 2 * potential / theory.lattice.dimension


def _judged(channel: Channel, among: Sequence[Channel], spectrum: Spectrum, count: int) -> range:
    """Its lightest level, and those that are among the lowest so many of its sign under C."""
    alike = [spectrum[c.name] for c in among if c.conjugation == channel.conjugation]
    own, top = spectrum[channel.name], np.nanmax(np.sort(np.concatenate(alike))[:count], initial=0)
    return range(min(max(int((own <= top).sum()), 1), len(own)))


def _by_level(errors: Spectrum) -> dict[str, float]:
    return {
        level_key(name, k): error
        for name, levels in errors.items()
        for k, error in enumerate(levels.tolist())
    }


@dataclass(frozen=True)
class Oscillations:
    """One family of levels at one point. There are no forms at λ = ∞."""

    what: str
    sector: Sector
    forms: Forms | None
    ceiling: float
    """No state that these generators make lies higher. Where a combination of them hardly moves
    the state, its frequency is a ratio of two truncation errors, and can have any size."""
    omitted: Mapping[str, OmittedBand] = field(default_factory=dict)
    """By channel, where states that the generators cannot make lie among its levels."""
    massless: bool = False
    """Whether a symmetry makes one frequency zero, which rounding may show as an instability."""

    def levels(self, channels: Sequence[Channel], estimate: Estimate, studied: int) -> Levels:
        sector, forms = self.sector, self.forms
        found = {channel.name: sector.frequencies(forms, channel) for channel in channels}
        spectrum = {name: modes for name, (modes, _) in found.items()}
        errors = {name: np.full(len(modes), np.nan) for name, modes in spectrum.items()}
        if forms is None:
            infinite = f"every {self.what} frequency is infinite at λ = ∞"
            return Levels(
                spectrum, _by_level(errors), {}, [Caution("infinite_frequency", infinite)]
            )
        unstable = [name for name, (_, stable) in found.items() if not stable]
        warnings = validity.frequencies(spectrum, unstable, self.what)
        spurious = [name for name, modes in spectrum.items() if (modes > self.ceiling).any()]
        kept = {name: np.where(m > self.ceiling, np.nan, m) for name, m in spectrum.items()}
        judged = {}
        for channel in channels:
            name, levels = channel.name, kept[channel.name]
            if not len(levels) or (name in unstable and not self.massless):
                continue
            lower = sector.lower_orders(sector.columns(channel))
            squares = (forms.within(part).squared_frequencies() for part in lower)
            by_order = [roots(each[:: channel.irrep.dimension]) for each in squares]
            errors[name] = level_errors([*by_order, levels], estimate)
            if name in self.omitted:
                errors[name] = np.maximum(errors[name], self.omitted[name].shifts(levels))
            for k in _judged(channel, channels, spectrum, studied):
                if levels[k] > 0:
                    judged[level_key(name, k)] = float(errors[name][k] / levels[k])
        warnings += doubts.of_artefacts(spurious, self.what)
        return Levels(kept, _by_level(errors), judged, warnings)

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

    def string_energy(self, forms: Forms, estimate: Estimate) -> tuple[float, float]:
        """The lowest ω, or -|ω| where it is imaginary, and its error."""
        squares = [forms.within(part).squared_frequencies() for part in self._orders]
        square, errors = np.min(squares[-1]), level_errors(list(map(roots, squares)), estimate)
        return float(np.sign(square) * np.sqrt(abs(square))), float(errors[0])

    def stiffness(self, forms: Forms) -> tuple[float, float]:
        """The lowest eigenvalue of the curvature, relative to that at λ = ∞, and its error.

        All loops are equally stiff at λ = ∞, so each order adds about as much as the last did.
        """
        curvatures = forms.curvature, self.base_curvature
        *lower, lowest = (
            float(scipy.linalg.eigvalsh(*(part.T @ form @ part for form in curvatures))[0])
            for part in self._orders[-2:]
        )
        return lowest, abs(lowest - lower[0]) if lower else math.nan

    @cached_property
    def _orders(self) -> list[Reals]:
        """The loops up to each of their last few orders, as columns."""
        every = np.eye(len(self.base_curvature), dtype=self.base_curvature.dtype)
        return [*self.sector.lower_orders(every), every]
