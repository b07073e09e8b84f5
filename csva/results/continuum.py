"""Master-field runs at several couplings and sizes, and the continuum limits that they support."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from csva.results import storage
from csva.results.files import Pathlike
from csva.results.limits import Datum, Limit, NoLimit, doublet, limit_of
from csva.results.point import Point, level_key
from csva.results.tables import Report, Section, place_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATES = {
    "0++": (("A1+",), 2),
    "0--": (("A2-",), 2),
    "2++": (("B1+", "B2+"), 1),
    "0-+": (("A2+",), 1),
    "0+-": (("A1-",), 1),
    "2--": (("B1-", "B2-"), 1),
    "1++": (("E+",), 1),
    "1--": (("E-",), 1),
}
"""By J^PC: the channels whose lowest spin it is, and how many levels are extrapolated. Spins 1 and
2 are parity doublets."""
TENSION = "sqrt_sigma"
_NOISIEST = 0.25
"""A level with a larger relative error is far from Gaussian."""


class Run(NamedTuple):
    matrix_size: int
    rich: bool
    seconds: float
    """As planned."""
    sound: bool
    """Whether the state passed its checks. A level's troubles show in its error and its shift."""
    point: Point

    def to_json(self) -> dict[str, Any]:
        return self.point.to_json() | {key: getattr(self, key) for key in self._fields[:-1]}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Run":
        entries = dict(document)
        own = [entries.pop(key) for key in cls._fields[:-1]]
        entries["spectrum"] = {name: np.array(m) for name, m in entries["spectrum"].items()}
        entries["warnings"] = tuple(entries["warnings"])
        return cls._make([*own, Point(entries.pop("lambda"), **entries)])

    def datum(self, name: str, level: int) -> Datum | None:
        """Of a channel or of `TENSION`, in units of g²N."""
        point = self.point
        if name == TENSION and (point.string_tension or 0) > 0:
            # An energy per length holds the speed of light, which in mean field is √plaquette.
            value = math.sqrt((point.string_tension or 0) * math.sqrt(point.values["xyXY"]))
            error, shift = (
                value * point.errors["string_tension"] / (point.string_tension or 1) / 2,
                0.0,
            )
        elif name in point.spectrum:
            key = level_key(name, level)
            value, error = point.spectrum[name][level], point.errors[key]
            shift = point.basis_shifts[key]
        else:
            return None
        if not (self.sound and error < _NOISIEST * value):
            return None
        scaled = (x / point.coupling for x in (value, error, shift))
        return Datum(point.coupling, self.matrix_size, self.rich, *scaled)


@dataclass(frozen=True, repr=False, eq=False)
class Continuum:
    """`sqrt_sigma` and `masses["0++"][0]` have a `value` and an `error`, in units of g²N."""

    theory: str
    seed: int
    runs: tuple[Run, ...] = ()
    stopped: str | None = None

    def data(self, name: str, level: int = 0) -> list[Datum]:
        return [datum for run in self.runs if (datum := run.datum(name, level))]

    def _limit(self, names: tuple[str, ...], level: int) -> Limit | str:
        try:
            limits = [limit_of(self.data(name, level)) for name in names]
            return doublet(*limits) if limits[1:] else limits[0]
        except NoLimit as reason:
            return str(reason)

    @cached_property
    def _outcomes(self) -> dict[str, list[Limit | str]]:
        measured = {channel for run in self.runs for channel in run.point.spectrum}
        return {TENSION: [self._limit((TENSION,), 0)]} | {
            state: [self._limit(channels, level) for level in range(levels)]
            if measured.issuperset(channels)
            else ["the budget has not reached it"]
            for state, (channels, levels) in STATES.items()
        }

    @cached_property
    def _limits(self) -> dict[str, list[Limit]]:
        """An excited level counts only if those below it do."""
        found: dict[str, list[Limit]] = {}
        for name, outcomes in self._outcomes.items():
            for level, outcome in enumerate(outcomes):
                if isinstance(outcome, Limit) and len(found.get(name, ())) == level:
                    found.setdefault(name, []).append(outcome)
        return found

    @property
    def sqrt_sigma(self) -> Limit | None:
        return self._limits.get(TENSION, [None])[0]

    @property
    def masses(self) -> dict[str, list[Limit]]:
        return {name: limits for name, limits in self._limits.items() if name != TENSION}

    @property
    def notes(self) -> list[str]:
        """Why each missing limit is missing."""
        missing: dict[str, list[str]] = {}
        for name, outcomes in self._outcomes.items():
            for level, outcome in enumerate(outcomes):
                if isinstance(outcome, str):
                    missing.setdefault(outcome, []).append(name + "*" * level)
        notes = [f"no limit for {', '.join(names)}: {why}" for why, names in missing.items()]
        return notes + [
            f"{place_of(run.point)}, K = {run.matrix_size} is left out: {run.point.warnings[0]}"
            for run in self.runs
            if not run.sound
        ]

    def to_json(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        masses = {name: [limit.to_json() for limit in own] for name, own in self.masses.items()}
        tension = self.sqrt_sigma.to_json() if self.sqrt_sigma else None
        return {
            "theory": self.theory,
            "seed": self.seed,
            "points": [run.to_json() for run in self.runs],
            "continuum": {"unit": "g2N", TENSION: tension, "masses": masses},
            "notes": self.notes,
            "stopped": self.stopped,
        }

    def save(self, path: Pathlike, overwrite: bool = False) -> None:
        """Store as HDF5, for `csva.load`."""
        storage.write(self.to_json(), {}, path, overwrite)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        runs = tuple(map(Run.from_json, document["points"]))
        return cls(document["theory"], document["seed"], runs, document["stopped"])

    def plot(self) -> "Figure":
        """The extrapolations, and the spectrum."""
        from csva.results.continuum_plot import continuum_plot

        names = {TENSION: (TENSION,)} | {state: own for state, (own, _) in STATES.items()}
        data = {state: [d for name in names[state] for d in self.data(name)] for state in names}
        return continuum_plot(self.theory, data, self._limits)

    def _report(self) -> Report:
        def cell(run: Run, name: str) -> str:
            datum = run.datum(name, 0)
            return f"{datum.value:.3f} ± {datum.error:.3f}" if datum else "-"

        used: dict[str, Any] = {
            "lambda": [run.point.coupling for run in self.runs],
            "K": [f"{run.matrix_size}{' rich' * run.rich}" for run in self.runs],
        } | {n: [cell(run, n) for run in self.runs] for n in (TENSION, "A1+", "A2-", "B1+", "B2+")}
        rows = {n + "*" * k: x for n, own in self._limits.items() for k, x in enumerate(own)}
        parts = ("value", "error", "statistical", "basis", "size", "fit")
        limits = {"": list(rows)} | {
            p: [f"{getattr(x, p):.3f}" for x in rows.values()] for p in parts
        }
        limits["χ²/dof"] = [f"{x.chi2:.1f}" for x in rows.values()]
        remarks = [f"Note: {note}" for note in self.notes]
        remarks += [f"Stopped {self.stopped}"] * bool(self.stopped)
        sections = [
            Section(f"{self.theory}: the runs, in units of g²N", used),
            Section("At K = ∞ and λ = 0, by J^PC", limits if rows else {}, remarks),
        ]
        return Report(sections, {})

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
