"""The fermion stage of a scan: from infinite mass downward, in one gauge ground state.

The function minimised is H/(μ + m), with s = μ/(μ + m), so both m = ∞ and m = 0 are finite.
μ = 1 + λ/4 is the scale of the other terms. In the Euclidean theory μ = 1, and the same division
is made by rescaling the fields. Flavours do not act on each other at this order in N.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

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
from csva.loops.observables.enumeration import Kind
from csva.loops.scan import doubts, validity
from csva.loops.scan.estimates import Estimate, FermionEstimator, Glue
from csva.loops.scan.mesons import Flavor, MesonScan, mirrored
from csva.loops.scan.reader import WordReader
from csva.loops.state import LoopState, WordValues
from csva.results.point import Point
from csva.scan.request import Request
from csva.theory import paths, spelling
from csva.theory.theories import Role
from csva_kernels.transfers import download

_NO_GLUE = Glue()


class MassNotReached(Exception):
    """The flow has not reached the lightest mass. The message says where and why."""


class FermionScan:
    def __init__(self, model: Model, request: Request[LoopSettings], resident: Resident) -> None:
        self.model, self.request, self.where = model, request, resident.where
        self._mesons = MesonScan(model, request, resident)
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

    def flavors(
        self, loops: Reals, coupling: float, masses: Sequence[float], glue: Glue = _NO_GLUE
    ) -> Iterator[Flavor]:
        settings, base = self.request.settings, self._base(loops)
        hamiltonian = self.theory.hamiltonian
        if hamiltonian and math.isinf(coupling):  # Nothing can hop.
            for mass in masses:
                yield Flavor(base, self.stage.weights({Role.MASS: mass}), [], Estimate({}, {}))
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
                estimate = self._estimator(scaled, base, line.at(s), glue)
                estimate = self._unscaled_estimate(estimate, scale + mass)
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

    def _unscaled_estimate(self, estimate: Estimate, scale: float) -> Estimate:
        """The flow's energy is H over `scale`. Its Euclidean bilinears are `scale` times theirs."""
        if self.theory.hamiltonian:
            factors = {"fermion_energy": scale}
        else:
            entropies = [text for text, query in self.request.words.items() if query.word == "s"]
            factors = dict.fromkeys(
                estimate.errors.keys() - {"fermion_energy", *entropies}, 1 / scale
            )
        errors, scales = (
            {name: size * factors.get(name, 1) for name, size in sizes.items()}
            for sizes in (estimate.errors, estimate.scales)
        )
        return estimate._replace(errors=errors, scales=scales)

    def measure(self, gauge: Point, state: LoopState) -> Iterator[tuple[Point, LoopState]]:
        """A point for each mass, at the coupling of this gauge point."""
        loops = state.gauge.values[0, : self.stage.observables.loops]
        masses, mass2 = self.request.masses, self.request.mass2
        plaquettes = map(spelling.spell, self.theory.plaquettes)
        glue = max((Glue(gauge.values[p], gauge.errors[p]) for p in plaquettes), default=Glue())
        at_masses = partial(self.flavors, loops, gauge.coupling, glue=glue)
        second = None if mass2 is None else next(at_masses([abs(mass2)]))
        if second and mass2 and mass2 < 0:
            second = mirrored(self.model, second)
        for first, mass in zip(at_masses(masses), masses, strict=True):
            flavors = [first, second or first][: self.theory.flavors]
            states = np.array([flavor.values for flavor in flavors])
            values = gauge.values | self._words(states)
            energies = [f.weights @ f.values[self.stage.energy_columns] for f in flavors]
            in_condensate = 1 if second else len(flavors)
            faults = list(first.warnings)
            if second:
                faults += [Caution(code_of(w), f"second flavour: {w}") for w in second.warnings]
            mesons = self._mesons.measure(first, second, gauge.coupling)
            errors, shares = self._errors(flavors)
            errors["condensate"] = in_condensate * first.estimate.errors.get("condensate", 0.0)
            advice = doubts.remedy(self.theory, self.model.truncation, fermionic=True)
            warnings = mesons.warnings + faults + doubts.of_estimates(shares, mesons.judged, advice)
            point = replace(
                gauge,
                values={text: values[text] for text in self.request.words},
                mass=mass,
                mass2=mass2,
                fermion_energy=float(sum(energies)),
                condensate=float(first.values[self.stage.energy_columns[0]]) * in_condensate,
                modes=gauge.modes | mesons.modes,
                errors=gauge.errors | doubts.unless_unsound(errors | mesons.errors, faults),
                warnings=(*gauge.warnings, *warnings),
                **mesons.fields(),
            )
            yield point, replace(state, mass=mass, fermion=WordValues.of(self.stage, states))

    def _errors(self, flavors: Sequence[Flavor]) -> tuple[dict[str, float], dict[str, float]]:
        """The errors of the energy and of the words, and the shares by which the words are off.

        A word without an estimate is exact.
        """
        estimates = [flavor.estimate for flavor in flavors]
        errors = {"fermion_energy": sum(e.errors.get("fermion_energy", 0.0) for e in estimates)}
        shares = {}
        for text in self._words.places:
            query = self.request.words[text]
            # Entropies and energy shifts add up over the flavours.
            parts = estimates if isinstance(query.word, str) else [estimates[query.flavor]]
            errors[text] = sum(part.errors.get(text, 0.0) for part in parts)
            shares[text] = max(part.shares.get(text, 0.0) for part in parts)
        return errors, shares

    @cached_property
    def _estimator(self) -> FermionEstimator:
        return FermionEstimator(self.model, self.request.words, self.request.settings.tolerance)
