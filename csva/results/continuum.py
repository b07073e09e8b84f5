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
"""By J^PC: the channels whose lowest spin it is, and how many levels are extrapolated. Spins 1
and 2 are parity doublets."""
TENSION = "sqrt_sigma"
_QUANTITIES = {TENSION: ((TENSION,), 1)} | STATES
LONG_TAILS = "rest on a few configurations"
"""In the warning on levels whose errors cannot be trusted."""
_NOISIEST = 0.25
"""A level with a larger relative error is far from Gaussian."""


class Run(NamedTuple):
    matrix_size: int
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
        point, sigma = self.point, self.point.string_tension or 0
        if name == TENSION and sigma > 0:
            value, shift = math.sqrt(sigma), 0.0
            error = value * (point.errors["string_tension"] / sigma / 2)
        elif name in point.spectrum:
            key = level_key(name, level)
            value, error = point.spectrum[name][level], point.errors[key]
            shift = point.basis_shifts[key]
        else:
            return None
        if not (self.sound and error < _NOISIEST * value):
            return None
        scaled = (x / point.coupling for x in (value, error, shift))
        return Datum(point.coupling, self.matrix_size, *scaled)


@dataclass(frozen=True, repr=False, eq=False)
class Continuum:
    """What `csva.continuum` returns. Each limit has a `value` and an `error`, in g²N."""

    theory: str
    seed: int
    runs: tuple[Run, ...] = ()
    stopped: str | None = None
    """Why the study is unfinished, if it is."""

    def _data(self, name: str, level: int = 0) -> list[Datum]:
        return [datum for run in self.runs if (datum := run.datum(name, level))]

    def _limit(self, names: tuple[str, ...], level: int) -> Limit | str:
        try:
            limits = [limit_of(self._data(name, level)) for name in names]
            return doublet(*limits) if limits[1:] else limits[0]
        except NoLimit as reason:
            return str(reason)

    @cached_property
    def _outcomes(self) -> dict[str, list[Limit | str]]:
        measured = {channel for run in self.runs for channel in run.point.spectrum}
        return {
            state: [self._limit(channels, level) for level in range(levels)]
            if (measured | {TENSION}).issuperset(channels)
            else ["the budget has not reached it"]
            for state, (channels, levels) in _QUANTITIES.items()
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
        """The root of the string tension."""
        return self._limits.get(TENSION, [None])[0]

    @property
    def masses(self) -> dict[str, list[Limit]]:
        """By J^PC, lightest first, as in `masses["0++"][0]`."""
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
        if tailed := sum(any(LONG_TAILS in w for w in run.point.warnings) for run in self.runs):
            notes.append(
                f"in {tailed} of the runs some levels {LONG_TAILS}: only χ² checks their errors"
            )
        return notes + [
            f"{place_of(run.point)}, K = {run.matrix_size} is left out: {run.point.warnings[0]}"
            for run in self.runs
            if not run.sound
        ]

    def to_json(self) -> dict[str, Any]:
        """Describe the study.

        Returns:
            The document that `--json` prints.
        """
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
        """Store as HDF5, for `csva.load`.

        Args:
            path: The file.
            overwrite: Whether to replace one that exists.
        """
        storage.write(self.to_json(), {}, path, overwrite)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        runs = tuple(map(Run.from_json, document["points"]))
        return cls(document["theory"], document["seed"], runs, document["stopped"])

    def plot(self) -> "Figure":
        """Draw the extrapolations, and the spectrum.

        Returns:
            The figure.
        """
        from csva.results.continuum_plot import continuum_plot

        data = {
            state: [datum for name in names for datum in self._data(name)]
            for state, (names, _) in _QUANTITIES.items()
        }
        return continuum_plot(self.theory, data, self._limits)

    def _report(self) -> Report:
        def cell(run: Run, name: str) -> str:
            datum = run.datum(name, 0)
            return f"{datum.value:.3f} ± {datum.error:.3f}" if datum else "-"

        shown = {state: names for state, (names, _) in list(_QUANTITIES.items())[:4]}
        listed = [(run, [cell(run, n) for own in shown.values() for n in own]) for run in self.runs]
        listed = [(run, cells) for run, cells in listed if set(cells) != {"-"}]
        used: dict[str, Any] = {
            "lambda": [run.point.coupling for run, _ in listed],
            "K": [run.matrix_size for run, _ in listed],
        }
        for k, name in enumerate(name for own in shown.values() for name in own):
            used[name] = [cells[k] for _, cells in listed]
        rows = {n + "*" * k: x for n, own in self._limits.items() for k, x in enumerate(own)}
        parts = ("value", "error", "statistical", "basis", "size", "fit")
        limits = {"": list(rows)} | {
            p: [f"{getattr(x, p):.3f}" for x in rows.values()] for p in parts
        }
        limits["χ²/dof"] = [f"{x.chi2:.1f}" for x in rows.values()]
        remarks = [f"Note: {note}" for note in self.notes]
        remarks += [f"Stopped {self.stopped}"] * bool(self.stopped)
        spins = (
            f"{' and '.join(own)}: {state}" for state, own in shown.items() if state != TENSION
        )
        legend = [
            "lambda: the 't Hooft coupling g²N in lattice units; K: the size of the matrices",
            "; ".join(spins),
            f"{TENSION}: the root of the string tension; *: the next level",
            "error: the four parts after it, in quadrature",
        ]
        sections = [
            Section(f"{self.theory}: the runs, in units of g²N", used),
            Section("At K = ∞ in the continuum, by J^PC", limits if rows else {}, remarks),
            Section("Legend", {}, legend),
        ]
        return Report(sections, {})

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
