"""The runs of a continuum study, and what each of them says of a mass or of the string tension."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.analysis import biases
from csva.analysis.covariances import Datum
from csva.results.migrations import stored_warnings
from csva.results.point import Point, Samples, late_key, level_key, strict
from csva.theory import matching

TENSION, LIGHT = "sqrt_sigma", "speed_of_light"
NOISIEST = 0.25
"""A level with a larger relative error is far from Gaussian."""
_LATE_NOISE = 1.3
"""The error of a late shift, over that of its level."""
_USEFUL_PLATEAU = 0.012
"""A plateau that is known less well than this bounds the basis no better than the late shifts."""


class Reading(NamedTuple):
    value: float
    error: float
    basis: float
    """How far the basis may still hold the value from the truth."""
    swings: NDArray[np.float64] | None = None
    """Each replica's share of the statistical error, if the run has kept it."""

    @property
    def numbers(self) -> tuple[float, float, float]:
        return self.value, self.error, self.basis

    def datum(self, spacing: float, box: float, scale: float = 1) -> Datum:
        value, error, basis = (scale * part for part in self.numbers)
        swings = None if self.swings is None else scale * self.swings
        return Datum(spacing, box, value, error, basis, swings)

    def powered(self, power: float) -> "Reading":
        slope = power * self.value ** (power - 1)
        swings = None if self.swings is None else slope * self.swings
        return Reading(self.value**power, slope * self.error, slope * self.basis, swings)

    def over(self, other: "Reading") -> "Reading":
        """Bases only ever err upwards, so theirs cancel in part: for Gaussians ⟨|xy|⟩ = 2/π."""
        ratio = self.value / other.value
        above, below = abs(self.basis), abs(ratio * other.basis)
        basis = math.sqrt(above**2 + below**2 - 4 / math.pi * above * below) / other.value
        shared, swings = 0.0, None
        if self.swings is not None and other.swings is not None:
            shared = float(self.swings @ other.swings)
            swings = (self.swings - ratio * other.swings) / other.value
        variance = self.error**2 + (ratio * other.error) ** 2 - 2 * ratio * shared
        return Reading(ratio, math.sqrt(max(variance, 0)) / other.value, basis, swings)


def _numbers(stored: dict[str, float | None]) -> dict[str, float]:
    return {name: math.nan if x is None else x for name, x in stored.items()}


class Run(NamedTuple):
    matrix_size: int
    seconds: float
    sound: bool
    """Whether the state passed its checks. A level's troubles show in its error and its shift."""
    point: Point
    projected: bool = False
    seed: int | None = None
    samples: int | str | None = None
    replica_count: int | None = None
    """With the seed and the samples, what repeats the run."""

    def to_json(self) -> dict[str, Any]:
        own = {k: v for k, v in self._asdict().items() if k != "point" and v is not None}
        if samples := self.point.samples:
            own |= {"ensemble": samples.ensemble, "replicas": strict(samples.replicas)}
        return self.point.to_json() | own

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Run":
        entries = dict(document)
        own = {key: entries.pop(key) for key in cls._fields if key in entries}
        for family in entries.keys() & {"spectrum", "mesons", "plateaus", "flux_tube"}:
            entries[family] = {name: np.array(m, float) for name, m in entries[family].items()}
        entries["warnings"] = stored_warnings(
            entries["warnings"],
            entries.pop("warning_codes"),
            entries.pop("warning_quantities", None),
        )
        entries["potential"] = _numbers(entries.get("potential", {}))
        entries["errors"] = _numbers(entries.get("errors", {}))
        if "replicas" in entries:
            replicas = {name: np.array(x, float) for name, x in entries.pop("replicas").items()}
            entries["samples"] = Samples(entries.pop("ensemble"), replicas, {})
        return cls(point=Point(entries.pop("lambda"), **entries), **own)

    def reading(self, name: str, level: int = 0, study: Sequence["Run"] = ()) -> Reading | None:
        """Of a channel, of `TENSION` or of `LIGHT`, in lattice units."""
        found = self._reading(name, level, study)
        if not (found and self.point.samples):
            return found
        own = self.point.samples.replicas[
            "string_tension" if name == TENSION else level_key(name, level)
        ]
        slope = 1 / (2 * found.value) if name == TENSION else 1
        return found._replace(
            swings=slope * (own - own.mean()) / math.sqrt(len(own) * (len(own) - 1))
        )

    def _reading(self, name: str, level: int, study: Sequence["Run"]) -> Reading | None:
        point, sigma = self.point, self.point.string_tension or 0
        if name == TENSION and sigma > 0:
            key, value, slope = "string_tension", math.sqrt(sigma), 1 / math.sqrt(4 * sigma)
        elif name == LIGHT and point.speed_of_light:
            key, value, slope = name, point.speed_of_light, 1
        elif name in point.spectrum:
            key, value, slope = level_key(name, level), point.spectrum[name][level], 1
        else:
            return None
        # The study judges the bias afresh, from all its runs.
        error = slope * math.sqrt(point.errors[key] ** 2 - point.biases.get(key, 0) ** 2)
        shift = slope * point.basis_shifts.get(key, 0)
        if not (self.sound and error < NOISIEST * value) or point.plateaus:
            return None
        if name == LIGHT:
            return Reading(value, error, point.biases[key])
        if self.projected and name == TENSION:
            return Reading(value, error, biases.projected(value, shift))
        if self.projected and (not level or late_key(key) in point.basis_shifts):
            return _projected(Reading(value, error, shift), name, study)
        if any(late_key(key) in run.point.basis_shifts for run in study):
            return None
        return Reading(value, error, math.hypot(shift, biases.unprojected(value, 2)))

    def light(self, dimension: int) -> Reading | None:
        """As measured. A run that has not measured it has the plain action, and one loop's."""
        if self.point.speed_of_light is not None:
            return self.reading(LIGHT)
        samples = self.point.samples
        swings = 0 * samples.replicas["energy"] if samples else None
        return Reading(self.speed_of_light(dimension), 0, 0, swings)

    def spacing(self, dimension: int) -> Reading | None:
        """a√σ. The potential's slope is an energy for each site, and so holds one factor of c."""
        root, light = self.reading(TENSION), self.light(dimension)
        return root and light and root.over(light.powered(0.5))

    def speed_of_light(self, dimension: int) -> float:
        """At one loop."""
        plaquette = next(iter(self.point.values.values()))
        return matching.speed_of_light(dimension, self.point.coupling, plaquette)


def _left_by_projection(runs: Sequence[Run]) -> float:
    """As a share of what it removed: as much as its second half did, by all channels together."""
    rows = [
        (shifts[late_key(name)] / m, shifts[name] / m, _LATE_NOISE * run.point.errors[name] / m)
        for run in runs
        for name, (m, *_) in run.point.spectrum.items()
        if late_key(name) in (shifts := run.point.basis_shifts) and m > 0
    ]
    if not rows:
        return biases.left_share(1)
    late, whole, errors = np.transpose(rows)
    mean, drop = np.average([late, whole], axis=1, weights=errors**-2)
    doubt = float(np.sum(errors**-2) ** -0.5)
    return math.hypot(max(mean, 0), doubt) / drop if drop > 3 * doubt else biases.left_share(1)


def left_above_plateau(runs: Sequence[Run]) -> tuple[float, float]:
    """The share of a mass by which it falls after the first interval, and the error of that.

    It is the mean over all the channels of the runs that were projected for longer.
    """
    falls = []
    for table in (own for run in runs if run.sound for own in run.point.plateaus.values()):
        mass, later = table[2, 1], table[3:]
        # The later times follow one tangent, so their errors do not average down.
        own = np.average([mass - later[:, 1], later[:, 3]], axis=1, weights=later[:, 3] ** -2)
        falls += [own / mass] if mass > 0 else []
    if not falls:
        return 0, math.inf
    shares, errors = np.transpose(falls)
    return float(np.average(shares, weights=errors**-2)), float(np.sum(errors**-2) ** -0.5)


def _projected(level: Reading, name: str, study: Sequence[Run]) -> Reading:
    """From a level whose `basis` is how far one interval has lowered it."""
    (share, doubt), step = left_above_plateau(study), biases.TIME_STEP * level.value
    if doubt < _USEFUL_PLATEAU:  # Half of the share is doubted, for other channels and couplings.
        basis = math.hypot(doubt * level.value, share * level.value / 2, step)
        return Reading((1 - share) * level.value, level.error, basis)
    alike = [run for run in study if name in run.point.spectrum and run.sound]
    share = _left_by_projection([run for run in alike if not run.point.plateaus])
    return level._replace(basis=math.hypot(share * level.basis, step))


def tensor_over_scalar(run: Run, study: Sequence[Run]) -> Reading | None:
    """In 3+1 dimensions. The error holds the basis's, and half the split of spin 2's channels."""
    scalar, first, second = (run.reading(name, 0, study) for name in ("A1++", "E++", "T2++"))
    if not (scalar and first and second):
        return None
    value, error, basis = np.mean([first.numbers, second.numbers], axis=0).tolist()
    both = (
        None
        if first.swings is None or second.swings is None
        else (first.swings + second.swings) / 2
    )
    error = math.hypot(error, (first.value - second.value) / 2)
    ratio = Reading(value, error, basis, both).over(scalar)
    return ratio._replace(error=math.hypot(ratio.error, ratio.basis))


def in_the_plane(runs: Sequence[Run], name: str, level: int) -> list[Datum | None]:
    """For each run, in units of g²N. λ is the lattice spacing, and K sites the box."""

    def datum(run: Run) -> Datum | None:
        x, own = run.point.coupling, run.reading(name, level, runs)
        return own and own.datum(x, run.matrix_size * x, 1 / x)

    return list(map(datum, runs))


def spacing_at(runs: Sequence[Run], coupling: float) -> float:
    """a√σ, from all the runs there."""
    alike = [x for run in runs if run.point.coupling == coupling and (x := run.reading(TENSION))]
    return float(np.average([x.value for x in alike], weights=[x.error**-2 for x in alike]))


def over_tension(dimension: int, runs: Sequence[Run], name: str, level: int) -> list[Datum | None]:
    """For each run, in units of √σ, with a√σ for the spacing. The box holds K² sites.

    A mass is proportional to the speed of light c, and √σ only to √c.
    """
    spacings = [run.spacing(dimension) for run in runs]

    def datum(run: Run) -> Datum | None:
        own, root, light = (
            run.reading(name, level, runs),
            run.reading(TENSION),
            run.light(dimension),
        )
        if not (own and root and light):
            return None
        pairs = zip(runs, spacings, strict=True)
        alike = [x for other, x in pairs if x and other.point.coupling == run.point.coupling]
        x = float(np.average([a.value for a in alike], weights=[a.error**-2 for a in alike]))
        ratio = own.over(root).over(light.powered(0.5))
        return ratio.datum(x, run.matrix_size * x ** (dimension / 2))

    return list(map(datum, runs))
