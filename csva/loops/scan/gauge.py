"""The gauge stage of a scan, which starts from the exact state at λ = ∞.

The function minimised is F, with s = 1/λ, or H/λ, with s = 1/λ².
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from jax import Array

from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Line, Reals
from csva.loops.flow.loading import landscape_of
from csva.loops.flow.methods import minima
from csva.loops.flow.problem import FlowStep, Position, Problem
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape, gauge_shapes
from csva.loops.scan import validity
from csva.loops.scan.diagnostics import Diagnostics
from csva.loops.scan.oscillations import Winding, spectrum_of
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Sector
from csva.loops.state import LoopState, WordValues
from csva.results.point import Point, Spectrum
from csva.scan.request import Request
from csva.theory.lattice import AXES
from csva.theory.theories import Role
from csva_kernels.placement import Placement


class GaugeScan:
    def __init__(self, model: Model, request: Request[LoopSettings], where: Placement) -> None:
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
        return LoopState(self.theory, self.model.truncation, coupling, None, table, None)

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

    def measure(self, vector: Array, coupling: float, flow_warnings: Sequence[str]) -> Point:
        """Everything but the words that were asked for."""
        values, observables = np.asarray(vector), self.stage.observables
        curvature = self.problem.gradient_and_curvature(vector, self.parameter(coupling))[1]
        warnings = validity.curvature(curvature, self.problem.base_curvature, "gauge")
        warnings += validity.magnitudes(values[: observables.loops], observables.words, 1)
        weights, kinetic = self.weights(coupling), self.theory.kinetic_coefficient * coupling
        frozen = self.theory.hamiltonian and math.isinf(coupling)
        spectrum: Spectrum = {}
        if self.request.channels and self.stage.shapes:
            forms = None if frozen else self._glueballs.loop_forms(vector, weights, kinetic)
            spectrum, faults = spectrum_of(
                self._glueballs, forms, self.request.channels, "glueball"
            )
            warnings += faults
        center = {
            axis: math.inf
            if frozen
            else winding.string_energy(vector, weights, kinetic)
            if self.theory.hamiltonian
            else winding.stiffness(vector, weights)
            for axis, winding in self._windings.items()
        }
        warnings += [
            f"the centre symmetry along {a} is unstable" for a, x in center.items() if not x > 0
        ]
        diagnostics = (
            self._diagnostics(vector, self.parameter(coupling)) if self.request.diagnostics else {}
        )
        if diagnostics.get("gram", 1) < 0:
            warnings.append("the Gram matrix of open paths is no longer positive")
        return Point(
            coupling,
            energy=float(weights @ values[self.stage.energy_columns]),
            condition=float(np.linalg.cond(curvature)) if curvature.size else 1.0,
            spectrum=spectrum,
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
        )

    @cached_property
    def _glueballs(self) -> Sector:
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
