"""The gauge stage of a scan, which starts from the exact state at λ = ∞."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from csva.cautions import Caution
from csva.loops.equations.model import Model
from csva.loops.flow import flat
from csva.loops.flow.energies import GaugeEnergy
from csva.loops.flow.landscape import Reals
from csva.loops.flow.methods import minima
from csva.loops.flow.probe import Probe, Reading
from csva.loops.flow.problem import FlowStep, Position, Problem
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape, gauge_shapes
from csva.loops.scan import doubts, validity
from csva.loops.scan.diagnostics import Diagnostics
from csva.loops.scan.estimates import GaugeEstimator, TruncationEstimate
from csva.loops.scan.level_errors import OmittedBand
from csva.loops.scan.oscillations import Levels, Oscillations, Winding, link_energy
from csva.loops.scan.reader import WordReader
from csva.loops.spectrum.bands import MovingSector
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.empty import shortest_omitted
from csva.loops.spectrum.modes import Forms, Sector
from csva.loops.state import DeferredValues, LoopState, WordValues
from csva.results.point import Point
from csva.scan.request import Request
from csva.theory.improvement import PLAIN
from csva.theory.lattice import AXES
from csva_kernels.devices.transfers import download


class Observed(NamedTuple):
    """All that a point needs of its state, on the host."""

    reading: Reading
    curvature: Reals
    weights: Reals
    glueballs: Forms | None
    windings: dict[str, Forms]


class GaugeScan:
    def __init__(
        self,
        model: Model,
        request: Request[LoopSettings],
        resident: Resident,
        fallen: bool = False,
        damps: bool = True,
    ) -> None:
        """If `fallen`, the generators are those of the model's fallback. Unless it `damps`,
        continuation ends at the first flat direction that turns singular."""
        self._truncation, model = model.truncation, model.lowered if fallen else model
        self.model, self.request, self._resident = model, request, resident
        self.where = resident.where
        self.theory, self.stage, settings = model.theory, model.gauge, request.settings
        self.energy = GaugeEnergy.of(model)
        line = self.energy.line.astype(settings.matrix_dtype)
        base = np.zeros(self.stage.size, settings.state_dtype)
        base[0] = 1
        landscape = resident.landscape(model, self.stage)
        cutoff = flat.cutoff_of(model) if damps and settings.method == "continuation" else 0
        self.problem = Problem(landscape, line, self.where.replicate(base), settings, cutoff)

    def parameter(self, coupling: float) -> float:
        return self.energy.parameter(coupling)

    def coupling(self, s: float) -> float:
        return s ** (-1 / self.energy.power) if s else math.inf

    def minima(
        self, couplings: Sequence[float], start: Position | None = None
    ) -> Iterator[FlowStep]:
        targets = [self.parameter(coupling) for coupling in couplings]
        return minima(self.problem, targets, start or Position(0, self.problem.base))

    def state(self, vector: Array, coupling: float) -> LoopState:
        stage = self.stage
        table = DeferredValues(lambda: WordValues.of(stage, download(vector)[None]))
        return LoopState(self.theory, self._truncation, coupling, None, table, None)

    def vector(self, state: LoopState) -> Array:
        """A stored state in this stage's order of words."""
        live = self.stage.observables.words.span(range(self.stage.observables.live))
        extras = [state.gauge.extras[name] for name in self.stage.algebra.extras]
        vector = np.append(state.values_of(live), extras)
        return self.where.replicate(vector.astype(self.request.settings.state_dtype))

    def weights(self, coupling: float) -> Reals:
        # At λ = ∞ the electric energy vanishes.
        return self.energy.entropy if math.isinf(coupling) else self.energy.weights(coupling)

    def is_sound(self, vector: Array, coupling: float) -> bool:
        curvature = self.problem.curvature(vector, self.parameter(coupling))
        return not self._faults(self.probe(vector), curvature)

    def _faults(self, reading: Reading, curvature: Reals) -> list[str]:
        """The signs that this is no ground state."""
        words, problem = self.stage.observables.words, self.problem
        blur = flat.BLUR if problem.cutoff else 0
        warnings = validity.curvature(curvature, problem.base_curvature, "gauge", blur)
        return warnings + validity.magnitude(reading.values, words, reading.largest_loop, 1)

    def prepare(self) -> None:
        """Do now all that `point` would do on a device, or compile, at its first call."""
        _ = self.problem.base_curvature, self.probe, self.windings, self._plaquettes
        if self.has_glueballs:
            _ = self._lengths, self._shortest_omitted

    @property
    def has_glueballs(self) -> bool:
        return bool(self.request.channels and self.stage.shapes)

    def measure(self, vector: Array, coupling: float, flow_warnings: Sequence[str]) -> Point:
        """The point of this state, without what the fermions add."""
        reading, weights = self.probe(vector), self.weights(coupling)
        kinetic, finite = self.theory.kinetic_coefficient * coupling, math.isfinite(coupling)
        glueballs, diagnostics = None, {}
        if self.has_glueballs and finite:
            glueballs = self.glueballs.loop_forms(vector, weights, kinetic)
        windings = {
            axis: winding.sector.loop_forms(vector, weights, kinetic if finite else 0)
            for axis, winding in self.windings.items()
        }
        s = self.parameter(coupling)
        if self.request.diagnostics:
            diagnostics = self._diagnostics(vector, reading.values, s)
        observed = Observed(
            reading, self.problem.curvature(vector, s), weights, glueballs, windings
        )
        return self.point(observed, coupling, flow_warnings, diagnostics)

    def point(
        self,
        observed: Observed,
        coupling: float,
        flow_warnings: Sequence[str],
        diagnostics: dict[str, float],
    ) -> Point:
        """The numbers, errors and warnings that follow from what was observed."""
        values, curvature, weights = observed.reading.values, observed.curvature, observed.weights
        faults = [*flow_warnings, *self._faults(observed.reading, curvature)]
        words = self.words(values[None])
        exact = math.isinf(coupling) or not self.stage.shapes
        estimate = TruncationEstimate({}, {})
        if not exact:
            lag = flat.plaquette_lag(curvature, self.problem.cutoff)
            estimate = self._estimator(values, weights, coupling, lag)
        levels, modes = self._levels(observed, coupling, estimate)
        center, center_errors = self._center(observed.windings, coupling, estimate)
        plaquette = float(values[self._plaquettes].max(initial=0))
        may_sample = doubts.has_master_field(self.theory) and not self.request.studied
        phase = validity.center(self.theory, center, plaquette)
        if not exact:
            phase += validity.transition(self.model, values, weights, coupling, may_sample)
        warnings = faults + levels.warnings + phase
        if diagnostics.get("gram", 1) < 0:
            gram = "the Gram matrix of open paths is no longer positive"
            warnings.append(Caution("not_positive", gram))
        masses = dict(levels.judged)
        if self.theory.hamiltonian and not exact:
            masses |= {
                f"center {a}": center_errors[f"center {a}"] / x for a, x in center.items() if x
            }
        or_master = " or --representation master" if may_sample else ""
        warnings += doubts.of_estimates(estimate.shares, masses, lambda: self._remedy + or_master)
        # A word without an estimate is fixed by a symmetry.
        errors = dict.fromkeys(["energy", *words], 0.0) | estimate.errors
        return Point.of(
            coupling,
            energy=float(weights @ values[self.stage.energy_columns]),
            condition=float(np.linalg.cond(curvature)) if curvature.size else 1.0,
            values=words,
            spectrum=levels.spectrum,
            modes=modes,
            center=center,
            diagnostics=diagnostics,
            errors=doubts.unless_unsound(errors | levels.errors | center_errors, faults + phase),
            warnings=tuple(warnings),
        )

    def _levels(
        self, observed: Observed, coupling: float, estimate: TruncationEstimate
    ) -> tuple[Levels, dict[str, Reals]]:
        """The glueballs, and their modes if those were asked for."""
        channels = self.request.channels
        if not self.has_glueballs:
            return Levels({}, {}, {}, []), {}
        sector, kinetic = self.glueballs, self.theory.kinetic_coefficient * coupling
        forms, omitted = observed.glueballs, {}
        if forms:
            per_link = float(np.min(forms.diagonal_frequencies() / self._lengths))
            omitted = {
                name: OmittedBand(links * per_link, kinetic, coupling)
                for name, links in self._shortest_omitted.items()
            }
        ceiling = sector.basis.longest * link_energy(self.theory, observed.weights, coupling)
        drops_flat = self.theory.one_plaquette and self.problem.cutoff > 0
        glueballs = Oscillations("glueball", sector, forms, ceiling, omitted, drops_flat=drops_flat)
        levels = glueballs.levels(channels, estimate, self.request.studied)
        return levels, glueballs.modes(channels, levels.spectrum) if self.request.modes else {}

    def _center(
        self, forms: dict[str, Forms], coupling: float, estimate: TruncationEstimate
    ) -> tuple[dict[str, float], dict[str, float]]:
        """By axis, how far the centre symmetry is from breaking, and by name the errors."""
        center, errors = {}, {}
        for axis, winding in self.windings.items():
            if not self.theory.hamiltonian:
                margin = winding.stiffness(forms[axis])
            elif math.isinf(coupling):
                margin = math.inf, 0.0
            else:
                margin = winding.string_energy(forms[axis], estimate)
            center[axis], errors[f"center {axis}"] = margin
        return center, errors

    @cached_property
    def _remedy(self) -> str:
        return doubts.remedy(self.theory, self.model.truncation, fermionic=False)

    @cached_property
    def _lengths(self) -> list[int]:
        return [len(word) for word in self.glueballs.basis.words]

    @cached_property
    def _shortest_omitted(self) -> dict[str, int]:
        return shortest_omitted(self.model, self.request.channels, self.request.momentum)

    def _sector(self, shapes: Sequence[Shape]) -> Sector:
        action = self.theory.improvement.weights if self.theory.hamiltonian else PLAIN

        def placed() -> Sector:
            basis, dtype = Basis.of(shapes, self.theory.lattice), self.request.settings.matrix_dtype
            return Sector(self.stage, basis, dtype, self.where, action)

        return self._resident.keep(self.stage, tuple(shapes), placed).with_action(action)

    @cached_property
    def words(self) -> WordReader:
        return WordReader(self.model, self.request.words, fermionic=False)

    @cached_property
    def probe(self) -> Probe:
        stage = self.stage
        columns: list[ArrayLike] = [
            stage.energy_columns,
            np.arange(stage.observables.live, stage.size),
        ]
        columns.append(np.array([column for column, _ in self.words.places.values()]))
        if stage.shapes:
            columns += self._estimator.columns
        if self.request.diagnostics:
            columns += self._diagnostics.columns
        return Probe(columns, stage.observables.loops, self.where)

    @cached_property
    def _estimator(self) -> GaugeEstimator:
        return GaugeEstimator(self.model, self.request.words, self.request.settings.tolerance)

    @cached_property
    def _plaquettes(self) -> list[int]:
        return (
            [int(column) for column in self.stage.places(self.theory.plaquettes)[0]]
            if self.stage.shapes
            else []
        )

    @cached_property
    def glueballs(self) -> Sector:
        if momentum := self.request.momentum:
            return MovingSector(
                self.stage, Basis.of(self.stage.shapes, self.theory.lattice), momentum
            )
        return self._sector(self.stage.shapes)

    @cached_property
    def windings(self) -> dict[str, Winding]:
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
