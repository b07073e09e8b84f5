"""Everything measured at one coupling, and one mass."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from csva.cautions import cautions_from, code_of, quantities_of
from csva.results.quantity import SCALARS, SPECTRA, UNLISTED, Quantity, level_of, member_of
from csva.results.samples import Samples

Spectrum = dict[str, NDArray[np.floating]]
T = TypeVar("T")
_GROUPS = ("values", "center", "diagnostics", "potential")
_BEFORE_THE_WORDS = ("energy", "fermion_energy", "condensate")
DETAILS = {
    "errors": "error",
    "basis_shifts": "basis_shift",
    "size_shifts": "size_shift",
    "biases": "bias",
    "sampling": "sampling",
    "plateaus": "plateau",
}
"""By a point's attribute, the field of `Measurement` that it lists for each quantity."""


class Measurement(NamedTuple):
    """A quantity's value, and what is known of its error. What does not apply is None."""

    value: float
    error: float | None = None
    """NaN if it is unknown."""
    basis_shift: float | None = None
    """Of the master field: how far the last generators that were added lowered it."""
    size_shift: float | None = None
    """From `converge`: how far it moved with the matrix size."""
    bias: float | None = None
    """The part of the error that is a known bias."""
    sampling: dict[str, float] | None = None
    """Its `tau_int`, `effective_samples` and `r_hat`."""
    plateau: NDArray[np.float64] | None = None
    """Of a projected level, a row for each half of an interval: the imaginary time, the mass, its
    statistical error, and the error of its difference from the mass after one interval."""


class _View(Generic[T]):
    """An attribute of a point that is gathered from its measurements."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, point: "Point", owner: type | None = None) -> T:
        return point.attributes[self._name]


@dataclass(frozen=True, eq=False)
class Point:
    """A measurement of each quantity. Its JSON keys are attributes too, as views of those."""

    coupling: float
    measurements: dict[Quantity, Measurement]
    """In the order of a table's columns."""
    channels: dict[str, tuple[str, ...]]
    """By family of levels, all that were asked for. An empty one has no measurement."""
    condition: float
    """The condition number of the gauge curvature, with generators normalised at λ = ∞."""
    mass: float | None = None
    mass2: float | None = None
    trusted: bool | None = None
    modes: dict[str, NDArray[np.floating]] = field(default_factory=dict)
    """By `channel_key`: [level, word of `Record.mode_words`, (Re δ, Im δ, its share)]."""
    flux_tube: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """By excited level of a projected potential, a row for each distance: the distance, the level's
    height above the potential, its error, and the height in Nambu and Goto's string."""
    warnings: tuple[str, ...] = ()
    samples: Samples | None = field(default=None, repr=False)

    energy = _View[float]()
    fermion_energy = _View[float | None]()
    condensate = _View[float | None]()
    tadpole = _View[float | None]()
    string_tension = _View[float | None]()
    speed_of_light = _View[float | None]()
    pi_squared = _View[float | None]()
    f_pi = _View[float | None]()
    values = _View[dict[str, float]]()
    center = _View[dict[str, float]]()
    diagnostics = _View[dict[str, float]]()
    potential = _View[dict[str, float]]()
    spectrum = _View[Spectrum]()
    mesons = _View[Spectrum]()
    mesons_hh = _View[Spectrum]()
    mesons_fh = _View[Spectrum]()
    errors = _View[dict[str, float]]()
    basis_shifts = _View[dict[str, float]]()
    size_shifts = _View[dict[str, float]]()
    biases = _View[dict[str, float]]()
    sampling = _View[dict[str, dict[str, float]]]()
    plateaus = _View[dict[str, NDArray[np.float64]]]()

    @classmethod
    def of(cls, coupling: float, energy: float, condition: float, **attributes: Any) -> "Point":
        """The point that has these attributes, such as `values={"xyXY": 0.3}`."""
        always = {"coupling": coupling, "energy": energy, "condition": condition}
        return cls.from_attributes(always | attributes)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Point":
        """The point that has these attributes. The key of a new scalar is its `Quantity`."""
        values = dict(_values(attributes))
        details = {detail: attributes.get(name, {}) for name, detail in DETAILS.items()}
        for name in (name for by_name in details.values() for name in by_name):
            if name not in values:
                values[Quantity(name, group=UNLISTED)] = math.nan
        measurements = {
            quantity: Measurement(value, *(by_name.get(quantity) for by_name in details.values()))
            for quantity, value in values.items()
        }
        channels = {family: tuple(attributes.get(family, ())) for family in SPECTRA}
        plain = {name: attributes[name] for name in _PLAIN if name in attributes}
        return cls(measurements=measurements, channels=channels, **plain)

    def updated(self, **attributes: Any) -> "Point":
        """A point that has these attributes in place of this one's."""
        return self.from_attributes(self.attributes | attributes)

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Every attribute by its name, with None or an empty dictionary for what is not there."""
        scalars: dict[str, float | None] = dict.fromkeys(SCALARS)
        groups: dict[str, dict[str, Any]] = {name: {} for name in (*_GROUPS, *SPECTRA, *DETAILS)}
        for family, channels in self.channels.items():
            groups[family] = {channel: [] for channel in channels}
        for quantity, (value, *details) in self.measurements.items():
            if quantity.group in SPECTRA:
                groups[quantity.group][quantity.key].append(value)
            elif quantity.group in _GROUPS:
                groups[quantity.group][quantity.key] = value
            elif quantity.group != UNLISTED:
                scalars[quantity] = value
            for name, detail in zip(DETAILS, details, strict=True):
                if detail is not None:
                    groups[name][str(quantity)] = detail
        for family in SPECTRA:
            groups[family] = {name: np.array(levels) for name, levels in groups[family].items()}
        return scalars | groups | {name: getattr(self, name) for name in _PLAIN}

    @property
    def warning_codes(self) -> tuple[str, ...]:
        return tuple(map(code_of, self.warnings))

    @property
    def warning_quantities(self) -> tuple[tuple[str, ...] | None, ...]:
        return tuple(map(quantities_of, self.warnings))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.to_json() == other.to_json()

    def to_json(self) -> dict[str, Any]:
        """The point in strict JSON. What does not apply is left out, but for a few keys."""
        always = {"values", "spectrum"} if self.mass is None else {"values", "spectrum", "mesons"}
        document = {"lambda": json_coupling(self.coupling)}
        for name, entry in self.attributes.items():
            is_there = bool(entry) if isinstance(entry, dict) else entry is not None
            if (is_there or name in always) and name not in ("coupling", "samples"):
                document[str(name)] = strict(entry)
        document["warning_codes"] = strict(self.warning_codes)
        if any(self.warning_quantities):
            document["warning_quantities"] = strict(self.warning_quantities)
        return document

    @classmethod
    def from_json(cls, document: Mapping[str, Any], declared: Mapping[str, Any]) -> "Point":
        """The point that `to_json` has written, with the scalars that `declarations` has."""
        attributes = dict(document)
        texts, codes = attributes.pop("warnings"), attributes.pop("warning_codes")
        warnings = cautions_from(texts, codes, attributes.pop("warning_quantities", None))
        coupling = float(attributes.pop("lambda"))
        attributes = {name: _numbers(entry) for name, entry in attributes.items()}
        attributes |= {"coupling": coupling, "warnings": warnings}
        return cls.from_attributes(with_declared(attributes, declared))


_PLAIN = [f.name for f in fields(Point) if f.name not in ("measurements", "channels")]
"""The attributes that are no views."""


def _values(attributes: Mapping[str, Any]) -> Iterator[tuple[Quantity, float]]:
    """Each quantity that these attributes of a point hold, with its value."""

    def scalars(quantities: Sequence[Quantity]) -> list[tuple[Quantity, float]]:
        return [(q, attributes[q]) for q in quantities if attributes.get(q) is not None]

    def members(group: str) -> list[tuple[Quantity, float]]:
        return [(member_of(group, key), x) for key, x in attributes.get(group, {}).items()]

    known = {*SCALARS, *_GROUPS, *SPECTRA, *DETAILS, *_PLAIN}
    declared = []
    for name in (name for name in attributes if name not in known):
        if not isinstance(name, Quantity):
            raise TypeError(f"a point has no {name!r}: a new scalar's name is a Quantity")
        declared.append(name)
    yield from scalars([SCALARS[name] for name in _BEFORE_THE_WORDS])
    yield from members("values") + members("center")
    yield from scalars([q for q in SCALARS.values() if q not in _BEFORE_THE_WORDS] + declared)
    yield from members("diagnostics")
    for family in SPECTRA:
        for channel, levels in attributes.get(family, {}).items():
            yield from ((level_of(family, channel, k), float(x)) for k, x in enumerate(levels))
    yield from members("potential")


def quantities_in(points: Sequence[Point]) -> dict[str, Quantity]:
    """By name, each quantity of which any of the points has a value."""
    quantities = dict.fromkeys(quantity for point in points for quantity in point.measurements)
    return {str(quantity): quantity for quantity in quantities if quantity.group != UNLISTED}


def declarations(points: Sequence[Point]) -> dict[str, dict[str, Any]]:
    """By name, the declaration of each of the points' scalars that is not among `SCALARS`."""
    scalars = (q for q in quantities_in(points).values() if not q.group and q not in SCALARS)
    return {str(quantity): quantity.declaration() for quantity in scalars}


def with_declared(attributes: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with a `Quantity` in place of each name that `declarations` has listed."""
    return {
        Quantity(name, **declared[name]) if name in declared else name: entry
        for name, entry in attributes.items()
    }


def columns_of(points: Sequence[Point], group: str) -> dict[str, list[Any]]:
    """By key of a dictionary such as `errors`, its entry at each point, or NaN if it has none."""
    groups = [point.attributes[group] for point in points]
    examples = {key: entry for entries in groups for key, entry in entries.items()}
    return {
        key: [entries[key] if key in entries else math.nan * example for entries in groups]
        for key, example in examples.items()
    }


def late_key(level: str) -> str:
    """The name, among `basis_shifts`, of what an interval's last half did to a projected level."""
    return f"{level} late"


def json_coupling(coupling: float) -> float | str:
    return "inf" if math.isinf(coupling) else coupling


def strict(value: Any) -> Any:
    """The value in JSON's types, with null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, str) else value


def _numbers(entry: Any) -> Any:
    """What `strict` has written, with NaN for null and an array for each list."""
    if isinstance(entry, dict):
        return {key: _numbers(item) for key, item in entry.items()}
    if isinstance(entry, list):
        return np.array(entry, float)
    return math.nan if entry is None else entry
