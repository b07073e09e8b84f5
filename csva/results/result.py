"""The outcome of a scan."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.lattice import AXES
from csva.results import tables
from csva.results.point import Point, strict
from csva.results.state import Query, State
from csva.theory import Theory
from csva.truncation import Truncation
from csva.words.lexicon import Words, canonical_forms
from csva.words.walks import geometry_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Column = NDArray[np.float64]


@dataclass(frozen=True)
class Checkpoint:
    """Where the gauge flow of an unfinished scan stands."""

    state: State
    s: float
    """The parameter along the flow's line."""
    step: float
    done: int = 0
    """How many of the couplings are finished."""
    shortfalls: tuple[str, ...] = ()
    """Where and why the fermion flow has stopped at those."""


def describe(theory: Theory, truncation: Truncation) -> dict[str, Any]:
    compact = {AXES[axis]: theory.lattice.periods[axis] for axis in theory.lattice.compact_axes}
    extra = {"compact": compact, "flavors": theory.flavors, "terms": dict(theory.extra_terms)}
    extra["pi_flux"] = theory.pi_flux
    return {"theory": theory.name, **extra, "truncation": strict(asdict(truncation))}


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Points from strong to weak coupling, and at each from heavy to light mass.

    Every quantity is also an array over the points: `result.energy`, `result["xyXY"]`,
    `result.spectrum["A1+"]` (one column for each mode, NaN where a frequency is not real).
    """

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
        (sign,), form = canonical_forms(Words.of([query.word]), geometry_of(self.theory.lattice))
        return int(sign) * query.factor, (form.word(0), query.flavor)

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

    def to_pandas(self) -> "pandas.DataFrame":
        """One line for each point, with a column for each word and each mode."""
        import pandas

        return pandas.DataFrame(tables.flat_columns(self.points))

    def to_csv(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        from csva.results.files import replacing

        with replacing(path, overwrite) as temporary:
            self.to_pandas().to_csv(temporary, index=False)

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Store as HDF5, for `csva.load`."""
        from csva.results.storage import save

        save(self, path, overwrite)

    def plot(self, quantities: Sequence[str] | str | None = None) -> "Figure":
        """See `csva.plot`."""
        from csva.results.plots import plot

        return plot(self, quantities)

    def _sections(self) -> list[tables.Section]:
        title = tables.title_of(self.theory, self.truncation)
        return tables.result_sections(
            title, self.points, self.empty_channels, self.notes, self.stopped
        )

    def __repr__(self) -> str:
        return tables.as_text(self._sections())

    def _repr_html_(self) -> str:
        return tables.as_html(self._sections())
