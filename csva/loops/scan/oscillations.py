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
from csva.loops.scan.estimates import TruncationEstimate
from csva.loops.scan.level_errors import OmittedBand, level_errors
from csva.loops.spectrum.modes import Forms, Matrix, Sector, roots
from csva.results.point import Spectrum
from csva.results.quantity import level_key
from csva.scan import validity
from csva.theory.channels import Channel
from csva.theory.theories import Role, Theory

_FLAT_RATIO = 0.025
"""The ratio of the contributions of successive combinations of generators, if the next is flat."""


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
    """The channel's lightest level, and those among the lowest `count` of its sign under C."""
    alike = [spectrum[c.name] for c in among if c.conjugation == channel.conjugation]
    levels = spectrum[channel.name]
    highest = np.nanmax(np.sort(np.concatenate(alike))[:count], initial=0)
    return range(min(max(int((levels <= highest).sum()), 1), len(levels)))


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
    drops_flat: bool = False
    """Whether such combinations are left out beforehand, each with one of the highest levels."""

    def _columns(self, channel: Channel) -> Matrix:
        """The combinations of generators that make the channel's levels."""
        columns = self.sector.columns(channel)
        if not (self.drops_flat and self.forms and columns.size):
            return columns
        resolved = self.forms.without_flat(columns)
        return columns if resolved.shape == columns.shape else resolved

    def _errors(
        self, forms: Forms, channel: Channel, levels: Reals, estimate: TruncationEstimate
    ) -> Reals:
        """The error of each level, from how it moves as the channel's generators are added."""
        columns = self._columns(channel)
        if columns is self.sector.columns(channel):
            parts = self.sector.lower_orders(columns)
        elif len(levels) > 1:  # Higher orders would add only flat directions.
            parts, estimate = [columns[:, 1:]], estimate._replace(ratio=_FLAT_RATIO)
        else:
            return np.full(len(levels), np.nan)
        squares = (forms.within(part).squared_frequencies() for part in parts)
        lower = [roots(part[:: channel.irrep.dimension]) for part in squares]
        errors = level_errors([*lower, levels], estimate)
        if channel.name in self.omitted:
            return np.maximum(errors, self.omitted[channel.name].shifts(levels))
        return errors

    def levels(
        self, channels: Sequence[Channel], estimate: TruncationEstimate, studied: int
    ) -> Levels:
        sector, forms = self.sector, self.forms
        solved = {c.name: sector.frequencies(forms, c, self._columns(c)) for c in channels}
        spectrum = {name: modes for name, (modes, _) in solved.items()}
        errors = {name: np.full(len(modes), np.nan) for name, modes in spectrum.items()}
        if forms is None:
            infinite = f"every {self.what} frequency is infinite at λ = ∞"
            return Levels(
                spectrum, _by_level(errors), {}, [Caution("infinite_frequency", infinite)]
            )
        unstable = [name for name, (_, stable) in solved.items() if not stable]
        warnings = validity.frequencies(spectrum, unstable, self.what)
        spurious = [name for name, modes in spectrum.items() if (modes > self.ceiling).any()]
        kept = {name: np.where(m > self.ceiling, np.nan, m) for name, m in spectrum.items()}
        judged, dropped = {}, []
        for channel in channels:
            name, levels = channel.name, kept[channel.name]
            if len(levels) and (name not in unstable or self.massless):
                errors[name] = self._errors(forms, channel, levels, estimate)
                for k in _judged(channel, channels, spectrum, studied):
                    if levels[k] > 0:
                        judged[level_key(name, k)] = float(errors[name][k] / levels[k])
            count = sector.columns(channel).shape[1] // channel.irrep.dimension
            dropped += [level_key(name, k) for k in range(len(levels), count)]
            gap = np.full(count - len(levels), np.nan)
            kept[name], errors[name] = np.append(levels, gap), np.append(errors[name], gap)
        warnings += doubts.of_artefacts(spurious, self.what) + doubts.of_flat_levels(dropped)
        return Levels(kept, _by_level(errors), judged, warnings)

    def modes(self, channels: Sequence[Channel], spectrum: Spectrum) -> dict[str, Reals]:
        """By channel, the tables of `Point.modes`. A level that is left out has NaN."""
        size, forms = len(self.sector.basis.words), self.forms
        tables = {c.name: np.full((len(spectrum[c.name]), size, 3), np.nan) for c in channels}
        if forms is None or not any(np.isfinite(m).any() for m in spectrum.values()):
            return tables
        by_channel = [self.sector.eigenvectors(forms, c, self._columns(c)) for c in channels]
        vectors = np.hstack(by_channel)
        table = np.stack([vectors.real, vectors.imag, forms.shares(vectors)]).T
        ends = np.cumsum([part.shape[1] for part in by_channel])
        for name, rows in zip(tables, np.split(table, ends[:-1]), strict=True):
            tables[name][: len(rows)] = rows
            tables[name][np.isnan(spectrum[name])] = np.nan
        return tables


@dataclass(frozen=True)
class Winding:
    """The loops that go once round one axis. Where their lowest mode is zero, the centre breaks."""

    sector: Sector
    base_curvature: Reals

    def string_energy(self, forms: Forms, estimate: TruncationEstimate) -> tuple[float, float]:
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
