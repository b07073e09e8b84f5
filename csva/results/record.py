"""The outcome of a scan, as data: its points, and each quantity as an array over them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.results import names
from csva.results.point import Point, columns_of
from csva.results.state import Checkpoint, State
from csva.results.truncation import Truncation, describe
from csva.theory.theories import Theory

Column = NDArray[np.float64]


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

    def _column(self, name: str) -> Column:
        return np.array([getattr(point, name) for point in self.points], float)

    def _columns(self, name: str) -> dict[str, Column]:
        return {key: np.array(own, float) for key, own in columns_of(self.points, name).items()}

    def _by_channel(self, family: str) -> dict[str, Column]:
        own = self._columns(family)
        return names.Spelled(
            own, lambda text: names.channel_among(text, own, family, self.theory, self.momentum)
        )

    def _by_quantity(self, name: str) -> dict[str, Column]:
        own = self._columns(name)

        def find(text: str) -> str | None:
            found = names.quantity_among(text, own, self.values, self.theory, self.momentum)
            # An error has no sign, but a shift that differs by one is another.
            return found[1] if found and (found[0] == 1 or name == "errors") else None

        return names.Spelled(own, find)

    @property
    def momentum(self) -> tuple[float, ...] | None:
        """Of the spectrum, in radians a site. None at rest."""
        return tuple(self.request.get("momentum") or ()) or None

    @property
    def couplings(self) -> Column:
        """λ at each point, falling."""
        return self._column("coupling")

    @property
    def energy(self) -> Column:
        """The gauge energy, or free energy, per site over N²."""
        return self._column("energy")

    @property
    def condition(self) -> Column:
        """The condition number of the gauge curvature."""
        return self._column("condition")

    @property
    def masses(self) -> Column:
        """In QCD, the fermion mass at each point."""
        return self._column("mass")

    @property
    def fermion_energy(self) -> Column:
        """In QCD, per site over N."""
        return self._column("fermion_energy")

    @property
    def condensate(self) -> Column:
        """The derivative of `fermion_energy` by the mass."""
        return self._column("condensate")

    @property
    def values(self) -> dict[str, Column]:
        """By word: its expectation value."""
        return self._columns("values")

    @property
    def spectrum(self) -> dict[str, Column]:
        """Glueball masses by channel, as [point, level]. NaN where a level is not real."""
        return self._by_channel("spectrum")

    @property
    def mesons(self) -> dict[str, Column]:
        """Meson masses, in the form of `spectrum`."""
        return self._by_channel("mesons")

    @property
    def mesons_hh(self) -> dict[str, Column]:
        """With `mass2`, those of the second flavour."""
        return self._by_channel("mesons_hh")

    @property
    def mesons_fh(self) -> dict[str, Column]:
        """With `mass2`, those of one quark of each flavour."""
        return self._by_channel("mesons_fh")

    @property
    def center(self) -> dict[str, Column]:
        """By compact axis: how far the centre symmetry is from breaking, which it does at zero."""
        return self._columns("center")

    @property
    def diagnostics(self) -> dict[str, Column]:
        """`residual` and `gram`, if they were asked for."""
        return self._columns("diagnostics")

    @property
    def errors(self) -> dict[str, Column]:
        """By quantity, from `converge` or the master field."""
        return self._by_quantity("errors")

    @property
    def basis_shifts(self) -> dict[str, Column]:
        """Of the master field, by level: how far the last generators, or `project`, lowered it."""
        return self._by_quantity("basis_shifts")

    @property
    def biases(self) -> dict[str, Column]:
        """Of the master field: the part of each error that is a known bias, or NaN if none is."""
        return self._by_quantity("biases")

    @property
    def plateaus(self) -> dict[str, Column]:
        """With `project_intervals`, by level: [point, time, (t, mass, error, that of the fall)]"""
        return self._by_quantity("plateaus")

    @property
    def size_shifts(self) -> dict[str, Column]:
        """From `converge`: how far each quantity moved with the matrix size."""
        return self._by_quantity("size_shifts")

    @property
    def potential(self) -> dict[str, Column]:
        """By distance: the energy of a static quark and antiquark."""
        return self._columns("potential")

    @property
    def flux_tube(self) -> dict[str, Column]:
        """By excited level: [point, distance, (R, its height above V, error, Nambu-Goto's)]."""
        return self._columns("flux_tube")

    @property
    def string_tension(self) -> Column:
        """With `potential`, in lattice units."""
        return self._column("string_tension")

    @property
    def speed_of_light(self) -> Column:
        """With `speed_of_light`, in sites for each unit of time."""
        return self._column("speed_of_light")

    @property
    def tadpole(self) -> Column:
        """With the tadpole action, the mean link u₀ that each point has used."""
        return self._column("tadpole")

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
