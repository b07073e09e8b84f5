"""Master-field runs at several couplings and sizes, and the continuum limits that they support."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from csva.files import documents, kinds
from csva.files.writing import Pathlike
from csva.results.text.notation import with_error
from csva.results.text.tables import Report, Section, place_of
from csva.results.truncation import action_json, with_action
from csva.results.units import HOP, LIGHT, QUARK_SPEED, estimate_of
from csva.statistics.covariances import Datum, Table, table_of
from csva.statistics.estimates import Estimate
from csva.statistics.limits import Fitted, Limit, NoLimit, Scaling, state_of
from csva.studies.continuum.chiral import CONSTANTS
from csva.studies.continuum.flux_tube import flux_tube_sections
from csva.studies.continuum.runs import (
    TENSION,
    Run,
    datum_of,
    is_sound,
    left_above_plateau,
    tensor_over_scalar,
)
from csva.studies.continuum.schemes import PARTNERS, Scheme, scheme_of
from csva.studies.limit_tables import Study, limit_sections
from csva.theory import matching

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_SAME_LIMIT = 0.5
"""In errors. No figure shows a smaller difference."""
_BARE_CONDENSATE = "the condensate is not renormalised"
_NO_QUARK_SPEED = (
    "these runs have not measured the quarks' speed of light: it is taken for the gluons', and the"
    " errors hold how far off that may be"
)


def _light_note(run: Run) -> str:
    light = run.light(3)
    assert light is not None
    speed = with_error(light.value, light.error)
    return f"units of √σ hold the speed of light at one loop, {speed} at {place_of(run.point)}"


def _left_out_notes(run: Run) -> list[str]:
    place = f"{place_of(run.point)}, K = {run.matrix_size}"
    if not run.sound:
        causes = [*run.left_out, *run.point.warnings]
        return [f"{place} is left out: {causes[0]}"]
    return [
        f"{place} is left out for {', '.join(keys)}: {why}" for why, keys in run.left_out.items()
    ]


def _unwarned(run: Run) -> Run:
    return run._replace(sound=True, point=replace(run.point, warnings=()))


class _Analysis(NamedTuple):
    """What a study's runs give."""

    limits: dict[str, list[Limit]]
    """By state, lightest first. The condensate is by its size, and a doublet has one name."""
    notes: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Continuum(Study):
    """What `csva.continuum` returns. Each limit has a `value` and an `error`.

    The unit is g²N for `YM2h` with the plain action, and otherwise √σ.
    """

    theory: str
    seed: int
    runs: tuple[Run, ...] = ()
    stopped: str | None = None
    """Why the study is unfinished, if it is."""
    action: Mapping[str, Any] = field(default_factory=dict)
    """Its `improvement` and its `terms`, if it is not the plain one."""
    quarks: Mapping[str, Any] = field(default_factory=dict)
    """Its `hop` if that is not tuned, and its `hop_smearing` if it has any."""

    _kind: ClassVar[str] = kinds.CONTINUUM

    @cached_property
    def _scheme(self) -> Scheme:
        return scheme_of(with_action({"theory": self.theory, **self.action}))

    @property
    def _has_quarks(self) -> bool:
        return self.theory.startswith("QCD")

    @property
    def _is_in_space(self) -> bool:
        return self.theory.endswith("3h")

    @property
    def _fitted(self) -> Sequence[Run]:
        """The runs for the limits. Those that are not complete count until there are others."""
        projected = [run for run in self.runs if run.projected]
        return [run for run in projected if run.is_complete] or projected or self.runs

    def _data(self, name: str, level: int = 0) -> list[Datum]:
        return [datum for datum in self._scheme.data(self._fitted, name, level) if datum]

    @cached_property
    def _table(self) -> Table:
        """The data of every channel and level."""
        states = self._scheme.states.values()
        keys = [(name, k) for names, levels in states for name in names for k in range(levels)]
        return table_of({key: self._scheme.data(self._fitted, *key) for key in keys})

    def _fit(self, names: tuple[str, ...], level: int) -> Fitted | str:
        slope = matching.tension_slope() if TENSION in names else matching.mass_slope()
        if self._scheme.unit == TENSION:
            slope = 0
        scaling = Scaling(
            None if self._has_quarks else slope, self._scheme.natural, 2 + self._is_in_space
        )
        try:
            return state_of(self._table, [(name, level) for name in names], scaling)
        except NoLimit as reason:
            return str(reason)

    @cached_property
    def _outcomes(self) -> dict[str, list[Limit | str]]:
        measured = {name for run in self._fitted for name in run.point.errors}
        fits: dict[str, list[Fitted | str]] = {
            state: [self._fit(channels, level) for level in range(levels)]
            if (measured | {TENSION}).issuperset(channels)
            else ["the budget has not reached it"]
            for state, (channels, levels) in self._scheme.states.items()
        }
        (root,) = fits.get(TENSION, [""])

        def outcome(fit: Fitted | str) -> Limit | str:
            if isinstance(fit, str):
                return fit
            return (
                fit.limit if fit is root or isinstance(root, str) else fit.over(root, self._table)
            )

        return {state: list(map(outcome, levels)) for state, levels in fits.items()}

    def _fitted_limits(self) -> dict[str, list[Limit]]:
        """The limits that the runs give. An excited level counts only if those below it do."""
        limits: dict[str, list[Limit]] = {}
        for name, outcomes in self._outcomes.items():
            for level, outcome in enumerate(outcomes):
                if isinstance(outcome, Limit) and len(limits.get(name, ())) == level:
                    limits.setdefault(name, []).append(outcome)
        return limits

    @cached_property
    def _analysis(self) -> _Analysis:
        """`from_json` puts the stored one here. Any study that is made from that lacks it."""
        return _Analysis(self._fitted_limits(), self._fitted_notes())

    @property
    def _limits(self) -> dict[str, list[Limit]]:
        return self._analysis.limits

    def refit(self) -> Self:
        """Analyse the runs again. A study that was loaded has the limits that were stored.

        Returns:
            The study as this version of csva would make it of the same runs.
        """
        runs = tuple(run._replace(sound=is_sound(run.point)) for run in self.runs)
        return replace(self, runs=runs)

    @property
    def sqrt_sigma(self) -> Limit | None:
        """The root of the string tension."""
        return self._limits.get(TENSION, [None])[0]

    @property
    def f_pi(self) -> Limit | None:
        """In QCD, the pion's decay constant over √N, for massless quarks."""
        return self._limits.get("f_pi", [None])[0]

    @property
    def condensate(self) -> Limit | None:
        """In QCD, that of one massless Dirac flavour, over N. It is negative, as in a point."""
        size = self._limits.get("condensate", [None])[0]
        return size and size._replace(
            value=-size.value, slope=-size.slope, curvature=-size.curvature
        )

    @property
    def masses(self) -> dict[str, list[Limit]]:
        """By J^PC or by a meson's name, lightest first, as in `masses["0++"][0]`."""
        states = {name: x for name, x in self._limits.items() if name not in (TENSION, *CONSTANTS)}
        doubled = PARTNERS.items() if self.theory == "YM2h" else ()
        return states | {other: states[name] for name, other in doubled if name in states}

    @property
    def notes(self) -> list[str]:
        """Why each missing limit is missing."""
        return list(self._analysis.notes)

    def _fitted_notes(self) -> list[str]:
        missing: dict[str, list[str]] = {}
        for name, outcomes in self._outcomes.items():
            for level, outcome in enumerate(outcomes):
                if isinstance(outcome, str):
                    missing.setdefault(outcome, []).append(name + "*" * level)
        notes = [f"no limit for {', '.join(names)}: {why}" for why, names in missing.items()]
        if tailed := sum("long_tails" in run.point.warning_codes for run in self.runs):
            notes.append(
                f"in {tailed} of the runs some levels rest on a few configurations: only χ² checks"
                " their errors"
            )
        if math.isfinite((left := left_above_plateau(self.runs))[1]):
            fall = with_error(100 * left[0], 100 * left[1])
            notes.append(f"a longer projection lowers the masses by a further {fall} %")
        guessed = [run for run in self._fitted if LIGHT not in run.point.errors]
        if self._is_in_space and guessed:
            notes.append(_light_note(guessed[0]))
        if self._has_quarks and not all(run.is_complete for run in self._fitted):
            notes.append(_NO_QUARK_SPEED)
        if self._has_quarks and self._is_in_space and self.runs:
            notes.append(_BARE_CONDENSATE)
        return notes + [note for run in self.runs for note in _left_out_notes(run)]

    def to_json(self) -> dict[str, Any]:
        """Describe the study.

        Returns:
            The document that `--json` prints.
        """
        masses = {name: [x.to_json() for x in levels] for name, levels in self.masses.items()}
        names = (TENSION, *CONSTANTS) if self._has_quarks else (TENSION,)
        others = {name: (limit := getattr(self, name)) and limit.to_json() for name in names}
        return {
            "theory": self.theory,
            **self.action,
            **self.quarks,
            "seed": self.seed,
            "points": [run.to_json() for run in self.runs],
            "continuum": {"unit": self._scheme.unit, **others, "masses": masses},
            "notes": self.notes,
            "stopped": self.stopped,
        }

    def save(self, path: Pathlike, overwrite: bool = False) -> None:
        """Store as HDF5, for `csva.load`.

        Args:
            path: The file.
            overwrite: Whether to replace one that exists.
        """
        documents.write(self._kind, self.to_json(), {}, path, overwrite)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        runs = tuple(map(Run.from_json, document["points"]))
        action = action_json(with_action(document))
        quarks = {key: x for key, x in document.items() if key in ("hop", "hop_smearing")}
        study = cls(document["theory"], document["seed"], runs, document["stopped"], action, quarks)
        stored = document["continuum"]
        levels = {name: [stored[name]] for name in (TENSION, *CONSTANTS) if stored.get(name)}
        levels |= stored["masses"]
        limits = {
            state: [
                Limit.from_json(limit | {"value": abs(limit["value"])}) for limit in levels[state]
            ]
            for state in study._scheme.states
            if state in levels
        }
        vars(study)["_analysis"] = _Analysis(limits, document["notes"])
        return study

    def _drawn_limits(self) -> dict[str, list[Limit]]:
        """The limits with curves. A stored one gets today's, if that ends at the same place."""
        fitted, drawn = self._fitted_limits(), {}
        for state, (lightest, *excited) in self._limits.items():
            today = fitted.get(state, [lightest])[0]
            if abs(today.value - lightest.value) <= _SAME_LIMIT * lightest.error:
                lightest = lightest._replace(slope=today.slope, curvature=today.curvature)
            drawn[state] = [lightest, *excited]
        return drawn

    def plot(self) -> "Figure":
        """Draw the extrapolations, and the spectrum.

        Returns:
            The figure.
        """
        from csva.studies.continuum.figure import continuum_plot

        data = {
            state: [datum for name in names for datum in self._data(name)]
            for state, (names, _) in self._scheme.states.items()
        }
        over = "in units of" if self._has_quarks else "mass /"
        axes = (self._scheme.spacing, f"{over} {self._scheme.symbol}")
        return continuum_plot(self.theory, axes, data, self._drawn_limits())

    def _scale_columns(self, runs: Sequence[Run]) -> dict[str, list[Estimate | None]]:
        """The spacing, the speeds and the hop of each run, if the unit is √σ."""
        if self._scheme.unit != TENSION:
            return {}
        columns = {
            "a√σ": [run.spacing(2 + self._is_in_space) for run in runs],
            "c": [run.reading(LIGHT) for run in runs],
        }
        for symbol, name in (("v", QUARK_SPEED), ("hop", HOP)):
            if any(name in run.point.errors for run in runs):
                columns[symbol] = [estimate_of(run.point, name) for run in runs]
        return columns

    def _runs_table(self) -> dict[str, Any]:
        """The columns of the main channels, in the runs that resolve any of them."""

        def cells(data: Iterable[Datum | None], name: str = "") -> list[str]:
            sign = -1 if name == "condensate" else 1  # It is fitted by its size.
            return [with_error(sign * x.value, x.total_error) if x else "-" for x in data]

        def cells_of(estimates: Iterable[Estimate | None]) -> list[str]:
            return cells(datum_of(estimate) if estimate else None for estimate in estimates)

        runs, main = self._fitted, list(self._scheme.states.values())[:4]
        flags = ["" if run.sound and not run.left_out else "!" for run in runs]
        if self._has_quarks:  # A study may have a single scan, so one that is not fitted is shown.
            runs, main = [_unwarned(run) for run in runs], [*self._scheme.states.values()]
        levels = {n: cells(self._scheme.data(runs, n, 0), n) for names, _ in main for n in names}
        listed = [k for k in range(len(runs)) if any(x[k] != "-" for x in levels.values())]
        measured = {name: cells_of(x) for name, x in self._scale_columns(runs).items()} | levels
        if self._has_quarks:
            measured = {name: column for name, column in measured.items() if set(column) != {"-"}}
        if self.theory == "YM3h":
            measured["2++/0++"] = cells_of(tensor_over_scalar(run, runs) for run in runs)
        columns: dict[str, Sequence[Any]] = {
            "lambda": [run.point.coupling for run in runs],
            "K": [run.matrix_size for run in runs],
            **measured,
        }
        columns |= {"": flags} if any(flags[k] for k in listed) else {}
        return {name: [column[k] for k in listed] for name, column in columns.items()}

    def _report(self) -> Report:
        legend = ["lambda: the 't Hooft coupling g²N in lattice units; K: the size of the matrices"]
        flux_tubes = []
        if not self._has_quarks:
            main = list(self._scheme.states.items())[:4]
            spins = [f"{' and '.join(names)}: {x}" for x, (names, _) in main if x != TENSION]
            legend.append("; ".join(spins))
            flux_tubes = flux_tube_sections(self.runs, 2 + self._is_in_space)
        sections = [
            *limit_sections(self.to_json()),
            Section(f"The runs, in units of {self._scheme.symbol}", self._runs_table()),
            *flux_tubes,
            Section("Legend", {}, [*legend, self._scheme.legend]),
        ]
        return Report(sections, {})
