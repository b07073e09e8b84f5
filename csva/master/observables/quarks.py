"""Quarks of one mass: the energy and the condensate of their sea, and its mesons.

The first draw chooses the fat links. Each replica then has its own sea, the lowest for its own
earlier draws, so that the noise of the sea shows in the scatter of the mesons.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.cautions import Caution
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.mesons import Levels, levels_of, with_ward_identity
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.quarks.generators import generators_of, shape_coefficients, table_of
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.sea import TOLERANCE, Seas, degree_for
from csva.results.quantity import channel_key, level_key
from csva.statistics import biases
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.gevp import root
from csva.theory.channels import Channel
from csva_kernels.fermions import sea as quarks
from csva_kernels.tape.launches import per_replica

_FIRST_SHARE, _STENCIL, _LONGEST_STEP = 0.15, 0.15, 0.4
"""Of each smeared depth in the fat links. Their best shares lie between -0.1 and 0.4."""
_NEWTON_STEPS = 2
TRAINING = 10 * _NEWTON_STEPS
"""Passes through the sea that choose the fat links."""
_IN_THE_BOX = 4
"""The usual least product of a pion's mass and the box."""
_UNCONVERGED = 0.05
"""A level that lies further than this share below the core's has further to fall."""
_SEA_ANSATZ = {1: 0.01, 2: 0.002, 3: 0.002}
"""By dimension, the share that the ansatz leaves in the sea, by benchmarks/master_biases.py."""


def name_of(meson: str | Channel) -> str:
    return meson if isinstance(meson, str) else meson.name


def level_doubts(
    meson: str, mass: float, square: Estimate, shift: Estimate, how: str
) -> Iterator[Caution]:
    if not square.value > 2 * square.error:
        text = f"the meson {meson} is lost in the noise: raise the budget"
        yield Caution("unresolved_level", text, [channel_key("mesons", meson)])
    elif shift.is_nonzero(2, _UNCONVERGED * mass):
        text = f"the meson {meson} still falls {how}, and may be several per cent high"
        yield Caution("basis_error", text, [channel_key("mesons", meson)])


def pion_doubts(mass: float, box: float) -> Iterator[Caution]:
    if mass * box < _IN_THE_BOX:
        text = f"the pion does not fit the box of {box:.0f} sites"
        yield Caution("pion_exceeds_box", f"{text}: raise the mass or the matrix size")


class Training(NamedTuple):
    shares: Reals
    """Of each smeared depth in the fat links."""
    seas: Reals | None
    """[replica, coefficient], from the second draw on."""


@dataclass(frozen=True)
class Quarks(Observable):
    lattice: QuarkLattice
    mass: float
    mesons: Sequence[str | Channel]

    @cached_property
    def seas(self) -> Seas:
        return Seas(self.lattice, degree_for(self.lattice, self.mass))

    def key(self, name: str) -> str:
        return f"quarks {self.mass!r} {name}"

    def scaled(self, shares: Reals) -> Reals:
        """So that D lies within ±1."""
        return shares / np.abs(shares).sum() / self.lattice.radius

    def _moments(self, shares: Reals, field: Configuration) -> Array:
        """The noise is the same for every mass, which steadies a chiral fit."""
        lattice, key = self.lattice, field.key("sea")
        return quarks.sea_moments(
            lattice.model,
            lattice.depths,
            self.seas.degree,
            field.links,
            key,
            lattice.letters,
            self.scaled(shares),
        )

    def _trained(self, draw: Draw) -> Reals:
        """Each depth's share in the fat links, by Newton's method on a fitted parabola."""

        def energy(smeared: Reals) -> float:
            every = np.append(1 - smeared.sum(), smeared)
            moments = draw.map(partial(self._moments, every)).mean(axis=0)
            return self.seas.ground_state(moments, self.mass).energy(self.mass)

        n = len(self.lattice.depths) - 1
        shares, steps = np.full(n, _FIRST_SHARE), _STENCIL * np.eye(n)
        for _ in range(_NEWTON_STEPS * bool(n)):
            here, (up, down) = (
                energy(shares),
                np.array([[energy(shares + s * h) for h in steps] for s in (1, -1)]),
            )
            curvature = np.diag(up + down - 2 * here)
            for i, j in combinations(range(n), 2):
                both = energy(shares + steps[i] + steps[j])
                curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + here
            if not np.isfinite(curvature).all():
                return np.full(n + 1, np.nan)
            # Depths that differ little leave a flat direction, which noise must not lead along.
            sizes, axes = np.linalg.eigh(curvature)
            sizes = np.abs(sizes) + 0.003 * np.abs(sizes).max() + 1e-15
            step = _STENCIL * axes @ (axes.T @ (down - up) / 2 / sizes)
            shares += step * _LONGEST_STEP / max(np.linalg.norm(step), _LONGEST_STEP)
        return np.append(1 - shares.sum(), shares)

    def series_for(self, theta: Reals) -> tuple[Reals, Reals, int]:
        """The coefficients of Σ and of the shapes, and the degree that they need."""
        sign = self.seas.by_halves(np.sin(theta), np.cos(theta))
        shapes = shape_coefficients(self.seas, theta)
        return sign, shapes, max(map(self.seas.needed, (sign, shapes)))

    def train(self, draw: Draw, earlier: Series) -> Training:
        """A sea is fitted again whenever its draws have doubled."""
        key, seas, trained = self.key, self.seas, earlier.trained
        if not earlier.length:
            return Training(self._trained(draw), None)
        if earlier.length.bit_count() == 1 or key("seas") not in trained:
            sums, counts = earlier.sums(key("moments"), draw.present)
            lowest = np.array(
                [seas.lowest(x / n, self.mass) for x, n in zip(sums, counts, strict=True)]
            )
        else:
            lowest = trained[key("seas")][draw.present]
        return Training(trained[key("shares")][0], lowest)

    def _forms(self, training: Training, field: Configuration) -> tuple[Array, Array, Array]:
        (shares, lowest), lattice = training, self.lattice
        assert lowest is not None
        table = table_of([generators_of(meson, lattice) for meson in self.mesons], lattice, shares)

        def series(rows: NDArray[np.int64]) -> tuple[NDArray[Any], ...]:
            of_each = [self.series_for(self.seas.theta(sea)) for sea in lowest[rows]]
            return tuple(map(np.array, zip(*of_each, strict=True)))

        return quarks.meson_forms(
            lattice.model,
            lattice.depths,
            int(table.spreads.max()),
            field.links,
            field.key("mesons"),
            *per_replica(series),
            lattice.letters,
            self.scaled(shares),
            table,
            self.mass,
            lattice.kappa,
        )

    def measure(self, training: Training, field: Configuration) -> Readings:
        readings: Readings = {"moments": self._moments(training.shares, field)}
        if self.mesons and training.seas is not None:
            readings["forms"] = self._forms(training, field)
        return readings

    def record(self, training: Training, readings: Readings, draw: Draw) -> Sample:
        key, moments = self.key, readings["moments"]
        summed = {key("moments"): moments}
        if training.seas is None:
            return Sample({}, summed, {key("shares"): np.tile(training.shares, (len(moments), 1))})
        history = {key("sea"): np.array(list(map(self.seas.expectations, training.seas, moments)))}
        if self.mesons:
            history[key("mesons")], history[key("traces")], summed[key("defect")] = readings[
                "forms"
            ]
        return Sample(history, summed, {key("seas"): training.seas})

    def reduce(self, series: Series) -> Findings:
        found, lattice, mass, d = Findings(), self.lattice, self.mass, self.lattice.dimension
        moments, history = series.means(self.key("moments")), series.history(self.key("sea"))
        parts = pseudovalues(moments, lambda own: np.array(self.seas.ground_state(own, mass)))
        names: dict[str, list[float]] = {
            "fermion_energy": [mass, 1, 1],
            "condensate": [1, 0, 0],
            "hopping": [0, 1 / d, 0],
            "electric": [0, 0, 4 / d / lattice.coupling],
        }
        for name, factors in names.items():
            found.add(name, Estimate(parts @ factors), history @ factors)
        for k, meson in enumerate(self.mesons):
            forms = series.history(self.key("mesons"))[:, :, k]
            if meson == "pi":
                forms = with_ward_identity(forms, mass, series.history(self.key("traces"))[:, :, k])
            self._add(found, name_of(meson), levels_of(series.replica_means(forms), forms))
        self._add_biases(found)
        found.warnings += self._doubts(series, moments.mean(axis=0))
        return found

    def _add_biases(self, found: Findings) -> None:
        """Those of a finite K, of the sea's ansatz and of the mesons' generators."""
        ansatz, d = self.lattice.ansatz, self.lattice.dimension
        values = {name: estimate.value for name, estimate in found.estimates.items()}
        of_size = ansatz.bare.size**-2
        of_sea = math.hypot(of_size, _SEA_ANSATZ[d])
        # At weak coupling, quarks are taken to lack as much as unprojected glueballs do.
        lack = biases.unprojected(1, d) if ansatz.needs_projection else 0
        # Infinitely heavy quarks have the condensate -1/2 exactly, and the energy is stationary.
        condensate = min(abs(values["condensate"]), values["condensate"] + 0.5)
        sizes = {
            "fermion_energy": math.hypot(of_size, lack**2)
            * (values["fermion_energy"] + self.mass / 2),
            "condensate": math.hypot(of_sea, lack) * condensate,
            "hopping": math.hypot(of_sea, lack**2) * values["hopping"],
            "electric": math.hypot(of_sea, lack) * values["electric"],
        }
        for name, value in values.items():
            if name == "f_pi":
                sizes[name] = math.hypot(of_sea, lack) * value
            elif name not in (*sizes, "pi_squared"):
                shift = max(found.shifts[name.partition("[")[0]], 0)
                sizes[name] = math.hypot(of_size * value, lack * value, shift)
        if "pi_squared" in values:
            sizes["pi_squared"], found.follows["pi_squared"] = 2 * values["pi"] * sizes["pi"], "pi"
        for name, size in sizes.items():
            found.add_bias(name, size)

    def _add(self, found: Findings, meson: str, levels: Levels) -> None:
        name, (lightest, *others) = channel_key("mesons", meson), levels.masses
        found.add(name, lightest, levels.history)
        found.shifts[name] = levels.shift.value
        more = {level_key(name, k): level for k, level in enumerate(others, 1)}
        if meson == "pi":
            # A staggered quark in three dimensions is two Dirac quarks.
            residue = Estimate(levels.residue.replicas / (1 + (self.lattice.dimension == 3)))
            more |= {"pi_squared": levels.square, "f_pi": root(residue)}
        found.estimates |= more
        found.mixing |= dict.fromkeys(more, found.mixing[name])
        if meson != "pi" or self.mass:
            own = (lightest.value, levels.square, levels.shift)
            found.warnings += level_doubts(meson, *own, "with the basis")

    def _doubts(self, series: Series, moments: Reals) -> Iterator[Caution]:
        lattice, seas, mass = self.lattice, self.seas, self.mass
        gap = math.exp(seas.lowest(moments, mass)[0])
        defect = series.means(self.key("defect")).mean() ** 0.5 if self.mesons else 0
        if gap < 1.01 * seas.least_gap:
            text = "the quarks' gap closes, so that their sea is not resolved"
            yield Caution("gap_closed", f"{text}: raise the mass or the matrix size")
        elif defect > 3 * TOLERANCE or moments[2].max() > 1.01:
            text = "the series for the Dirac sea has not converged: raise the mass"
            yield Caution("sea_not_converged", text)
        # Between the pion's m² ∝ m √σ, and twice a heavy mass.
        pion = min(2 * math.sqrt(mass * (mass + lattice.scale)), 2 * lattice.scale)
        yield from pion_doubts(pion, lattice.box)
