"""The mesons at a point of a scan, from the ground states of their quarks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from csva.loops.equations.model import Model
from csva.loops.flow.energies import QuarkStates, Values
from csva.loops.flow.landscape import Reals
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape
from csva.loops.scan.estimates import TruncationEstimate
from csva.loops.scan.level_errors import level_errors
from csva.loops.scan.oscillations import Levels, Oscillations
from csva.loops.spectrum.bands import MovingSector
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Sector, roots
from csva.loops.spectrum.opposite import even_shapes, of_even_paths, pion_channel
from csva.results.point import Spectrum
from csva.results.quantity import channel_key
from csva.scan.request import Request
from csva.theory import paths
from csva.theory.channels import Channel, pion_of
from csva.theory.momentum import Momentum

_MASSLESS = 1e-3
"""Without a mass, a pion whose ω² is within this of zero is taken as massless."""
_SLOW = 0.01
"""The momentum of the pion that gives the quarks' speed."""


class Flavor(NamedTuple):
    """One flavour's ground state, with the weights of its energy's terms."""

    values: Reals
    weights: Reals
    warnings: list[str]
    estimate: TruncationEstimate


def mirrored(states: QuarkStates, flavor: Flavor) -> Flavor:
    """The flavour of the opposite mass."""
    values, weights = states.mirrored(flavor.values, flavor.weights)
    return flavor._replace(values=values, weights=weights)


def is_massless(mass: Values, pion_square: Values) -> Values:
    return (mass == 0) & (abs(pion_square) < _MASSLESS)


class Mesons:
    """The mesons of one point. The errors, shares and warnings go by a point's names."""

    def __init__(self) -> None:
        self.families: dict[str, Spectrum] = {}
        self.modes: dict[str, Reals] = {}
        self.errors: dict[str, float] = {}
        self.judged: dict[str, float] = {}
        self.warnings: list[str] = []
        self.pi_squared: float | None = None

    def add(self, family: str, levels: Levels) -> None:
        self.families.setdefault(family, {}).update(levels.spectrum)
        named = levels.renamed(partial(channel_key, family))
        self.errors |= named.errors
        self.judged |= named.judged
        self.warnings += named.warnings

    def fields(self) -> dict[str, Any]:
        return {**self.families, "pi_squared": self.pi_squared}


class MesonScan:
    def __init__(
        self, model: Model, request: Request[LoopSettings], resident: Resident, states: QuarkStates
    ) -> None:
        self._model, self._request, self._resident = model, request, resident
        self._lattice, self._states = model.theory.lattice, states

    def measure(
        self,
        first: Flavor,
        second: Flavor | None,
        link_energy: float,
        known_forms: Mapping[str, Forms],
    ) -> Mesons:
        """The mesons, where a link of flux costs at most so much.

        The forms of the "meson" and of the "pion" are computed unless they are known.
        """

        def oscillations_of(
            what: str, sector: Sector, quark: Flavor, antiquark: Flavor
        ) -> Oscillations:
            forms = known_forms.get(what)
            if not forms and math.isfinite(link_energy):
                forms = self._forms(sector, quark, antiquark)
            # A quark's energy is at most its mass, and the hop for each axis along which it hops.
            hops = quark.weights[1 : 1 + len(self._lattice.distinct_axes)].sum()
            quarks = abs(quark.weights[0]) + abs(antiquark.weights[0]) + 2 * hops
            ceiling = quarks + max(sector.basis.longest, 1) * link_energy
            return Oscillations(what, sector, forms, ceiling)

        request, mesons = self._request, Mesons()
        if "pi" in request.mesons:
            pions = oscillations_of("pion", self.even_sector, first, mirrored(self._states, first))
            self._add_pion(mesons, pions, first)
        if "pi_1link" in request.mesons:
            partner = oscillations_of("meson", self._edge_sector, first, first)
            mesons.add("mesons", _named("pi_1link", partner, pion_of(self._model.theory)[1], first))
        channels = request.channels
        families = {"mesons": (first, first, channels)} if channels else {}
        if second and channels:
            # Charge conjugation swaps the two flavours, so it labels nothing.
            mixed = list(dict.fromkeys(Channel(channel.irrep, 0) for channel in channels))
            families |= {
                "mesons_hh": (second, second, channels),
                "mesons_fh": (first, second, mixed),
            }
        for family, (quark, antiquark, wanted) in families.items():
            what = family.replace("mesons", "meson").replace("_", " ")
            opposite = family == "mesons_fh" and (request.mass2 or 0) < 0
            sector = self.even_sector if opposite else self.odd_sector
            oscillations = oscillations_of(what, sector, quark, antiquark)
            estimate = max(quark.estimate, antiquark.estimate, key=lambda e: e.ratio)
            levels = oscillations.levels(wanted, estimate, request.studied)
            mesons.add(family, levels)
            if request.modes:
                modes = oscillations.modes(wanted, levels.spectrum)
                mesons.modes |= {channel_key(family, name): m for name, m in modes.items()}
        return mesons

    def _add_pion(self, mesons: Mesons, pions: Oscillations, quark: Flavor) -> None:
        """Add the pion, and at rest its squared mass, which rounding may make negative."""
        channel, sector = pion_channel(self._lattice, self._request.momentum), pions.sector
        if self._request.momentum:
            mesons.add("mesons", _named("pi", pions, channel, quark))
            return
        square = math.nan
        if pions.forms:
            square = float(pions.forms.within(sector.columns(channel)).squared_frequencies()[0])
        massless = bool(is_massless(quark.weights[0], square))
        levels = _named("pi", replace(pions, massless=massless), channel, quark)
        square_error = 2 * levels.spectrum["pi"][0] * levels.errors["pi"]
        if massless:
            levels.spectrum["pi"][0], square_error = 0, abs(square)
            levels = Levels(levels.spectrum, levels.errors | {"pi": 0.0}, {}, [])
        mesons.add("mesons", levels)
        mesons.pi_squared, mesons.errors["pi_squared"] = square, float(square_error)

    def pion_speed(self, quark: Flavor) -> tuple[float, float]:
        """The v in the pion's E² = m² + v²p² at a small momentum along x, and its error."""
        sector, antiquark = self._slow_sector, mirrored(self._states, quark)
        bands = sector.bands(
            np.append(quark.values, antiquark.values), np.append(quark.weights, antiquark.weights)
        )
        momenta = ((0.0,) * self._lattice.dimension, sector.momentum.components)
        at_rest, moving = (of_even_paths(bands.at(momentum)) for momentum in momenta)
        columns = sector.columns(pion_channel(self._lattice, sector.momentum))

        def speed(part: Reals) -> Reals:
            low, high = (
                forms.within(part).squared_frequencies()[:1] for forms in (at_rest, moving)
            )
            return roots(high - low) / _SLOW

        by_order = [speed(part) for part in (*sector.lower_orders(columns), columns)]
        return float(by_order[-1][0]), float(level_errors(by_order, quark.estimate)[0])

    def _forms(self, sector: Sector, quark: Flavor, antiquark: Flavor) -> Forms:
        states = self._resident.where.replicate(np.append(quark.values, antiquark.values))
        forms = sector.meson_forms(states, np.append(quark.weights, antiquark.weights))
        return forms if len(paths.steps(sector.basis.words[0])) % 2 else of_even_paths(forms)

    def _sector(self, shapes: Sequence[Shape]) -> Sector:
        stage, basis = self._model.fermion, Basis.of(shapes, self._lattice)
        if self._request.momentum:
            return MovingSector(stage, basis, self._request.momentum)
        dtype, where = self._request.settings.matrix_dtype, self._resident.where
        return self._resident.keep(
            stage, tuple(shapes), partial(Sector, stage, basis, dtype, where)
        )

    @cached_property
    def odd_sector(self) -> Sector:
        return self._sector(self._model.fermion.shapes)

    @cached_property
    def even_sector(self) -> Sector:
        return self._sector(even_shapes(self._lattice, self._model.truncation.fermion_generators))

    @cached_property
    def _slow_sector(self) -> MovingSector:
        lattice, order = self._lattice, self._model.truncation.fermion_generators
        momentum = Momentum.of(lattice, _SLOW * np.eye(lattice.dimension)[0])
        basis = Basis.of(even_shapes(lattice, order), lattice)
        return MovingSector(self._model.fermion, basis, momentum)

    @cached_property
    def _edge_sector(self) -> Sector:
        """The sector at the momentum of the pion's taste partner."""
        stage, (momentum, _) = self._model.fermion, pion_of(self._model.theory)
        return MovingSector(stage, Basis.of(stage.shapes, self._lattice), momentum)


def _named(name: str, oscillations: Oscillations, channel: Channel, quark: Flavor) -> Levels:
    """One channel's levels, under a meson's name."""
    levels = oscillations.levels([channel], quark.estimate, 0).renamed(lambda _: name)
    return levels._replace(spectrum={name: levels.spectrum[channel.name]})
