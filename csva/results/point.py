"""Everything measured at one coupling, and one mass."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.cautions import code_of, quantities_of
from csva.statistics.estimates import Estimate, Jobs
from csva.theory.mesons import MEANINGS

Spectrum = dict[str, NDArray[np.floating]]
SPECTRA = ("spectrum", "mesons", "mesons_hh", "mesons_fh")


class Samples(NamedTuple):
    """What lies behind a sampled point's numbers, by the names of their errors."""

    ensemble: str
    """Numbers with the same name are from the same replicas."""
    replicas: dict[str, NDArray[np.float64]]
    """Each replica's value, or pseudovalue."""
    histories: dict[str, NDArray[np.float64]]
    """[replica, draw]."""
    jobs: Jobs = ()
    """Which chains the replicas are. Without any, they are known only as those of `ensemble`."""
    biases: dict[str, dict[str, float]] | None = None
    """By quantity, and then by cause."""

    @classmethod
    def of(
        cls,
        ensemble: str,
        place: str,
        jobs: Jobs,
        estimates: Mapping[str, Estimate],
        histories: dict[str, NDArray[np.float64]],
    ) -> "Samples":
        """Those of a point's estimates. Points at one `place` share the biases of one cause."""
        causes: dict[Hashable, str] = {}
        for name, estimate in estimates.items():
            for k, cause in enumerate(estimate.biases):
                unnamed = f"{ensemble}: bias {k} of {name}"
                causes.setdefault(cause, f"{place}: {cause}" if isinstance(cause, str) else unnamed)
        biases = {
            name: {causes[cause]: float(size) for cause, size in estimate.biases.items()}
            for name, estimate in estimates.items()
        }
        replicas = {name: estimate.replicas for name, estimate in estimates.items()}
        return cls(ensemble, replicas, histories, jobs, biases)

    def estimate(self, name: str, error: float) -> Estimate:
        """A quantity that has this error. What its causes leave of that is a bias of its own."""
        replicas, biases = self.replicas[name], (self.biases or {}).get(name, {})
        known = Estimate(replicas, biases, self.jobs or ((self.ensemble, len(replicas)),))
        rest = error**2 - known.error**2
        is_left = rest > 1e-12 * known.error**2
        return known.widened(math.sqrt(rest) if is_left else 0, f"{self.ensemble}: rest of {name}")


@dataclass(frozen=True, eq=False)
class Point:
    coupling: float
    energy: float
    """The gauge energy, or free energy, per site over N²."""
    condition: float
    """The condition number of the gauge curvature, with generators normalised at λ = ∞."""
    mass: float | None = None
    mass2: float | None = None
    fermion_energy: float | None = None
    condensate: float | None = None
    trusted: bool | None = None
    values: dict[str, float] = field(default_factory=dict)
    spectrum: Spectrum = field(default_factory=dict)
    mesons: Spectrum = field(default_factory=dict)
    mesons_hh: Spectrum = field(default_factory=dict)
    """Of the second flavour."""
    mesons_fh: Spectrum = field(default_factory=dict)
    """Of one quark of each flavour."""
    modes: dict[str, NDArray[np.floating]] = field(default_factory=dict)
    """By `channel_key`: [level, word of `Record.mode_words`, (Re δ, Im δ, its share)]."""
    center: dict[str, float] = field(default_factory=dict)
    """By compact axis: how far the centre symmetry is from breaking, which it does at zero."""
    potential: dict[str, float] = field(default_factory=dict)
    """By distance: the energy of a static quark and antiquark."""
    string_tension: float | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    basis_shifts: dict[str, float] = field(default_factory=dict)
    """Of the master field, by level: how far the last generators that were added lowered it."""
    size_shifts: dict[str, float] = field(default_factory=dict)
    """And, from `converge`, how far each quantity moved with the matrix size."""
    warnings: tuple[str, ...] = ()
    pi_squared: float | None = None
    """With the meson `pi`: the square of its mass, which noise may make negative."""
    f_pi: float | None = None
    """And its decay constant, over √N."""
    sampling: dict[str, dict[str, float]] = field(default_factory=dict)
    """By quantity: `tau_int`, `effective_samples` and `r_hat`."""
    biases: dict[str, float] = field(default_factory=dict)
    """Of the master field: the part of an error that is a known bias of the basis."""
    plateaus: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """By projected level, a row for each half of an interval: the imaginary time, the mass, its
    statistical error, and the error of its difference from the mass after one interval."""
    flux_tube: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """By excited level of a projected potential, a row for each distance: the distance, the level's
    height above the potential, its statistical error, and the height in Nambu and Goto's string."""
    tadpole: float | None = None
    """With the tadpole action: the mean link u₀ that was used."""
    speed_of_light: float | None = None
    """In sites for each unit of time, from the flux tube."""
    samples: Samples | None = field(default=None, repr=False)

    @property
    def warning_codes(self) -> tuple[str, ...]:
        return tuple(map(code_of, self.warnings))

    @property
    def warning_quantities(self) -> tuple[tuple[str, ...] | None, ...]:
        return tuple(map(quantities_of, self.warnings))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.to_json() == other.to_json()

    def to_json(self) -> dict[str, Any]:
        """Strict JSON. What does not apply is left out, but for a few constant keys."""
        entries = {f.name: getattr(self, f.name) for f in fields(self)[1:-1]}
        always = ("values", "spectrum", "warnings") + (("mesons",) if self.mass is not None else ())
        shown = {
            k: v
            for k, v in entries.items()
            if k in always or not (v is None or (isinstance(v, dict) and not v))
        }
        named = self.warning_quantities
        return {
            "lambda": json_coupling(self.coupling),
            **strict(shown),
            "warning_codes": list(self.warning_codes),
            **({"warning_quantities": strict(named)} if any(named) else {}),
        }


def channel_key(family: str, channel: str) -> str:
    """`A1+` for a glueball, `mesons A1+` for a meson, and `pi` for one that has a name."""
    return channel if family == "spectrum" or channel in MEANINGS else f"{family} {channel}"


def columns_of(points: Sequence[Point], group: str) -> dict[str, list[Any]]:
    """Of a dictionary such as `errors`, with NaN where a point lacks a key that another has."""
    entries = [getattr(point, group) for point in points]
    every = {key: value for own in entries for key, value in own.items()}
    return {
        key: [own[key] if key in own else math.nan * like for own in entries]
        for key, like in every.items()
    }


def late_key(level: str) -> str:
    """Among `basis_shifts`, of what the last half of an interval did to a projected level."""
    return f"{level} late"


def level_key(channel: str, level: int) -> str:
    """Among the errors: `A1+` for the lightest level, `A1+[1]` for the next."""
    return f"{channel}[{level}]" if level else channel


def json_coupling(coupling: float) -> float | str:
    return "inf" if math.isinf(coupling) else coupling


def strict(value: Any) -> Any:
    """In JSON's own types, with null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, str) else value
