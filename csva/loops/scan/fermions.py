"""The fermion stage of a scan: from infinite mass downward, in one gauge ground state.

The function minimised is H/(μ + m), with s = μ/(μ + m), so both m = ∞ and m = 0 are finite.
μ = 1 + λ/4 is the scale of the other terms. In the Euclidean theory μ = 1, and the same division
is made by rescaling the fields. Flavours do not act on each other at this order in N.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from csva.cautions import Caution, code_of
from csva.loops.commutators.algebra import FermionAlgebra
from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Line, Reals
from csva.loops.flow.methods import minima
from csva.loops.flow.problem import Position, Problem, Stopped
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape
from csva.loops.observables.enumeration import Kind
from csva.loops.scan import doubts, validity
from csva.loops.scan.estimates import Estimate, FermionEstimator
from csva.loops.scan.oscillations import Levels, Oscillations, link_energy
from csva.loops.scan.reader import WordReader
from csva.loops.spectrum.bands import MovingSector
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Sector
from csva.loops.spectrum.opposite import even_shapes, of_even_paths, pion_channel
from csva.loops.state import LoopState, WordValues
from csva.results.point import Point, Spectrum, channel_key
from csva.scan.request import Request
from csva.theory import paths
from csva.theory.alphabet import STAGGERED
from csva.theory.channels import Channel, pion_of
from csva.theory.theories import Role
from csva_kernels.transfers import download

_MASSLESS = 1e-3
"""Without a mass, a pion whose ω² is within this of zero is taken as massless."""


class MassNotReached(Exception):
    """The flow has not reached the lightest mass. The message says where and why."""


class Flavor(NamedTuple):
    """One flavour's ground state, with the weights of its energy's terms."""

    values: Reals
    weights: Reals
    warnings: list[str]
    estimate: Estimate


class FermionScan:
    def __init__(self, model: Model, request: Request[LoopSettings], resident: Resident) -> None:
        self.model, self.request, self._resident = model, request, resident
        self.where = resident.where
        self.theory, self.stage = model.theory, model.fermion
        self.evaluations = 0
        self._landscape = resident.landscape(model, self.stage)
        self._words = WordReader(model, request.words, fermionic=True)
        self._on_site = -0.5 if self.theory.hamiltonian else -1.0

    @cached_property
    def _plain(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.stage.observables.kind == Kind.BILINEAR)

    @cached_property
    def _closed(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """The bilinears on closed paths, with the column and the sign of each one's loop."""
        words, lattice = self.stage.observables.words, self.theory.lattice
        closed = [i for i in self._plain if paths.is_closed(words.word(i), lattice)]
        loops = [words.word(i)[1:] for i in closed]
        columns, signs = self.stage.places(loops)
        algebra = cast(FermionAlgebra, self.stage.algebra)
        return np.array(closed), columns, signs * np.array([algebra.phase(loop) for loop in loops])

    def _base(self, loops: Reals) -> Reals:
        """Infinitely heavy fermions stay on their sites."""
        base = np.zeros(self.stage.size, loops.dtype)
        base[: len(loops)] = loops
        closed, columns, signs = self._closed
        base[closed] = self._on_site * signs * loops[columns]
        if not self.theory.hamiltonian:
            base[-1] = self._on_site  # The entropy, such that F -> -ln m.
        return base

    def flavors(self, loops: Reals, coupling: float, masses: Sequence[float]) -> Iterator[Flavor]:
        settings, base = self.request.settings, self._base(loops)
        hamiltonian = self.theory.hamiltonian
        if hamiltonian and math.isinf(coupling):  # Nothing can hop.
            for mass in masses:
                yield Flavor(base, self.stage.weights({Role.MASS: mass}), [], Estimate({}, 0))
            return
        others = {Role.HOPPING: 1, Role.KINETIC: coupling if hamiltonian else 0}
        scale = 1 + self.theory.kinetic_coefficient * others[Role.KINETIC]
        slope = {role: weight / scale for role, weight in others.items()} | {Role.MASS: -1}
        roles = ({Role.MASS: 1, Role.ENTROPY: 1}, slope)
        line = Line(*(self.stage.weights(r, settings.matrix_dtype) for r in roles))
        problem = Problem(self._landscape, line, self.where.replicate(base), settings)
        targets = [scale / (scale + mass) for mass in masses]
        reports = minima(problem, targets, Position(0, problem.base))
        arrivals = (progress for progress in reports if progress.arrival is not None)
        try:
            for mass, progress in zip(masses, arrivals, strict=False):
                assert progress.arrival is not None
                s = scale / (scale + mass)
                curvature = problem.gradient_and_curvature(progress.arrival, s)[1]
                scaled = download(progress.arrival)
                estimate = self._estimator(scaled, line.at(s))
                warnings = validity.curvature(curvature, problem.base_curvature, "fermion")
                values = self._unscaled(scaled.copy(), mass)
                bound = 0.5 if hamiltonian else 1 / mass if mass else math.inf
                largest = int(self._plain[np.abs(values[self._plain]).argmax()])
                warnings += validity.magnitude(values, self.stage.observables.words, largest, bound)
                weights = self.stage.weights(others | {Role.MASS: mass, Role.ENTROPY: 1})
                yield Flavor(values, weights, [*progress.warnings, *warnings], estimate)
        except Stopped as stop:
            place = f"λ = {coupling:g}, m = {scale / stop.s - scale if stop.s else math.inf:.4g}"
            raise MassNotReached(f"at {place} in the fermion stage, {stop.reason}") from None
        finally:
            self.evaluations += problem.evaluations

    def _unscaled(self, values: Reals, mass: float) -> Reals:
        if not self.theory.hamiltonian:
            values[self.stage.observables.loops : -1] /= 1 + mass
            values[-1] += math.log1p(mass)
        return values

    def _mirrored(self, flavor: Flavor) -> Flavor:
        """Of the opposite mass: the same state, shifted by one site."""
        words, values = self.stage.observables.words, flavor.values.copy()
        bilinears = np.arange(self.stage.observables.loops, self.stage.observables.live)
        values[bilinears[words.letters[words.starts[bilinears]] & STAGGERED > 0]] *= -1
        weights = np.append(-flavor.weights[0], flavor.weights[1:])
        return flavor._replace(values=values, weights=weights)

    def measure(self, gauge: Point, state: LoopState) -> Iterator[tuple[Point, LoopState]]:
        """A point for each mass, at the coupling of this gauge point."""
        loops = state.gauge.values[0, : self.stage.observables.loops]
        masses, mass2 = self.request.masses, self.request.mass2
        second = None if mass2 is None else next(self.flavors(loops, gauge.coupling, [abs(mass2)]))
        second = self._mirrored(second) if second and self._opposite_masses else second
        for first, mass in zip(self.flavors(loops, gauge.coupling, masses), masses, strict=True):
            flavors = [first, second or first][: self.theory.flavors]
            energies = [f.weights @ f.values[self.stage.energy_columns] for f in flavors]
            on_site = first.values[self.stage.energy_columns[0]]
            spectra, meson_errors, warnings = self._spectra(first, second, gauge)
            named: Spectrum = {}
            pi_squared = None
            for name in self.request.mesons:
                if name == "pi":
                    levels, pi_squared = self._pion(first, gauge.coupling)
                else:
                    levels = self._taste_partner(first, gauge.coupling)
                named |= levels.spectrum
                meson_errors, warnings = meson_errors | levels.errors, warnings + levels.warnings
            if named:
                spectra["mesons"] = named | spectra.get("mesons", {})
            warnings += first.warnings + [
                Caution(code_of(w), f"second flavour: {w}")
                for w in (second.warnings if second else ())
            ]
            advice = doubts.remedy(self.theory, self.model.truncation, fermionic=True)
            warnings += doubts.of_estimates(self._errors(first, second), meson_errors, advice)
            states = np.array([flavor.values for flavor in flavors])
            values = gauge.values | self._words(states)
            point = replace(
                gauge,
                values={text: values[text] for text in self.request.words},
                mass=mass,
                mass2=mass2,
                fermion_energy=float(sum(energies)),
                condensate=float(on_site) * (1 if second else len(flavors)),
                warnings=(*gauge.warnings, *warnings),
                pi_squared=pi_squared,
                **spectra,  # type: ignore[arg-type]
            )
            yield point, replace(state, mass=mass, fermion=WordValues.of(self.stage, states))

    def _errors(self, first: Flavor, second: Flavor | None) -> dict[str, float]:
        """Of each word, in its own flavour. The condensate is one of them."""
        errors = {}
        for text, error in first.estimate.errors.items():
            query = self.request.words[text]
            other = (second or first).estimate.errors[text]
            shared = isinstance(query.word, str)
            errors[text] = max(error, other) if shared else other if query.flavor else error
        return errors

    def _spectra(
        self, first: Flavor, second: Flavor | None, gauge: Point
    ) -> tuple[dict[str, Spectrum], dict[str, float], list[str]]:
        """The fields of a point, the estimated errors and the warnings."""
        channels, coupling = self.request.channels, gauge.coupling
        families = {"mesons": (first, first, channels)} if channels else {}
        if second and channels:
            # Charge conjugation swaps the two flavours, so it labels nothing.
            mixed = list(dict.fromkeys(Channel(channel.irrep, 0) for channel in channels))
            families |= {
                "mesons_hh": (second, second, channels),
                "mesons_fh": (first, second, mixed),
            }
        spectra, warnings = {"modes": dict(gauge.modes)}, []
        errors: dict[str, float] = {}
        for family, (quark, antiquark, wanted) in families.items():
            what = family.replace("mesons", "meson").replace("_", " ")
            opposite = family == "mesons_fh" and self._opposite_masses
            sector = self._even_mesons if opposite else self._mesons
            mesons = self._oscillations(what, sector, quark, antiquark, coupling)
            estimate = max(quark.estimate, antiquark.estimate, key=lambda e: e.ratio)
            spectra[family], own, faults = mesons.levels(wanted, estimate, self.request.studied)
            errors |= {channel_key(family, name): error for name, error in own.items()}
            warnings += faults
            if self.request.modes:
                modes = mesons.modes(wanted, spectra[family])
                spectra["modes"] |= {channel_key(family, name): m for name, m in modes.items()}
        return spectra, errors, warnings

    @cached_property
    def _estimator(self) -> FermionEstimator:
        return FermionEstimator(self.model, self.request.words)

    @property
    def _opposite_masses(self) -> bool:
        return (self.request.mass2 or 0) < 0

    def _oscillations(
        self, what: str, sector: Sector, quark: Flavor, antiquark: Flavor, coupling: float
    ) -> Oscillations:
        opposite = len(paths.steps(sector.basis.words[0])) % 2 == 0
        states = self.where.replicate(np.append(quark.values, antiquark.values))
        weights = np.append(quark.weights, antiquark.weights)
        forms = None if math.isinf(coupling) else sector.meson_forms(states, weights)
        # A quark's energy is at most its mass, and 1 for each axis along which it hops.
        quarks = (
            abs(quark.weights[0]) + abs(antiquark.weights[0]) + 2 * self.theory.lattice.dimension
        )
        ceiling = quarks + max(sector.basis.longest, 1) * link_energy(self.model, coupling)
        return Oscillations(
            what, sector, forms and of_even_paths(forms) if opposite else forms, ceiling
        )

    def _pion(self, quark: Flavor, coupling: float) -> tuple[Levels, float]:
        """With the square of its mass, which rounding makes negative for massless quarks."""
        channel = pion_channel(self.theory.lattice)
        own = self._oscillations("pion", self._even_mesons, quark, self._mirrored(quark), coupling)
        spectrum, errors, warnings = own.levels([channel], quark.estimate, 0)
        masses, square = spectrum[channel.name], math.nan
        if own.forms:
            square = float(own.forms.within(own.sector.columns(channel)).squared_frequencies()[0])
        if not quark.weights[0] and abs(square) < _MASSLESS:
            masses[0], errors, warnings = 0, {}, []
        return Levels({"pi": masses}, {"pi": errors.get(channel.name, 0)}, warnings), square

    def _taste_partner(self, quark: Flavor, coupling: float) -> Levels:
        """`pi_1link`, which lies at the edge of the zone."""
        channel = pion_of(self.theory)[1]
        mesons = self._oscillations("meson", self._edge_mesons, quark, quark, coupling)
        levels = mesons.levels([channel], quark.estimate, 0)
        errors = {"pi_1link": levels.errors.get(channel.name, 0)}
        return Levels({"pi_1link": levels.spectrum[channel.name]}, errors, levels.warnings)

    @cached_property
    def _edge_mesons(self) -> Sector:
        basis = Basis.of(self.stage.shapes, self.theory.lattice)
        return MovingSector(self.stage, basis, pion_of(self.theory)[0])

    def _sector(self, shapes: Sequence[Shape]) -> Sector:
        basis, dtype = Basis.of(shapes, self.theory.lattice), self.request.settings.matrix_dtype
        if self.request.momentum:
            return MovingSector(self.stage, basis, self.request.momentum)
        placed = partial(Sector, self.stage, basis, dtype, self.where)
        return self._resident.keep(self.stage, tuple(shapes), placed)

    @cached_property
    def _mesons(self) -> Sector:
        return self._sector(self.stage.shapes)

    @cached_property
    def _even_mesons(self) -> Sector:
        order = self.model.truncation.fermion_generators
        return self._sector(even_shapes(self.theory.lattice, order))
