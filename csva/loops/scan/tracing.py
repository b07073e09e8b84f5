"""The numbers of a ground state in traced code, from the same parts as a scan's."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva.loops.flow.energies import GaugeEnergy, QuarkEnergy, QuarkStates
from csva.loops.flow.landscape import Landscape, Reals
from csva.loops.flow.probe import Columns
from csva.loops.flow.resident import Resident
from csva.loops.flow.traced import minimum, reversible_landscape
from csva.loops.scan.fermions import FermionScan
from csva.loops.scan.gauge import GaugeScan
from csva.loops.scan.mesons import is_massless
from csva.loops.scan.verdicts import GaugeEvidence, QuarkEvidence
from csva.loops.spectrum.modes import Forms, Rows, Sector
from csva.loops.spectrum.opposite import of_even_paths, pion_channel
from csva.results.quantity import channel_key, level_key
from csva.theory.channels import Channel
from csva.theory.theories import Theory
from csva_kernels.devices.modules import Module, static

Numbers = dict[str, Array]
Multiples = tuple[tuple[str, tuple[int, int]], ...]
"""Each word's text, with its column and its factor there."""


def _words(multiples: Multiples, state: Array) -> Numbers:
    return {text: factor * state[column] for text, (column, factor) in multiples}


class _Spectrum(Module):
    """The channels of one sector that have any level."""

    rows: Rows
    columns: tuple[Reals, ...]
    channels: tuple[tuple[str, int], ...] = static()
    """Each one's name in a point, and the size of its multiplets."""

    @classmethod
    def of(cls, sector: Sector, family: str, channels: Sequence[Channel]) -> Self:
        filled = [channel for channel in channels if sector.columns(channel).size]
        names = tuple((channel_key(family, c.name), c.irrep.dimension) for c in filled)
        return cls(sector.rows, tuple(map(sector.columns, filled)), names)

    def squares(self, forms: Forms) -> Numbers:
        """ω² of every level, by name."""
        return {
            level_key(name, number): square
            for columns, (name, multiplet) in zip(self.columns, self.channels, strict=True)
            for number, square in enumerate(forms.within(columns).stable_squares()[::multiplet])
        }

    def levels(self, forms: Forms) -> Numbers:
        return {name: jnp.sqrt(square) for name, square in self.squares(forms).items()}


def _term_weights(theory: Theory) -> Reals:
    """[extra term, energy term]: what a unit of each extra term adds to the potential."""

    def weights(chosen: str | None) -> list[float]:
        terms = tuple((text, float(text == chosen)) for text, _ in theory.extra_terms)
        return [term.coefficient for term in replace(theory, extra_terms=terms).gauge_energy]

    units = [weights(text) for text, _ in theory.extra_terms]
    return np.reshape(units, (-1, len(theory.gauge_energy))) - weights(None)


class GaugeStage(Module):
    landscape: Landscape
    base: Array
    energy: GaugeEnergy
    """With the extra terms' coefficients that the system was built with."""
    term_weights: Reals
    probe: Columns
    glueballs: _Spectrum | None
    windings: dict[str, Rows]
    words: Multiples = static()
    kinetic_coefficient: float = static()

    @classmethod
    def of(cls, scan: GaugeScan, resident: Resident) -> Self:
        glueballs = None
        if scan.has_glueballs:
            glueballs = _Spectrum.of(scan.glueballs, "spectrum", scan.request.channels)
        return cls(
            landscape=reversible_landscape(scan.model, scan.stage, resident),
            base=scan.problem.base,
            energy=scan.energy,
            term_weights=_term_weights(scan.theory),
            probe=scan.probe.placed,
            glueballs=glueballs,
            windings={axis: winding.sector.rows for axis, winding in scan.windings.items()},
            words=tuple(scan.words.as_multiples(flavors=1).items()),
            kinetic_coefficient=scan.theory.kinetic_coefficient,
        )

    def __call__(
        self, coupling: Array, term_changes: Array, tolerance: Array
    ) -> tuple[Array, Numbers, GaugeEvidence]:
        """The state, its numbers, and what they are judged by."""
        potential = self.energy.potential + term_changes @ self.term_weights
        energy, kinetic = replace(self.energy, potential=potential), self.kinetic_coefficient
        s, weights = energy.parameter(coupling), energy.weights(coupling)
        state, curvature, _ = minimum(self.landscape, energy.line, self.base, s, tolerance)

        def forms_of(rows: Rows) -> Forms:
            return rows.loop_forms(operator.call, state, weights, kinetic * coupling)

        numbers = {"energy": self.landscape.energy(state, weights)} | _words(self.words, state)
        forms = None
        if self.glueballs:
            forms = forms_of(self.glueballs.rows)
            numbers |= self.glueballs.levels(forms)
        windings = {axis: forms_of(rows) for axis, rows in self.windings.items()}
        return state, numbers, GaugeEvidence(self.probe(state), curvature, weights, forms, windings)


class QuarkStage(Module):
    landscape: Landscape
    energy: QuarkEnergy
    states: QuarkStates
    mesons: _Spectrum | None
    pions: _Spectrum | None
    words: Multiples = static()
    flavors: int = static()

    @classmethod
    def of(cls, scan: FermionScan, resident: Resident) -> Self:
        request, flavors, mesons, pions = scan.request, scan.theory.flavors, None, None
        if request.channels:
            mesons = _Spectrum.of(scan.mesons.odd_sector, "mesons", request.channels)
        if "pi" in request.mesons:
            sector = scan.mesons.even_sector
            columns = sector.columns(pion_channel(scan.theory.lattice))
            pions = _Spectrum(sector.rows, (columns,), (("pi", 1),))
        landscape = reversible_landscape(scan.model, scan.stage, resident)
        words = tuple(scan.words.as_multiples(flavors).items())
        return cls(landscape, scan.energy, scan.states, mesons, pions, words, flavors)

    def __call__(
        self, gauge_state: Array, coupling: Array, mass: Array, tolerance: Array
    ) -> tuple[Numbers, QuarkEvidence]:
        """The quarks' numbers in this gauge state, and what they are judged by."""
        base, line = self.states.base(gauge_state), self.energy.line(coupling)
        end = minimum(self.landscape, line, base, self.energy.parameter(coupling, mass), tolerance)
        state, weights = self.states.unscaled(end.state, mass), self.energy.weights(coupling, mass)
        numbers = {
            "fermion_energy": self.flavors * self.landscape.energy(state, weights),
            "condensate": self.flavors * state[self.landscape.energy_columns[0]],
        } | _words(self.words, state)

        def forms_with(rows: Rows, antiquark: Any, antiquark_weights: Any) -> Forms:
            states = jnp.append(state, antiquark)
            return rows.meson_forms(operator.call, states, jnp.append(weights, antiquark_weights))

        forms = {}
        if self.mesons:
            forms["meson"] = forms_with(self.mesons.rows, state, weights)
            numbers |= self.mesons.levels(forms["meson"])
        if self.pions:
            opposite = self.states.mirrored(state, weights)
            forms["pion"] = of_even_paths(forms_with(self.pions.rows, *opposite))
            squares = self.pions.squares(forms["pion"])
            numbers["pi_squared"] = square = squares["pi"]
            # The slope of a massless pion's mass is infinite, whatever the rounding of its square.
            squares["pi"] -= lax.stop_gradient(jnp.where(is_massless(mass, square), square, 0))
            numbers |= {name: jnp.sqrt(square) for name, square in squares.items()}
        return numbers, QuarkEvidence(mass, base, end, forms)
