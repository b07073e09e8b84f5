"""Master-field runs at several couplings and sizes, and the continuum limits that they support."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from csva.files import documents, kinds
from csva.files.writing import Pathlike
from csva.results.text.notation import with_error
from csva.results.text.tables import Report, Section, place_of
from csva.results.truncation import action_json, with_action
from csva.statistics.covariances import Datum, Table, table_of
from csva.statistics.estimates import Estimate
from csva.statistics.limits import Fitted, Limit, NoLimit, Scaling, state_of
from csva.studies.continuum.chiral import CONSTANTS, chiral_data
from csva.studies.continuum.flux_tube import flux_tube_sections
from csva.studies.continuum.runs import (
    LIGHT,
    TENSION,
    Run,
    datum_of,
    in_the_plane,
    is_sound,
    left_above_plateau,
    over_tension,
    tensor_over_scalar,
)
from csva.studies.limit_tables import Study, limit_sections
from csva.theory import matching

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scheme(NamedTuple):
    """How a theory's limits are taken."""

    states: Mapping[str, tuple[tuple[str, ...], int]]
    """By J^PC: the channels whose lowest spin it is, and how many levels are extrapolated."""
    data: Callable[[Sequence[Run], str, int], list[Datum | None]]
    natural: float
    """The spacing at which artefacts would be of order 1."""
    unit: str
    """As JSON has it."""
    symbol: str
    spacing: str
    legend: str


_PLANE = {
    TENSION: ((TENSION,), 1),
    "0++": (("A1+",), 2),
    "0--": (("A2-",), 2),
    "2++": (("B1+", "B2+"), 1),
    "0-+": (("A2+",), 1),
    "0+-": (("A1-",), 1),
    "2--": (("B1-", "B2-"), 1),
    "1++": (("E+",), 1),
    "1--": (("E-",), 1),
}
_PARTNERS = {"2++": "2-+", "2--": "2+-", "1++": "1-+", "1--": "1+-"}
"""In 2+1 dimensions a reflection reverses the spin, so both parities have one mass."""
_SPACE = {
    "0++": (("A1++",), 1),
    "2++": (("E++", "T2++"), 1),
    "0-+": (("A1-+",), 1),
    "1+-": (("T1+-",), 1),
}
_MESONS = {name: ((name,), 1) for name in ("rho", *CONSTANTS, "a0", "a1", "b1")}
_MESON_LEGEND = "all at a quark mass of 0; f_pi over √N, and the condensate over N"
_PLANE_LEGEND = (
    f"{TENSION}: the root of the string tension; *: the next level; a spin of 1 or 2 has the same"
    " mass with either parity"
)
_SPACING_LEGEND = "a√σ: the lattice spacing; c: the speed of light"
_SPACE_LEGEND = f"{_SPACING_LEGEND}; 2++/0++: its error holds half the split of the channels"
SCHEMES = {
    "YM2h": Scheme(_PLANE, in_the_plane, 2 * math.pi, "g2N", "g²N", "coupling λ", _PLANE_LEGEND),
    "YM3h": Scheme(
        _SPACE, partial(over_tension, 3), 1, TENSION, "√σ", "spacing a√σ", _SPACE_LEGEND
    ),
    "QCD2h": Scheme(
        _MESONS, partial(chiral_data, 2), 2 * math.pi, TENSION, "√σ", "coupling λ", _MESON_LEGEND
    ),
    "QCD3h": Scheme(
        _MESONS, partial(chiral_data, 3), 1, TENSION, "√σ", "spacing a√σ", _MESON_LEGEND
    ),
}
_OTHER_PLANE = Scheme(
    {name: (_PLANE[name][0], 1) for name in ("0++", "0--", "2++")},
    partial(over_tension, 2),
    1,
    TENSION,
    "√σ",
    "spacing a√σ",
    _SPACING_LEGEND,
)
"""Of any action but the plain one, whose coupling is not matched to g²N."""
_SAME_LIMIT = 0.5
"""In errors. No figure shows a smaller difference."""
_QUARKS_IN_SPACE = (
    "the quarks' speed of light is not tuned to the gluons', and the condensate is not renormalised"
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

    _kind: ClassVar[str] = kinds.CONTINUUM

    @property
    def _scheme(self) -> Scheme:
        return _OTHER_PLANE if self.action and self.theory == "YM2h" else SCHEMES[self.theory]

    @property
    def _has_quarks(self) -> bool:
        return self.theory.startswith("QCD")

    @property
    def _is_in_space(self) -> bool:
        return self.theory.endswith("3h")

    @property
    def _fitted(self) -> Sequence[Run]:
        """Runs without projection lie higher, so they count only until there are others."""
        return [run for run in self.runs if run.projected] or self.runs

    def _data(self, name: str, level: int = 0) -> list[Datum]:
        return [datum for datum in self._scheme.data(self._fitted, name, level) if datum]

    @cached_property
    def _table(self) -> Table:
        """By channel and level."""
        states = self._scheme.states.values()
        keys = [(name, k) for names, levels in states for name in names for k in range(levels)]
        return table_of({key: self._scheme.data(self._fitted, *key) for key in keys})

    def _fit(self, names: tuple[str, ...], level: int) -> Fitted | str:
        slope = matching.tension_slope() if TENSION in names else matching.mass_slope()
        known = None if self._has_quarks else slope * (self._scheme.unit != TENSION)
        scaling = Scaling(known, self._scheme.natural, 2 + self._is_in_space)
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

        def outcome(own: Fitted | str) -> Limit | str:
            if isinstance(own, str):
                return own
            return (
                own.limit if own is root or isinstance(root, str) else own.over(root, self._table)
            )

        return {state: list(map(outcome, own)) for state, own in fits.items()}

    def _fitted_limits(self) -> dict[str, list[Limit]]:
        """An excited level counts only if those below it do."""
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
        found = {name: x for name, x in self._limits.items() if name not in (TENSION, *CONSTANTS)}
        doubled = _PARTNERS.items() if self.theory == "YM2h" else ()
        return found | {other: found[name] for name, other in doubled if name in found}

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
        guessed = [run for run in self.runs if LIGHT not in run.point.errors]
        if self._is_in_space and guessed:
            notes += [_light_note(guessed[0])] + [_QUARKS_IN_SPACE] * self._has_quarks
        return notes + [note for run in self.runs for note in _left_out_notes(run)]

    def to_json(self) -> dict[str, Any]:
        """Describe the study.

        Returns:
            The document that `--json` prints.
        """
        masses = {name: [limit.to_json() for limit in own] for name, own in self.masses.items()}
        names = (TENSION, *CONSTANTS * self._has_quarks)
        others = {name: (own := getattr(self, name)) and own.to_json() for name in names}
        return {
            "theory": self.theory,
            **self.action,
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
        study = cls(document["theory"], document["seed"], runs, document["stopped"], action)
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
        """A stored limit has no curve. It gets today's, if that ends at the same place."""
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
        axes = (self._scheme.spacing, f"mass / {self._scheme.symbol}")
        return continuum_plot(self.theory, axes, data, self._drawn_limits())

    def _runs_table(self) -> dict[str, Any]:
        """The main channels, in the runs that resolve any of them."""

        def cells(data: Iterable[Datum | None], name: str = "") -> list[str]:
            sign = -1 if name == "condensate" else 1  # It is fitted by its size.
            return [with_error(sign * x.value, x.total_error) if x else "-" for x in data]

        runs, main = self._fitted, list(self._scheme.states.values())[:4]
        flags = ["" if run.sound and not run.left_out else "!" for run in runs]
        dimension = 2 + self._is_in_space

        def cells_of(estimates: Iterable[Estimate | None]) -> list[str]:
            return cells(estimate and datum_of(estimate) for estimate in estimates)

        if self._has_quarks:  # A study may have a single scan, so one that is not fitted is shown.
            runs, main = [_unwarned(run) for run in runs], [*self._scheme.states.values()]
        found = {n: cells(self._scheme.data(runs, n, 0), n) for names, _ in main for n in names}
        listed = [k for k in range(len(runs)) if any(own[k] != "-" for own in found.values())]
        if self._has_quarks:
            found = {name: own for name, own in found.items() if set(own) != {"-"}}
        elif self._scheme.unit == TENSION:
            found = {"c": cells_of(run.reading(LIGHT) for run in runs)} | found
        if self._scheme.unit == TENSION:
            found = {"a√σ": cells_of(run.spacing(dimension) for run in runs)} | found
        if self.theory == "YM3h":
            found["2++/0++"] = cells_of(tensor_over_scalar(run, runs) for run in runs)
        columns: dict[str, Sequence[Any]] = {
            "lambda": [run.point.coupling for run in runs],
            "K": [run.matrix_size for run in runs],
            **found,
        }
        columns |= {"": flags} if any(flags[k] for k in listed) else {}
        return {name: [own[k] for k in listed] for name, own in columns.items()}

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
