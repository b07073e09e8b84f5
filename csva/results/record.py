"""The outcome of a scan, as data: its points, and each quantity as an array over them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.results.point import Point
from csva.results.state import Checkpoint, State
from csva.results.truncation import Truncation, describe
from csva.theory.equivalence import least_image
from csva.theory.query import Query
from csva.theory.theories import Theory

Column = NDArray[np.float64]


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """The content of a `Result`, on which storage, tables and plots are built."""

    theory: Theory
    truncation: Truncation
    counts: dict[str, int]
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
    """Of the flow."""
    checkpoint: Checkpoint | None = None

    def _column(self, name: str) -> Column:
        return np.array([getattr(point, name) for point in self.points], float)

    def _columns(self, name: str) -> dict[str, Column]:
        keys = getattr(self.points[0], name) if self.points else ()
        return {key: np.array([getattr(p, name)[key] for p in self.points], float) for key in keys}

    @property
    def couplings(self) -> Column:
        return self._column("coupling")

    @property
    def energy(self) -> Column:
        return self._column("energy")

    @property
    def condition(self) -> Column:
        return self._column("condition")

    @property
    def masses(self) -> Column:
        return self._column("mass")

    @property
    def fermion_energy(self) -> Column:
        return self._column("fermion_energy")

    @property
    def condensate(self) -> Column:
        return self._column("condensate")

    @property
    def values(self) -> dict[str, Column]:
        return self._columns("values")

    @property
    def spectrum(self) -> dict[str, Column]:
        return self._columns("spectrum")

    @property
    def mesons(self) -> dict[str, Column]:
        return self._columns("mesons")

    @property
    def mesons_hh(self) -> dict[str, Column]:
        return self._columns("mesons_hh")

    @property
    def mesons_fh(self) -> dict[str, Column]:
        return self._columns("mesons_fh")

    @property
    def center(self) -> dict[str, Column]:
        return self._columns("center")

    @property
    def diagnostics(self) -> dict[str, Column]:
        return self._columns("diagnostics")

    @property
    def errors(self) -> dict[str, Column]:
        return self._columns("errors")

    @property
    def basis_shifts(self) -> dict[str, Column]:
        return self._columns("basis_shifts")

    @property
    def size_shifts(self) -> dict[str, Column]:
        return self._columns("size_shifts")

    @property
    def potential(self) -> dict[str, Column]:
        return self._columns("potential")

    @property
    def string_tension(self) -> Column:
        return self._column("string_tension")

    @property
    def warnings(self) -> list[tuple[str, ...]]:
        return [point.warnings for point in self.points]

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

    def __getitem__(self, word: str) -> Column:
        """A reported word, in any equivalent spelling."""
        sign, name = self._reported_as(word)
        return sign * self.values[name] if self.points else np.zeros(0)

    def _reported_as(self, word: str) -> tuple[int, str]:
        """The sign and the spelling with which a word is among the values."""
        names = list(self.points[0].values) if self.points else [word]
        if isinstance(word, str) and word in names:
            return 1, word
        sign, wanted = self._canonical(word)
        for name in names:
            other_sign, other = self._canonical(name)
            if other == wanted and (other_sign or not sign):
                return sign * other_sign, name
        raise InputError(
            f"the word {word!r} was not reported: pass it in `words`, or ask `result.state` for it"
        )

    def _canonical(self, text: str) -> tuple[int, object]:
        query = Query.of(text, self.theory)
        if isinstance(query.word, str):
            return 1, query.word
        sign, image = least_image(query.word, self.theory.lattice)
        return sign * query.factor, (image, query.flavor)

    def to_json(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return describe(self.theory, self.truncation) | {
            "counts": self.counts,
            "request": self.request,
            "points": [point.to_json() for point in self.points],
            "empty_channels": self.empty_channels,
            "notes": list(self.notes),
            "evaluations": self.evaluations,
            "stopped": self.stopped,
        }
