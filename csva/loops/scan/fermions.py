"""The fermion stage of a scan: from infinite mass downward, in one gauge ground state.

Flavours do not act on each other at this order in N.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from csva.cautions import Caution, code_of
from csva.loops.equations.model import Model
from csva.loops.flow.energies import QuarkEnergy, QuarkStates
from csva.loops.flow.landscape import Reals
from csva.loops.flow.methods import minima
from csva.loops.flow.problem import Minimum, Position, Problem, Stopped
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.observables.enumeration import Kind
from csva.loops.scan import doubts, validity
from csva.loops.scan.estimates import FermionEstimator, Glue, TruncationEstimate
from csva.loops.scan.mesons import Flavor, Mesons, MesonScan, mirrored
from csva.loops.scan.oscillations import link_energy
from csva.loops.scan.reader import WordReader
from csva.loops.state import LoopState, WordValues
from csva.options.scans import TUNED
from csva.results.point import Measurement, Point
from csva.results.quantity import Quantity
from csva.results.units import HOP, QUARK_SPEED, light_of
from csva.scan.request import Request
from csva.theory import spelling
from csva_kernels.devices.transfers import download

_NO_GLUE = Glue()
_MOST_TRIALS, _TUNED_TO = 10, 1e-4
"""Of hops, and the share by which the two speeds may then differ."""


class MassNotReached(Exception):
    """The flow has not reached the lightest mass. The message says where and why."""


class FermionScan:
    def __init__(self, model: Model, request: Request[LoopSettings], resident: Resident) -> None:
        self.model, self.request, self.where = model, request, resident.where
        self.theory, self.stage = model.theory, model.fermion
        self.energy = QuarkEnergy.of(model)
        self.states = QuarkStates.of(model, request.settings.state_dtype)
        self.mesons = MesonScan(model, request, resident, self.states)
        self.words = WordReader(model, request.words, fermionic=True)
        self.evaluations = 0
        self._landscape = resident.landscape(model, self.stage)
        self._plain = np.flatnonzero(self.stage.observables.kind == Kind.BILINEAR)
        self._estimator = FermionEstimator(model, request.words, request.settings.tolerance)

    def flavors(
        self,
        loops: Reals,
        coupling: float,
        masses: Sequence[float],
        glue: Glue = _NO_GLUE,
        hop: float = 1,
    ) -> Iterator[Flavor]:
        """The ground state of one flavour at each of these falling masses."""
        settings, base = self.request.settings, self.states.base(loops)
        if self.theory.hamiltonian and math.isinf(coupling):  # Nothing can hop.
            for mass in masses:
                yield Flavor(base, mass * self.energy.mass, [], TruncationEstimate({}, {}))
            return
        line = self._energy_with(hop).line(coupling).astype(settings.matrix_dtype)
        problem = Problem(self._landscape, line, self.where.replicate(base), settings)
        targets = [self.energy.parameter(coupling, mass) for mass in masses]
        reports = minima(problem, targets, Position(0, problem.base))
        arrivals = (progress for progress in reports if progress.arrival is not None)
        try:
            for mass, s, progress in zip(masses, targets, arrivals, strict=False):
                assert progress.arrival is not None
                curvature = problem.gradient_and_curvature(progress.arrival, s)[1]
                minimum = Minimum(download(progress.arrival), curvature, problem.base_curvature)
                flavor = self.flavor(minimum, base, coupling, mass, glue, hop)
                yield flavor._replace(warnings=[*progress.warnings, *flavor.warnings])
        except Stopped as stop:
            scale = self.energy.scale(coupling)
            place = f"λ = {coupling:g}, m = {scale / stop.s - scale if stop.s else math.inf:.4g}"
            raise MassNotReached(f"at {place} in the fermion stage, {stop.reason}") from None
        finally:
            self.evaluations += problem.evaluations

    def _energy_with(self, hop: float) -> QuarkEnergy:
        return replace(self.energy, hopping=hop * self.energy.hopping)

    def flavor(
        self,
        minimum: Minimum,
        base: Reals,
        coupling: float,
        mass: float,
        glue: Glue,
        hop: float = 1,
    ) -> Flavor:
        """The flavour at the end of a flow from this base, with its errors and its warnings."""
        energy = self._energy_with(hop)
        weights = energy.line(coupling).at(energy.parameter(coupling, mass))
        estimate = self._estimator(minimum.state, base, weights, glue)
        estimate = self._unscaled_estimate(estimate, energy.scale(coupling) + mass)
        warnings = validity.curvature(minimum.curvature, minimum.base_curvature, "fermion")
        values = self.states.unscaled(minimum.state, mass)
        bound = 0.5 if self.theory.hamiltonian else 1 / mass if mass else math.inf
        largest = int(self._plain[np.abs(values[self._plain]).argmax()])
        warnings += validity.magnitude(values, self.stage.observables.words, largest, bound)
        return Flavor(values, energy.weights(coupling, mass), warnings, estimate)

    def _unscaled_estimate(self, estimate: TruncationEstimate, scale: float) -> TruncationEstimate:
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

    def glue(self, gauge: Point) -> Glue:
        plaquettes = map(spelling.spell, self.theory.plaquettes)
        return max((Glue(gauge.values[p], gauge.errors[p]) for p in plaquettes), default=Glue())

    def measure(
        self, gauge: Point, state: LoopState, gauge_weights: Reals
    ) -> Iterator[tuple[Point, LoopState]]:
        """A point for each mass, at the coupling of this gauge point."""
        loops = state.gauge.values[0, : self.stage.observables.loops]
        masses, mass2 = self.request.masses, self.request.mass2
        at_masses = partial(self.flavors, loops, gauge.coupling, glue=self.glue(gauge))
        hop = self._hop(at_masses, gauge)
        at_masses = partial(at_masses, hop=hop[HOP].value if hop else 1)
        second = None if mass2 is None else next(at_masses([abs(mass2)]))
        if second and mass2 and mass2 < 0:
            second = mirrored(self.states, second)
        link = link_energy(self.theory, gauge_weights, gauge.coupling)
        for first, mass in zip(at_masses(masses), masses, strict=True):
            mesons = self.mesons.measure(first, second, link, known_forms={})
            states = np.array([flavor.values for flavor in self._each(first, second)])
            point = self.point(gauge, mass, first, second, mesons)
            yield (
                replace(point, measurements=point.measurements | hop),
                replace(state, mass=mass, fermion=WordValues.of(self.stage, states)),
            )

    @cached_property
    def _remedy(self) -> str:
        return doubts.remedy(self.theory, self.model.truncation, fermionic=True)

    def _hop(
        self, at_masses: Callable[..., Iterator[Flavor]], gauge: Point
    ) -> dict[Quantity, Measurement]:
        """The hop that was asked for, if any. A tuned one comes with the lightest quarks' speed.

        Without a flux tube, the gluons' speed is that of one loop. On a line it is 1.
        """
        if self.request.hop != TUNED:
            return {HOP: Measurement(float(self.request.hop), 0.0)} if self.request.hop else {}
        light = light_of(self.theory, gauge)[0] if self.theory.lattice.dimension > 1 else 1
        # The secant method on ln v, whose slope in ln ξ lies between 1 and 2.
        hop, power, before = min(light, 1) ** 0.5, 1.5, None
        for _ in range(_MOST_TRIALS):
            speed, error = self.mesons.pion_speed(
                next(at_masses(self.request.masses[-1:], hop=hop))
            )
            if not speed > 0:
                break
            if abs(speed / light - 1) < _TUNED_TO:
                return {HOP: Measurement(hop, 0.0), QUARK_SPEED: Measurement(speed, error)}
            if before:
                power = max(math.log(speed / before[1]) / math.log(hop / before[0]), 0.3)
            hop, before = hop * (light / speed) ** (1 / power), (hop, speed)
        raise MassNotReached(
            f"at λ = {gauge.coupling:g} no hop gives the quarks the speed {light:.3g}: raise the"
            " fermion orders or the lightest mass"
        )

    def _each(self, first: Flavor, second: Flavor | None) -> list[Flavor]:
        return [first, second or first][: self.theory.flavors]

    def point(
        self, gauge: Point, mass: float, first: Flavor, second: Flavor | None, mesons: Mesons
    ) -> Point:
        """The gauge point with what the quarks add. Without a second flavour, all are alike."""
        flavors = self._each(first, second)
        values = gauge.values | self.words(np.array([flavor.values for flavor in flavors]))
        energies = [f.weights @ f.values[self.stage.energy_columns] for f in flavors]
        in_condensate = 1 if second else len(flavors)
        faults = list(first.warnings)
        if second:
            faults += [Caution(code_of(w), f"second flavour: {w}") for w in second.warnings]
        errors, shares = self._errors(flavors)
        errors["condensate"] = in_condensate * first.estimate.errors.get("condensate", 0.0)
        warnings = mesons.warnings + faults
        warnings += doubts.of_estimates(shares, mesons.judged, lambda: self._remedy)
        return gauge.updated(
            values={text: values[text] for text in self.request.words},
            mass=mass,
            mass2=self.request.mass2,
            fermion_energy=float(sum(energies)),
            condensate=float(first.values[self.stage.energy_columns[0]]) * in_condensate,
            modes=gauge.modes | mesons.modes,
            errors=gauge.errors | doubts.unless_unsound(errors | mesons.errors, faults),
            warnings=(*gauge.warnings, *warnings),
            **mesons.fields(),
        )

    def _errors(self, flavors: Sequence[Flavor]) -> tuple[dict[str, float], dict[str, float]]:
        """The errors of the energy and of the words, and the shares by which the words are off.

        A word without an estimate is exact.
        """
        estimates = [flavor.estimate for flavor in flavors]
        errors = {"fermion_energy": sum(e.errors.get("fermion_energy", 0.0) for e in estimates)}
        shares = {}
        for text in self.words.places:
            query = self.request.words[text]
            # Entropies and energy shifts add up over the flavours.
            parts = estimates if isinstance(query.word, str) else [estimates[query.flavor]]
            errors[text] = sum(part.errors.get(text, 0.0) for part in parts)
            shares[text] = max(part.shares.get(text, 0.0) for part in parts)
        return errors, shares
