"""Quarks of one mass and one hop: the energy and the condensate of their sea, and its mesons.

The first draw chooses the fat links. Each replica then has its own sea, the lowest for its own
earlier draws, so that the noise of the sea shows in the scatter of the mesons.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.cautions import Caution
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.mesons import (
    MesonLevels,
    levels_of,
    newton_step,
    padded,
    speed_of,
    ward_correction,
)
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.quarks.fat_links import best_shares
from csva.master.quarks.generators import (
    GENERATORS,
    Generator,
    generators_of,
    series_for,
    table_of,
)
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.sea import TOLERANCE, Seas, degree_for
from csva.results.quantity import Quantity, channel_key, level_key
from csva.results.units import QUARK_SPEED, dirac_quarks
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.gevp import root
from csva.theory.channels import Channel
from csva.theory.momentum import Momentum
from csva_kernels.fermions.sea import MesonTraces, meson_forms, sea_moments
from csva_kernels.tape.launches import per_replica

SAMPLED_PION = Quantity(
    "pi_squared_sampled",
    "pi_squared without the imposed Ward identity; in an exact sea the two agree",
    "m_π^2 (sampled)",
    kind="meson",
)
_IN_THE_BOX = 4
"""The usual least product of a pion's mass and the box."""
_UNCONVERGED = 0.05
"""A level that lies further than this share below the core's has further to fall."""
_SEA_ANSATZ = 0.002
"""The share that the ansatz leaves in the sea at strong coupling, as the loop list shows. At weak
coupling each run measures what it leaves beyond that."""
_UNPROJECTED = {2: 0.025, 3: 0.07}
"""By dimension, the share by which projection lowers √σ at weak coupling. A meson's string is of
the same smeared links as a static one, and is not projected."""
_SLOW = 0.2
"""The momentum, over √σ, of the pion that gives the quarks' speed."""


def name_of(meson: str | Channel) -> str:
    return meson if isinstance(meson, str) else meson.name


def level_doubts(
    meson: str, mass: float, square: Estimate, shift: Estimate, cause: str
) -> Iterator[Caution]:
    if not square.value > 2 * square.error:
        text = f"the meson {meson} is lost in the noise: raise the budget"
        yield Caution("unresolved_level", text, [channel_key("mesons", meson)])
    elif shift.is_nonzero(2, _UNCONVERGED * mass):
        text = f"the meson {meson} still falls {cause}, and may be several per cent high"
        yield Caution("basis_error", text, [channel_key("mesons", meson)])


def pion_doubts(mass: float, box: float) -> Iterator[Caution]:
    if mass * box < _IN_THE_BOX:
        text = f"the pion does not fit the box of {box:.0f} sites"
        yield Caution("pion_exceeds_box", f"{text}: raise the mass or the matrix size")


class SeaTraining(NamedTuple):
    family: Seas
    shares: Reals
    """Of each smeared depth in the fat links."""
    seas: Reals | None
    """[replica, coefficient], from the second draw on."""


@dataclass(frozen=True)
class Quarks(Observable):
    lattice: QuarkLattice
    mass: float
    mesons: Sequence[str | Channel]
    momentum: Momentum | None = None
    """Of those mesons."""
    measures_speed: bool = False
    is_auxiliary: bool = False
    """Whether they only give the speed, and no point."""
    draws: int | None = None
    """Only the first so many are measured."""

    @cached_property
    def seas(self) -> Seas:
        """The family of seas that a new run takes."""
        return Seas(self.lattice, degree_for(self.lattice, self.mass))

    def _family(self, series: Series) -> Seas:
        """The family of seas, with the length of series that this run was begun with."""
        if (key := self._key("moments")) not in series:
            return self.seas
        return Seas(self.lattice, series.sums(key, np.zeros(1, int))[0].shape[-1])

    @property
    def _checks_sea(self) -> bool:
        """Whether the sea is reported, at a weaker coupling than `_SEA_ANSATZ` was set at."""
        lattice = self.lattice
        is_weak = (
            lattice.coupling < 2 if lattice.dimension == 1 else lattice.ansatz.needs_projection
        )
        return is_weak and not self.is_auxiliary

    @cached_property
    def resting(self) -> list[str | Channel]:
        """The mesons that are measured at rest: those asked for, and then those that serve others.

        A moving pion takes the Ward identity from one at rest, and the scalar checks the sea.
        """
        mesons = [] if self.momentum else list(self.mesons)
        if self.measures_speed or "pi" in self.mesons:
            mesons.append("pi")
        if self._checks_sea:
            mesons.append("a0")
        return list(dict.fromkeys(mesons))

    @cached_property
    def moving(self) -> dict[str, tuple[list[Generator], Momentum]]:
        """The generators and the momentum of each moving meson, by the name of its forms."""
        lattice, mesons = self.lattice, {}
        if self.momentum:
            mesons = {f"moving {name_of(meson)}": (meson, self.momentum) for meson in self.mesons}
        if self.measures_speed:
            along_x = _SLOW * lattice.scale * np.eye(lattice.dimension)[0]
            mesons["slow pi"] = ("pi", Momentum.of(lattice.ansatz.theory.lattice, along_x))
        return {
            name: (generators_of(meson, lattice, momentum), momentum)
            for name, (meson, momentum) in mesons.items()
        }

    @property
    def meson_columns(self) -> int:
        """How many columns of a quark field go through a series on each draw, for the mesons."""
        calls = [GENERATORS * len(self.resting)] if self.resting else []
        calls += [len(generators) for generators, _ in self.moving.values()] * 2
        return sum(12 + 4 * generators for generators in calls)

    def _key(self, name: str) -> str:
        hop = "" if self.lattice.hop == 1 else f"hop {self.lattice.hop:.4g} "
        return f"quarks {self.mass!r} {hop}{name}"

    def _scaled(self, shares: Reals) -> Reals:
        """The shares, scaled so that D on the fat links lies within ±1."""
        return shares / np.abs(shares).sum() / self.lattice.radius

    def _moments(self, degree: int, shares: Reals, field: Configuration) -> Array:
        """The sea's moments. The noise is the same for every mass, which steadies a chiral fit."""
        lattice = self.lattice
        return sea_moments(
            lattice.model,
            lattice.depths,
            degree,
            field.links,
            field.key("sea"),
            lattice.letters,
            self._scaled(shares),
        )

    def train(self, draw: Draw, earlier: Series) -> SeaTraining | None:
        """The fat links and the seas. A sea is fitted again whenever its draws have doubled."""
        if self.draws and earlier.length >= self.draws:
            return None
        key, seas, trained = self._key, self._family(earlier), earlier.trained

        def energy(shares: Reals) -> float:
            moments = draw.map(partial(self._moments, seas.degree, shares)).mean(axis=0)
            return seas.ground_state(moments, self.mass).energy(self.mass, self.lattice.hop)

        if not earlier.length:
            return SeaTraining(seas, best_shares(energy, len(self.lattice.depths)), None)
        if earlier.length.bit_count() == 1 or key("seas") not in trained:
            sums, counts = earlier.sums(key("moments"), draw.present)
            lowest = np.array(
                [seas.lowest(x / n, self.mass) for x, n in zip(sums, counts, strict=True)]
            )
        else:
            lowest = trained[key("seas")][draw.present]
        return SeaTraining(seas, trained[key("shares")][0], lowest)

    def _traces(
        self,
        training: SeaTraining,
        field: Configuration,
        mesons: Sequence[Sequence[Generator]],
        momentum: Reals,
    ) -> MesonTraces:
        """The traces of H/ξ, which has the hop 1, the mass m/ξ and the coupling κ/ξ."""
        (family, shares, seas), lattice = training, self.lattice
        assert seas is not None
        table = table_of(mesons, lattice, shares)

        def series(rows: NDArray[np.int64]) -> tuple[NDArray[Any], ...]:
            of_each = [series_for(family, sea) for sea in seas[rows]]
            return tuple(map(np.array, zip(*of_each, strict=True)))

        traces = meson_forms(
            lattice.model,
            lattice.depths,
            int(table.spreads.max()),
            field.links,
            field.key("mesons"),
            *per_replica(series),
            lattice.letters,
            self._scaled(shares),
            table,
            self.mass / lattice.hop,
            lattice.kappa / lattice.hop,
            momentum,
        )
        return MesonTraces._make(traces)

    def measure(self, training: SeaTraining | None, field: Configuration) -> Readings:
        if not training:
            return {}
        readings: Readings = {
            "moments": self._moments(training.family.degree, training.shares, field)
        }
        if training.seas is None:
            return readings
        d = self.lattice.dimension
        if resting := [generators_of(meson, self.lattice) for meson in self.resting]:
            readings["resting"] = self._traces(training, field, resting, np.zeros(d))
        for name, (generators, momentum) in self.moving.items():
            # The noise of first order in p cancels between p and -p.
            inverted = [generator.inverted(d) for generator in generators]
            readings[name] = [
                self._traces(training, field, [basis], sign * np.array(momentum.components)).forms
                for basis, sign in ((generators, 1), (inverted, -1))
            ]
        return readings

    def record(self, training: SeaTraining | None, readings: Readings, draw: Draw) -> Sample:
        if not training:
            return Sample()
        key, moments, hop = self._key, readings["moments"], self.lattice.hop
        summed = {key("moments"): moments}
        if training.seas is None:
            return Sample({}, summed, {key("shares"): np.tile(training.shares, (len(moments), 1))})
        history = {"sea": np.array(list(map(training.family.expectations, training.seas, moments)))}
        of_h = np.array([1, hop, hop])[:, None, None]
        if self.resting:
            forms, ward, slopes, summed[key("defect")] = readings["resting"]
            forms, slopes = of_h * forms, np.array([hop, 1, 1])[:, None] * slopes
            if self.mesons and not self.momentum:
                history["mesons"] = forms[:, : len(self.mesons)]
                history["traces"] = ward[:, : len(self.mesons)]
            for k, meson in enumerate(self.resting):
                if meson == "pi" and self.moving:
                    history["resting pi"], history["its traces"] = forms[:, k], ward[:, k]
                if meson == "a0" and self._checks_sea:
                    history["scalar"], history["slopes"] = forms[:, k], slopes[:, k]
        history |= {name: of_h * np.mean(readings[name], axis=0)[:, 0] for name in self.moving}
        history = {key(name): rows for name, rows in history.items()}
        return Sample(history, summed, {key("seas"): training.seas})

    def reduce(self, series: Series) -> Findings:
        findings, key, mass, seas = Findings(), self._key, self.mass, self._family(series)
        moments, history = series.means(key("moments")), series.history(key("sea"))
        parts = pseudovalues(moments, lambda mean: np.array(seas.ground_state(mean, mass)))
        for name, factors in self._sea_quantities.items():
            findings.add(name, Estimate(parts @ factors), history @ factors)
        for k, meson in enumerate(self.mesons):
            self._add_meson(findings, series, k, name_of(meson))
        self._add_biases(findings, series)
        if self.measures_speed:
            self._add_speed(findings, series)
        findings.warnings += self._doubts(series, moments.mean(axis=0))
        unmeasured = ((0, 0), (0, series.length - 1 - history.shape[1]))
        for name, draws in findings.histories.items():
            findings.histories[name] = np.pad(draws, unmeasured, constant_values=np.nan)
        return findings

    @property
    def _sea_quantities(self) -> dict[str, list[float]]:
        """Each as a combination of the sea's `Expectations`."""
        lattice, d = self.lattice, self.lattice.dimension
        return {
            "fermion_energy": [self.mass, lattice.hop, 1],
            "condensate": [1, 0, 0],
            "hopping": [0, 1 / d, 0],
            "electric": [0, 0, 4 / d / lattice.coupling],
        }

    def _moving_pion(self, series: Series, name: str) -> tuple[Reals, Reals]:
        """The histories of the pion's forms at rest and with a momentum, padded alike.

        Both have the Ward identity's correction at rest, so that it leaves their difference alone.
        """
        resting, moving = series.history(self._key("resting pi")), series.history(self._key(name))
        correction = ward_correction(resting, self.mass, series.history(self._key("its traces")))
        size = moving.shape[-1]
        return padded(resting + correction, size), moving + padded(correction, size)

    def _add_speed(self, findings: Findings, series: Series) -> None:
        history = np.stack(self._moving_pion(series, "slow pi"), 2)
        momentum = self.moving["slow pi"][1].components[0]
        speed, shift, draws = speed_of(series.replica_means(history), history, momentum)
        findings.add(QUARK_SPEED, speed, draws)
        findings.shifts[QUARK_SPEED] = shift
        size = self.lattice.ansatz.bare.size
        findings.add_bias(QUARK_SPEED, math.hypot(shift, speed.value / size**2))

    def _add_meson(self, findings: Findings, series: Series, place: int, meson: str) -> None:
        def levels_from(history: Reals) -> MesonLevels:
            return levels_of(series.replica_means(history), history)

        scalars: dict[str, Estimate] = {}
        if self.momentum and meson == "pi":
            levels = levels_from(self._moving_pion(series, "moving pi")[1])
        elif self.momentum:
            levels = levels_from(series.history(self._key(f"moving {meson}")))
        else:
            levels = levels_from(forms := series.history(self._key("mesons"))[:, :, place])
            if meson == "pi":
                scalars[SAMPLED_PION] = levels.square
                traces = series.history(self._key("traces"))[:, :, place]
                levels = levels_from(forms + ward_correction(forms, self.mass, traces))
                susceptibility = levels.susceptibility / dirac_quarks(self.lattice.dimension)
                scalars = {"pi_squared": levels.square, "f_pi": root(susceptibility)} | scalars
        name, (lightest, *excited) = channel_key("mesons", meson), levels.masses
        findings.add(name, lightest, levels.history)
        findings.shifts[name] = levels.shift.value
        others = {level_key(name, k): level for k, level in enumerate(excited, 1)} | scalars
        findings.estimates |= others
        findings.mixing |= dict.fromkeys(others, findings.mixing[name])
        if meson != "pi" or self.mass or self.momentum:
            findings.warnings += level_doubts(
                meson, lightest.value, levels.square, levels.shift, "with the basis"
            )

    def _left_by_the_ansatz(self, series: Series) -> dict[str, Estimate]:
        """How far one step of Newton's method moves each quantity of the sea, if it is measured."""
        if self._key("slopes") not in series:
            return {}
        traces = [series.means(self._key(name)) for name in ("scalar", "slopes")]
        joined = np.concatenate([traces[0], traces[1][:, :, None]], 2)
        steps = pseudovalues(joined, lambda mean: newton_step(mean[:, :-1], mean[:, -1]))
        energy, condensate, hopping = steps.T
        electric = energy - self.mass * condensate - self.lattice.hop * hopping
        parts = np.transpose([condensate, hopping, electric])
        return {name: Estimate(parts @ factors) for name, factors in self._sea_quantities.items()}

    def _add_biases(self, findings: Findings, series: Series) -> None:
        """Add those of a finite K, of the sea's ansatz, of the generators and of their strings."""
        values = {name: estimate.value for name, estimate in findings.estimates.items()}
        ansatz, d = self.lattice.ansatz, self.lattice.dimension
        planes = max(d - 1, 1)  # Through each link. Each adds the same bias of K.
        of_size, left = planes / ansatz.bare.size**2, self._left_by_the_ansatz(series)
        of_sea = math.hypot(of_size, _SEA_ANSATZ)
        of_string = _UNPROJECTED.get(d, 0) if ansatz.needs_projection else 0
        # Infinitely heavy quarks have the condensate -1/2 exactly, and the energy is stationary.
        condensate = min(abs(values["condensate"]), values["condensate"] + 0.5)
        sizes = {
            "fermion_energy": of_size * (values["fermion_energy"] + self.mass / 2),
            "condensate": math.hypot(of_sea, d * of_string) * condensate,
            "hopping": of_sea * values["hopping"],
            "electric": of_sea * values["electric"],
        }
        # A step counts as far as it stands out of its own noise.
        steps = {name: max(x.value**2 - x.error**2, 0) ** 0.5 for name, x in left.items()}
        sizes |= {name: math.hypot(sizes[name], step) for name, step in steps.items()}
        if left:
            findings.shifts["condensate"] = -left["condensate"].value
        # The condensate is of first order in the quarks' running mass, and so is every meson.
        of_step = steps.get("condensate", 0) / values["condensate"]
        for name, value in values.items():
            if name == "f_pi":
                sizes[name] = math.hypot(of_sea, of_step, (d - 1) / 2 * of_string) * value
            elif name not in (*sizes, "pi_squared", SAMPLED_PION):
                shift, binding = findings.shifts[name.partition("[")[0]], value - 2 * self.mass
                share = math.hypot(of_size, of_step, of_string)
                sizes[name] = math.hypot(share * binding, max(shift, 0))
        for name in values.keys() & {"pi_squared", SAMPLED_PION}:
            sizes[name], findings.follows[name] = 2 * values["pi"] * sizes["pi"], "pi"
        for name in values:
            findings.add_bias(name, sizes[name])

    def _doubts(self, series: Series, moments: Reals) -> Iterator[Caution]:
        lattice, seas, mass = self.lattice, self._family(series), self.mass
        gap = math.exp(seas.lowest(moments, mass)[0])
        defect = self._key("defect")
        is_projector = defect not in series or series.means(defect).mean() ** 0.5 <= 3 * TOLERANCE
        if gap < 1.01 * seas.least_gap:
            text = "the quarks' gap closes, so that their sea is not resolved"
            yield Caution("gap_closed", f"{text}: raise the mass or the matrix size")
        elif not is_projector or moments[2].max() > 1.01:
            text = "the series for the Dirac sea has not converged: raise the mass"
            yield Caution("sea_not_converged", text)
        # Between the pion's m² ∝ m √σ, and twice a heavy mass.
        mass /= lattice.hop
        pion = min(2 * math.sqrt(mass * (mass + lattice.scale)), 2 * lattice.scale)
        yield from pion_doubts(pion, lattice.box)
