"""The runs of a continuum study, and what each of them says of a mass or of the string tension."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from csva.cautions import code_of
from csva.results import units
from csva.results.concerns import is_about_everything, warnings_about
from csva.results.point import Point, declarations, late_key, strict
from csva.results.quantity import level_key
from csva.results.samples import Samples
from csva.results.units import LIGHT, QUARK_SPEED
from csva.statistics import biases
from csva.statistics.covariances import Datum
from csva.statistics.estimates import Estimate
from csva.theory.theories import theory_named

TENSION = "sqrt_sigma"
_NOISIEST = 0.25
"""A level with a larger relative error is far from Gaussian."""
_LATE_NOISE = 1.3
"""The error of a late shift, over that of its level."""
_USEFUL_PLATEAU = 0.012
"""A plateau that is known less well than this bounds the basis no better than the late shifts."""
_IN_THE_ERROR = {"unresolved_level", "long_tails", "unprojected", "basis_error", "autocorrelation"}
"""Warnings that leave a number fit for the limits: its trouble shows in its error or its shift."""
_OF_CHANCE = {"not_settled", "r_hat", "unresolved_potential", "broken_reduction"}
"""Warnings that another run at the same place may not have."""
_SCALARS = ("A1+", "A1++")
_SHARED_BASIS = 2 / math.pi
"""Bases only ever err upwards, so those of two numbers are correlated: for Gaussians, by ⟨|xy|⟩."""


class _Basis:
    """A cause of bias that no number of runs averages away."""


_EVERY_BASIS = _Basis()


def with_basis(estimate: Estimate, size: float) -> Estimate:
    """The estimate with the bias by which its basis may still hold it from the truth."""
    shared = estimate.widened(abs(size) * math.sqrt(_SHARED_BASIS), _EVERY_BASIS)
    return shared.widened(abs(size) * math.sqrt(1 - _SHARED_BASIS), _Basis())


def datum_of(estimate: Estimate, spacing: float = 0, box: float = 0) -> Datum:
    """A number for the fits, with the part of its error that is the basis's kept apart."""
    bases = [size for cause, size in estimate.biases.items() if isinstance(cause, _Basis)]
    others = [size for cause, size in estimate.biases.items() if not isinstance(cause, _Basis)]
    error = math.hypot(estimate.statistical, *others)
    swings = estimate.swings if estimate.statistical else None
    return Datum(spacing, box, estimate.value, error, math.hypot(*bases), swings)


def is_resolved(estimate: Estimate) -> bool:
    return estimate.error < _NOISIEST * estimate.value


def is_sound(point: Point) -> bool:
    """Whether the state itself has passed its checks, whatever single numbers have not."""
    return all(code_of(w) in _IN_THE_ERROR or not is_about_everything(w) for w in point.warnings)


class Run(NamedTuple):
    matrix_size: int
    seconds: float
    sound: bool
    """Whether any of it is fitted. A warning about single numbers leaves out only those."""
    point: Point
    projected: bool = False
    seed: int | None = None
    samples: int | str | None = None
    replica_count: int | None = None
    """With the seed and the samples, what repeats the run."""

    def to_json(self) -> dict[str, Any]:
        entries = {k: v for k, v in self._asdict().items() if k != "point" and v is not None}
        if samples := self.point.samples:
            entries |= {"ensemble": samples.ensemble, "replicas": strict(samples.replicas)}
            if samples.biases and self.point.mass is not None:  # A tuned hop relates the causes.
                entries["causes"] = samples.biases
        if declared := declarations([self.point]):
            entries["quantities"] = declared
        return self.point.to_json() | entries

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Run":
        entries = dict(document)
        settings = {key: entries.pop(key) for key in cls._fields if key in entries}
        declared, samples = entries.pop("quantities", {}), None
        if "replicas" in entries:
            replicas = {name: np.array(x, float) for name, x in entries.pop("replicas").items()}
            samples = Samples(
                entries.pop("ensemble"), replicas, {}, (), entries.pop("causes", None)
            )
        return cls(point=replace(Point.from_json(entries, declared), samples=samples), **settings)

    @property
    def ensemble(self) -> str | None:
        """The name of its draws, which the runs of one scan share."""
        return self.point.samples.ensemble if self.point.samples else None

    @property
    def is_complete(self) -> bool:
        """Whether it is projected, and in QCD has measured the quarks' speed of light."""
        return self.projected and (self.point.mass is None or QUARK_SPEED in self.point.errors)

    def _objections(self, key: str) -> list[str]:
        return [w for w in warnings_about(self.point, key) if code_of(w) not in _IN_THE_ERROR]

    def supports(self, key: str) -> bool:
        """Whether a quantity, by its name among the errors, may be fitted."""
        return self.sound and not self._objections(key)

    @property
    def left_out(self) -> dict[str, list[str]]:
        """By warning, the numbers that a study would fit but for it."""
        point, left_out = self.point, dict[str, list[str]]()
        others = ("string_tension", LIGHT, "f_pi", "condensate")
        for key in (
            *point.spectrum,
            *point.mesons,
            *(key for key in others if key in point.errors),
        ):
            for warning in self._objections(key)[:1]:
                left_out.setdefault(warning, []).append(key)
        return left_out

    @property
    def can_be_mended(self) -> bool:
        """Whether it has lost numbers, and only to troubles that another run may not have."""
        return bool(self.left_out) and set(map(code_of, self.left_out)) <= _OF_CHANCE

    def measured(self, key: str, value: float) -> Estimate:
        """A quantity without the bias of its basis, which the study judges from all its runs."""
        point = self.point
        error = math.sqrt(max(point.errors[key] ** 2 - point.biases.get(key, 0) ** 2, 0))
        if not point.samples:
            return Estimate(np.full(2, value), error)
        sampled = Estimate(point.samples.replicas[key])
        return sampled.widened(math.sqrt(max(error**2 - sampled.statistical**2, 0)))

    def reading(self, name: str, level: int = 0, study: Sequence["Run"] = ()) -> Estimate | None:
        """A level, `TENSION` or `LIGHT` in lattice units, or None if it is not fitted."""
        point, sigma, slope = self.point, self.point.string_tension or 0, 1.0
        if name == TENSION and sigma > 0:
            key, slope = "string_tension", 1 / math.sqrt(4 * sigma)
            reading = self.measured(key, sigma).mapped(math.sqrt(sigma), slope)
        elif name == LIGHT and point.speed_of_light:
            reading = self.measured(key := name, point.speed_of_light)
        elif name in point.spectrum:
            reading = self.measured(key := level_key(name, level), point.spectrum[name][level])
        else:
            return None
        shift = slope * point.basis_shifts.get(key, 0)
        if not (self.supports(key) and is_resolved(reading)) or point.plateaus:
            return None
        if name == LIGHT:
            return reading.widened(point.biases[key], _Basis())
        reading = reading.widened(biases.PSI * reading.value, _Basis())
        if self.projected and name == TENSION:
            return with_basis(reading, biases.projected(reading.value, shift))
        if self.projected and (not level or late_key(key) in point.basis_shifts):
            return _projected(reading, shift, name, key in _SCALARS, study)
        if any(late_key(key) in run.point.basis_shifts for run in study):
            return None
        return with_basis(reading, math.hypot(shift, biases.unprojected(reading.value, 2)))

    def light(self, dimension: int) -> Estimate | None:
        """The gluons' speed as measured, or else that of the plain action at one loop.

        In 2+1 dimensions one loop's error falls as λ², and so is one of the fitted artefacts.
        """
        if LIGHT in self.point.errors:
            return self.reading(LIGHT)
        light, error = units.light_of(theory_named(f"YM{dimension}h"), self.point)
        return units.unsampled(self.point, light, error if dimension > 2 else 0, _Basis())

    def spacing(self, dimension: int) -> Estimate | None:
        """a√σ."""
        root, light = self.reading(TENSION), self.light(dimension)
        return root and light and units.spacing(root**2, light)


def _left_by_projection(runs: Sequence[Run]) -> float:
    """The share of its shift that projection leaves: its second half's, in all the channels."""
    rows = [
        (shifts[late_key(name)] / m, shifts[name] / m, _LATE_NOISE * run.point.errors[name] / m)
        for run in runs
        for name, (m, *_) in run.point.spectrum.items()
        if late_key(name) in (shifts := run.point.basis_shifts) and m > 0
    ]
    if not rows:
        return biases.left_share(1)
    late, total, errors = np.transpose(rows)
    mean, drop = np.average([late, total], axis=1, weights=errors**-2)
    doubt = float(np.sum(errors**-2) ** -0.5)
    return math.hypot(max(mean, 0), doubt) / drop if drop > 3 * doubt else biases.left_share(1)


def left_above_plateau(runs: Sequence[Run]) -> tuple[float, float]:
    """The share of a mass by which it falls after the first interval, and the error of that.

    It is the mean over all the channels of the runs that were projected for longer.
    """
    falls = []
    for table in (x for run in runs for key, x in run.point.plateaus.items() if run.supports(key)):
        mass, later = table[2, 1], table[3:]
        # The later times follow one tangent, so their errors do not average down.
        fall = np.average([mass - later[:, 1], later[:, 3]], axis=1, weights=later[:, 3] ** -2)
        falls += [fall / mass] if mass > 0 else []
    if not falls:
        return 0, math.inf
    shares, errors = np.transpose(falls)
    return float(np.average(shares, weights=errors**-2)), float(np.sum(errors**-2) ** -0.5)


def _last_fall_of_heavier(runs: Sequence[Run]) -> float:
    """The mean share by which heavier channels fall from the first interval to the last time.

    Their next levels lie nearer, so they are slower to reach a plateau.
    """
    rows = [
        (1 - table[-1, 1] / table[2, 1], table[-1, 3] / table[2, 1])
        for run in runs
        for key, table in run.point.plateaus.items()
        if key not in _SCALARS
        and run.supports(key)
        and np.isfinite(table).all()
        and table[2, 1] > 0
    ]
    if not rows:
        return 0
    falls, errors = np.transpose(rows)
    return float(np.average(falls, weights=errors**-2))


def _projected(
    level: Estimate, shift: float, name: str, is_lightest: bool, study: Sequence[Run]
) -> Estimate:
    """A level that one interval has lowered by this shift, with the bias that is left in it."""
    (share, doubt), step = left_above_plateau(study), biases.TIME_STEP * level.value
    if doubt < _USEFUL_PLATEAU:  # Half of the share is doubted, for other channels and couplings.
        more = 0 if is_lightest else max(_last_fall_of_heavier(study) - share, 0)
        basis = math.hypot(math.hypot(doubt, share / 2, more) * level.value, step)
        return with_basis(level - share * level.value, basis)
    alike = [run for run in study if name in run.point.spectrum and run.supports(name)]
    share = _left_by_projection([run for run in alike if not run.point.plateaus])
    return with_basis(level, math.hypot(share * shift, step))


def tensor_over_scalar(run: Run, study: Sequence[Run]) -> Estimate | None:
    """2++/0++ in 3+1 dimensions, with the basis's error and half the split of two channels."""
    scalar, first, second = (run.reading(name, 0, study) for name in ("A1++", "E++", "T2++"))
    if not (scalar and first and second):
        return None
    return ((first + second) / 2).widened((first.value - second.value) / 2) / scalar


def in_the_plane(runs: Sequence[Run], name: str, level: int) -> list[Datum | None]:
    """Each run's level in units of g²N. λ is the lattice spacing, and K sites the box."""

    def datum(run: Run) -> Datum | None:
        x, reading = run.point.coupling, run.reading(name, level, runs)
        return datum_of(reading / x, x, run.matrix_size * x) if reading else None

    return list(map(datum, runs))


def spacing_at(runs: Sequence[Run], coupling: float, dimension: int) -> float:
    """a√σ, from all the runs there."""
    spacings = (run.spacing(dimension) for run in runs if run.point.coupling == coupling)
    data = [datum_of(spacing) for spacing in spacings if spacing]
    return float(np.average([x.value for x in data], weights=[x.error**-2 for x in data]))


def at_spacing(ratio: Estimate, run: Run, runs: Sequence[Run], dimension: int) -> Datum:
    """A run's number for the fits, with a√σ for the spacing. The box holds K² sites."""
    x = spacing_at(runs, run.point.coupling, dimension)
    return datum_of(ratio, x, run.matrix_size * x ** (dimension / 2))


def over_tension(dimension: int, runs: Sequence[Run], name: str, level: int) -> list[Datum | None]:
    """Each run's level in units of √σ."""

    def datum(run: Run) -> Datum | None:
        mass, root = run.reading(name, level, runs), run.reading(TENSION)
        if not (mass and root and (light := run.light(dimension))):
            return None
        ratio = units.over_root_tension(name, mass, units.spacing(root**2, light), light, dimension)
        return at_spacing(ratio, run, runs, dimension)

    return list(map(datum, runs))
