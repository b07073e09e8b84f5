"""The gauge stage of a scan, which starts from the exact state at λ = ∞.

The function minimised is F, with s = 1/λ, or H/λ, with s = 1/λ².
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from jax import Array

from csva.cautions import Caution
from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Line, Reals
from csva.loops.flow.loading import landscape_of
from csva.loops.flow.methods import minima
from csva.loops.flow.problem import FlowStep, Position, Problem
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape, gauge_shapes
from csva.loops.scan import doubts, validity
from csva.loops.scan.diagnostics import Diagnostics
from csva.loops.scan.estimates import Estimate, GaugeEstimator
from csva.loops.scan.oscillations import Levels, Oscillations, Winding, link_energy
from csva.loops.spectrum.bands import MovingSector
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Sector
from csva.loops.state import LoopState, WordValues
from csva.results.point import Point
from csva.scan.request import Request
from csva.theory.improvement import PLAIN
from csva.theory.lattice import AXES
from csva.theory.theories import Role
from csva_kernels.placement import Placement


class GaugeScan:
    def __init__(
        self, model: Model, request: Request[LoopSettings], where: Placement, fallen: bool = False
    ) -> None:
        """If `fallen`, the generators are those of the model's fallback."""
        self._truncation, model = model.truncation, model.lowered if fallen else model
        self.model, self.request, self.where = model, request, where
        self.theory, self.stage, settings = model.theory, model.gauge, request.settings
        self._power = 2 if self.theory.hamiltonian else 1
        roles = ({Role.KINETIC: 1, Role.ENTROPY: 1}, {Role.POTENTIAL: 1})
        line = Line(*(self.stage.weights(r, settings.matrix_dtype) for r in roles))
        base = np.zeros(self.stage.size, settings.state_dtype)
        base[0] = 1
        landscape = landscape_of(model, self.stage, settings, where)
        self.problem = Problem(landscape, line, where.replicate(base), settings)

    def parameter(self, coupling: float) -> float:
        return coupling**-self._power

    def coupling(self, s: float) -> float:
        return s ** (-1 / self._power) if s else math.inf

    def minima(
        self, couplings: Sequence[float], start: Position | None = None
    ) -> Iterator[FlowStep]:
        targets = [self.parameter(coupling) for coupling in couplings]
        return minima(self.problem, targets, start or Position(0, self.problem.base))

    def state(self, vector: Array, coupling: float) -> LoopState:
        table = WordValues.of(self.stage, np.asarray(vector)[None])
        return LoopState(self.theory, self._truncation, coupling, None, table, None)

    def vector(self, state: LoopState) -> Array:
        """A stored state in this stage's order of words."""
        live = self.stage.observables.words.span(range(self.stage.observables.live))
        extras = [state.gauge.extras[name] for name in self.stage.algebra.extras]
        vector = np.append(state.values_of(live), extras)
        return self.where.replicate(vector.astype(self.request.settings.state_dtype))

    def weights(self, coupling: float) -> Reals:
        kinetic = 0 if math.isinf(coupling) else coupling  # There the electric energy vanishes.
        roles = {Role.KINETIC: kinetic, Role.ENTROPY: 1, Role.POTENTIAL: 1 / coupling}
        return self.stage.weights(roles)

    def curvature(self, vector: Array, coupling: float) -> Reals:
        return self.problem.gradient_and_curvature(vector, self.parameter(coupling))[1]

    def faults(self, vector: Array, curvature: Reals) -> list[str]:
        """The signs that this is no ground state."""
        kept = self.stage.observables
        warnings = validity.curvature(curvature, self.problem.base_curvature, "gauge")
        return warnings + validity.magnitudes(np.asarray(vector)[: kept.loops], kept.words, 1)

    def measure(self, vector: Array, coupling: float, flow_warnings: Sequence[str]) -> Point:
        """Everything but the words that were asked for."""
        values, curvature = np.asarray(vector), self.curvature(vector, coupling)
        warnings = self.faults(vector, curvature)
        weights, kinetic = self.weights(coupling), self.theory.kinetic_coefficient * coupling
        frozen = self.theory.hamiltonian and math.isinf(coupling)
        exact = math.isinf(coupling) or not self.stage.shapes
        estimate = Estimate({}, 0) if exact else self._estimator(values, weights, coupling)
        levels, modes = Levels({}, {}, []), {}
        if self.request.channels and self.stage.shapes:
            forms = None if frozen else self._glueballs.loop_forms(vector, weights, kinetic)
            ceiling = self._glueballs.basis.longest * link_energy(self.model, coupling)
            glueballs = Oscillations("glueball", self._glueballs, forms, ceiling)
            levels = glueballs.levels(self.request.channels, estimate, self.request.studied)
            if self.request.modes:
                modes = glueballs.modes(self.request.channels, levels.spectrum)
        center, masses = {}, dict(levels.errors)
        for axis, winding in self._windings.items():
            if frozen:
                center[axis] = math.inf
            elif self.theory.hamiltonian:
                found = winding.string_energy(vector, weights, kinetic, estimate)
                center[axis], masses[f"center {axis}"] = found
            else:
                center[axis] = winding.stiffness(vector, weights)
        plaquette = float(values[self._plaquettes].max(initial=0))
        warnings += levels.warnings + validity.center(self.theory, center, plaquette)
        instead = doubts.has_master_field(self.theory) and not self.request.studied
        warnings += validity.transition(self.theory, coupling, instead)
        diagnostics = (
            self._diagnostics(vector, self.parameter(coupling)) if self.request.diagnostics else {}
        )
        if diagnostics.get("gram", 1) < 0:
            gram = "the Gram matrix of open paths is no longer positive"
            warnings.append(Caution("not_positive", gram))
        advice = doubts.remedy(self.theory, self.model.truncation, fermionic=False)
        advice += " or --representation master" * instead
        warnings += doubts.of_estimates(estimate.errors, masses, advice)
        return Point(
            coupling,
            energy=float(weights @ values[self.stage.energy_columns]),
            condition=float(np.linalg.cond(curvature)) if curvature.size else 1.0,
            spectrum=levels.spectrum,
            modes=modes,
            center=center,
            diagnostics=diagnostics,
            warnings=(*flow_warnings, *warnings),
        )

    def _sector(self, shapes: Sequence[Shape]) -> Sector:
        return Sector(
            self.stage,
            Basis.of(shapes, self.theory.lattice),
            self.request.settings.matrix_dtype,
            self.where,
            self.theory.improvement.weights if self.theory.hamiltonian else PLAIN,
        )

    @cached_property
    def _estimator(self) -> GaugeEstimator:
        return GaugeEstimator(self.model, self.request.words)

    @cached_property
    def _plaquettes(self) -> list[int]:
        return (
            [int(column) for column in self.stage.places(self.theory.plaquettes)[0]]
            if self.stage.shapes
            else []
        )

    @cached_property
    def _glueballs(self) -> Sector:
        if momentum := self.request.momentum:
            return MovingSector(
                self.stage, Basis.of(self.stage.shapes, self.theory.lattice), momentum
            )
        return self._sector(self.stage.shapes)

    @cached_property
    def _windings(self) -> dict[str, Winding]:
        lattice, axes = self.theory.lattice, self.theory.center_axes
        windings: dict[str, Winding] = {}
        for axis in axes:
            peers = lattice.peers(axis)
            shapes = [
                shape
                for shape in gauge_shapes(self.theory, self.model.truncation)
                for turns in [np.abs(shape.winding(lattice))]
                if turns[list(peers)].sum() == turns[list(axes)].sum() == 1
            ]
            if axis != peers[0] and AXES[peers[0]] in windings:
                windings[AXES[axis]] = windings[AXES[peers[0]]]
            elif shapes:
                sector = self._sector(shapes)
                base = sector.loop_forms(self.problem.base, self.problem.line.start, 0)
                windings[AXES[axis]] = Winding(sector, base.curvature)
        return windings

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self.model, self.problem.line, self.where)
