"""The deconfinement transitions of several slabs, and the continuum limit of Tc/√σ."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

from csva.files import documents, kinds
from csva.files.writing import Pathlike
from csva.results.point import strict
from csva.results.text.notation import with_error
from csva.results.text.tables import Report, Section
from csva.results.truncation import action_json, with_action
from csva.statistics.covariances import Datum, table_of
from csva.statistics.limits import Limit, NoLimit, Scaling, limit_of
from csva.studies.limit_tables import Study, limit_sections
from csva.theory.theories import Theory

_LEGEND = [
    "period: the sites along the short axis, so that Tc = 1/period; K: the size of the matrices",
    "lambda: where the two phases have one free energy; ℓ: the hot one's Polyakov loop",
]


class Transition(NamedTuple):
    period: int
    matrix_size: int
    coupling: float
    coupling_error: float
    slope: float
    """Of ln √σ in the coupling."""
    sqrt_sigma: float
    sqrt_sigma_error: float
    sqrt_sigma_bias: float
    polyakov_loop: float
    trajectories: int
    seconds: float
    warnings: tuple[str, ...]

    def datum(self, dimension: int) -> Datum:
        """Tc/√σ, in so many dimensions of space."""
        value, a = 1 / (self.period * self.sqrt_sigma), 1 / self.period
        share = math.hypot(
            self.slope * self.coupling_error, self.sqrt_sigma_error / self.sqrt_sigma
        )
        box, bias = self.matrix_size * a ** (dimension / 2), self.sqrt_sigma_bias / self.sqrt_sigma
        return Datum(a, box, value, value * share, value * bias)


@dataclass(frozen=True, repr=False, eq=False)
class Deconfinement(Study):
    """What `csva.deconfinement` returns."""

    theory: Theory
    """The Euclidean one that was sampled."""
    seed: int
    runs: tuple[Transition, ...] = ()
    stopped: str | None = None
    """Why the study is unfinished, if it is."""

    _kind: ClassVar[str] = kinds.DECONFINEMENT

    def _data(self) -> list[Datum]:
        return [run.datum(self.theory.lattice.dimension - 1) for run in self.runs]

    @cached_property
    def _analysis(self) -> tuple[Limit | None, list[str]]:
        """The limit and the notes. `from_json` puts the stored ones here."""
        data = [None if run.warnings else x for run, x in zip(self.runs, self._data(), strict=True)]
        scaling = Scaling(0, 1, self.theory.lattice.dimension - 1)
        notes = [
            f"the period {run.period} at K = {run.matrix_size} is left out: {run.warnings[0]}"
            for run in self.runs
            if run.warnings
        ]
        try:
            return limit_of(table_of({"tc": data}), ["tc"], scaling).limit, notes
        except NoLimit as reason:
            return None, [f"no limit: {reason}", *notes]

    @property
    def tc_over_sqrt_sigma(self) -> Limit | None:
        """At K = ∞ in the continuum, with a `value` and an `error`. None if the runs give none."""
        return self._analysis[0]

    @property
    def notes(self) -> list[str]:
        """Why a run is left out, or the limit is missing."""
        return list(self._analysis[1])

    def refit(self) -> Self:
        """Analyse the runs again. A study that was loaded has the limit that was stored.

        Returns:
            The study as this version of csva would make it of the same runs.
        """
        return replace(self)

    def to_json(self) -> dict[str, Any]:
        """Describe the study.

        Returns:
            The document that `--json` prints.
        """
        limit = self.tc_over_sqrt_sigma
        return {
            "theory": self.theory.name,
            **action_json(self.theory),
            "seed": self.seed,
            "transitions": [strict(run._asdict()) for run in self.runs],
            "tc_over_sqrt_sigma": limit and limit.to_json(),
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
        def run(stored: dict[str, Any]) -> Transition:
            numbers: Any = {key: math.nan if x is None else x for key, x in stored.items()}
            return Transition(**numbers | {"warnings": tuple(stored["warnings"])})

        runs = tuple(map(run, document["transitions"]))
        study = cls(with_action(document), document["seed"], runs, document["stopped"])
        limit = document["tc_over_sqrt_sigma"]
        vars(study)["_analysis"] = (limit and Limit.from_json(limit), document["notes"])
        return study

    def _report(self) -> Report:
        runs = self.runs
        columns: dict[str, list[Any]] = {
            "period": [run.period for run in runs],
            "K": [run.matrix_size for run in runs],
            "lambda": [with_error(run.coupling, run.coupling_error) for run in runs],
            "a√σ": [
                with_error(run.sqrt_sigma, math.hypot(run.sqrt_sigma_error, run.sqrt_sigma_bias))
                for run in runs
            ],
            "ℓ": [f"{run.polyakov_loop:.2f}" for run in runs],
            "Tc/√σ": [with_error(x.value, x.total_error) for x in self._data()],
        }
        sections = [
            *limit_sections(self.to_json()),
            Section("The transitions", columns),
            Section("Legend", {}, _LEGEND),
        ]
        return Report(sections, {})
