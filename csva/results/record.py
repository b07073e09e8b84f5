"""The outcome of a scan, as data: its points, and each quantity as an array over them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from csva.results import names
from csva.results.point import DETAILS, Point, columns_of
from csva.results.quantity import SPECTRA
from csva.results.state import Checkpoint, State
from csva.results.truncation import Truncation, describe
from csva.theory.theories import Theory

Column = NDArray[np.float64]


def _scalar(name: str, doc: str) -> Column:
    """A property that is this attribute of each point, as an array."""

    def column(record: "Record") -> Column:
        return np.array([getattr(point, name) for point in record.points], float)

    return cast(Column, property(column, doc=doc))


def _group(name: str, doc: str) -> dict[str, Column]:
    """A property that has an array over the points for each key of this attribute of theirs."""

    def columns(record: "Record") -> dict[str, Column]:
        arrays = {key: np.array(x, float) for key, x in columns_of(record.points, name).items()}
        if name in SPECTRA or name in DETAILS:
            return names.Spelled(arrays, partial(record._key_among, name, arrays))
        return arrays

    return cast(dict[str, Column], property(columns, doc=doc))


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """The content of a `Result`, on which storage, tables and plots are built."""

    theory: Theory
    """What was solved. It has a `name`."""
    truncation: Truncation
    """At which size. `str` gives a short label."""
    counts: dict[str, int]
    """The numbers of observables, generators and terms, or of matrices."""
    request: dict[str, Any]
    """What was asked for, in JSON's types."""
    points: tuple[Point, ...] = ()
    stopped: str | None = None
    """Why the scan ended before its last point, if it did."""
    notes: tuple[str, ...] = ()
    """Cautions that hold at every point."""
    empty_channels: dict[str, dict[str, int | None]] = field(default_factory=dict)
    """For `spectrum` and `mesons`: the generator order that each empty channel needs."""
    state: State | None = None
    """The whole state at the last point."""
    evaluations: int = 0
    """How often the flow was evaluated."""
    checkpoint: Checkpoint | None = None
    mode_words: dict[str, list[list[str]]] = field(default_factory=dict)
    """With `modes`, for `spectrum` and `mesons`: the images of each generator's shape."""
    twist: list[int] | None = None
    """Of a master field: n in the planes xy, xz, ..., yz, ..., for the twist exp(2πi n/K)."""

    def __eq__(self, other: object) -> bool:
        """They are equal if all that they print as JSON is."""
        return isinstance(other, Record) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.theory.name, len(self.points)))

    @property
    def momentum(self) -> tuple[float, ...] | None:
        """Of the spectrum, in radians a site. None at rest."""
        return tuple(self.request.get("momentum") or ()) or None

    couplings = _scalar("coupling", "λ at each point, falling.")
    energy = _scalar("energy", "The gauge energy, or free energy, per site over N².")
    condition = _scalar("condition", "The condition number of the gauge curvature.")
    masses = _scalar("mass", "In QCD, the fermion mass at each point.")
    fermion_energy = _scalar("fermion_energy", "In QCD, the fermions' energy per site over N.")
    condensate = _scalar("condensate", "The derivative of `fermion_energy` by the mass.")
    string_tension = _scalar("string_tension", "With `potential`, its slope in lattice units.")
    speed_of_light = _scalar("speed_of_light", "With that option, in sites for each unit of time.")
    tadpole = _scalar("tadpole", "With the tadpole action, the mean link u₀ that each point used.")

    values = _group("values", "By word: its expectation value.")
    center = _group(
        "center",
        "By compact axis: how far the centre symmetry is from breaking, as it does at 0.",
    )
    diagnostics = _group("diagnostics", "`residual` and `gram`, if they were asked for.")
    potential = _group("potential", "By distance: the energy of a static quark and antiquark.")
    flux_tube = _group(
        "flux_tube",
        "By excited level: [point, distance, (R, its height above V, error, Nambu-Goto's)].",
    )

    spectrum = _group(
        "spectrum", "Glueball masses by channel, as [point, level]. NaN where a level is not real."
    )
    mesons = _group("mesons", "Meson masses, in the form of `spectrum`.")
    mesons_hh = _group("mesons_hh", "With `mass2`, the mesons of the second flavour.")
    mesons_fh = _group("mesons_fh", "With `mass2`, the mesons of one quark of each flavour.")

    errors = _group("errors", "By quantity: its error, or NaN where that is unknown.")
    biases = _group(
        "biases", "Of the master field: the part of each error that is a known bias, or else NaN."
    )
    basis_shifts = _group(
        "basis_shifts",
        "Of the master field, by level: how far the last generators, or `project`, lowered it.",
    )
    size_shifts = _group(
        "size_shifts", "From `converge`: how far each quantity moved with the matrix size."
    )
    plateaus = _group(
        "plateaus",
        "With `project_intervals`, by level: [point, time, (t, mass, error, that of the fall)].",
    )

    def _key_among(self, group: str, keys: Collection[str], text: str) -> str | None:
        """The key, in a group of channels or of quantities, of which a text is another spelling."""
        if group in SPECTRA:
            return names.channel_among(text, keys, group, self.theory, self.momentum)
        match = names.quantity_among(text, keys, self.values, self.theory, self.momentum)
        # An error has no sign, but a shift that differs by one is another.
        return match[1] if match and (match[0] == 1 or group == "errors") else None

    @property
    def warnings(self) -> list[tuple[str, ...]]:
        """For each point, the checks that failed."""
        return [point.warnings for point in self.points]

    @property
    def warning_codes(self) -> list[tuple[str, ...]]:
        """For each point, a short name for each of its warnings. These never change."""
        return [point.warning_codes for point in self.points]

    @property
    def sampling(self) -> list[dict[str, dict[str, float]]]:
        """For each sampled point, by quantity: `tau_int`, `effective_samples` and `r_hat`."""
        return [point.sampling for point in self.points]

    @property
    def valid(self) -> NDArray[np.bool_]:
        """Where no check has failed, and `converge` has not withheld its trust."""
        return np.array([not p.warnings and p.trusted is not False for p in self.points], bool)

    @property
    def trusted_down_to(self) -> float | None:
        """The weakest coupling that `converge` trusts."""
        return min((point.coupling for point in self.points if point.trusted), default=None)

    def __len__(self) -> int:
        return len(self.points)

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints.

        Returns:
            The document, in JSON's types.
        """
        return describe(self.theory, self.truncation) | {
            "counts": self.counts,
            "request": self.request,
            "points": [point.to_json() for point in self.points],
            "empty_channels": self.empty_channels,
            **({"mode_words": self.mode_words} if self.mode_words else {}),
            **({} if self.twist is None else {"twist": self.twist}),
            "notes": list(self.notes),
            "evaluations": self.evaluations,
            "stopped": self.stopped,
        }
