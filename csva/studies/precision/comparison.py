"""One scan in float64 and in lower precisions, side by side."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csva.errors import InputError
from csva.numbers import Numbers
from csva.options.scans import Names, Wanted
from csva.results import lookup
from csva.results.point import strict
from csva.results.record import Column
from csva.results.result import Result
from csva.results.text import legends, tables
from csva.results.text.export import Tabulated
from csva.scan.user_input import announce, understood
from csva.system import System, loop_list_of, planned, representation_of, request_of
from csva.theory import spelling
from csva.theory.momentum import Components
from csva.theory.theories import theory_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REFERENCE = "float64"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabulated):
    """One scan in several precisions, from `csva.compare`. Each field is keyed by precision."""

    results: dict[str, Result]
    """The scans."""
    seconds: dict[str, float]
    """Of the scan, once JAX has compiled it and its terms are on the device."""
    memory: dict[str, int]
    """The most bytes in JAX's arrays between steps: the terms, the state and its dense output."""

    @property
    def _shared(self) -> Result:
        """The float64 result, as far as every precision has come."""
        reference = self.results[_REFERENCE]
        return replace(reference, points=reference.points[: min(map(len, self.results.values()))])

    @property
    def deviations(self) -> dict[str, dict[str, Column]]:
        """[precision][quantity]: the absolute difference from float64 at each point."""
        exact = lookup.of_result(self._shared)
        others = {
            name: lookup.of_result(r) for name, r in self.results.items() if name != _REFERENCE
        }
        return {
            name: {key: np.abs(other[key][: len(column)] - column) for key, column in exact.items()}
            for name, other in others.items()
        }

    @property
    def stopped(self) -> str | None:
        """Why any of the scans ended before its last point."""
        return (
            "; ".join(f"{name}: {r.stopped}" for name, r in self.results.items() if r.stopped)
            or None
        )

    def to_json(self) -> dict[str, Any]:
        """What `csva compare --json` prints.

        Returns:
            The float64 document, with each point's `deviations` and each precision's cost.
        """
        document, deviations = self._shared.to_json(), self.deviations
        for i, point in enumerate(document["points"]):
            own = {
                name: {key: c[i] for key, c in columns.items()}
                for name, columns in deviations.items()
            }
            point["deviations"] = strict(own)
        return document | {"seconds": self.seconds, "memory": self.memory, "stopped": self.stopped}

    def plot(self) -> "Figure":
        """Draw the deviations and the curvature's condition number.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures.scans import deviation_plot

        return deviation_plot(self._shared, self.deviations)

    def _report(self) -> tables.Report:
        shared = self._shared
        places = tables.scalars(shared.points, "coupling", "mass", "condition")
        title = tables.title_of(shared.theory, shared.truncation)
        sections = [
            tables.Section(
                f"{title}: |{name} - float64|",
                places
                | {key: [f"{x:.1e}" for x in c] for key, c in columns.items()}
                | tables.marks(shared.points),
            )
            for name, columns in self.deviations.items()
        ]
        cost: dict[str, list[Any]] = {
            "precision": list(self.results),
            "seconds": [round(x, 3) for x in self.seconds.values()],
            "MB": [round(x / 1e6, 2) for x in self.memory.values()],
            "flow evaluations": [result.evaluations for result in self.results.values()],
        }
        remarks = tables.remarks(shared.points, shared.notes, self.stopped)
        headings = [*places, *lookup.of_result(shared)]
        sections += [tables.Section("Legend", {}, legends.result_lines(shared, headings))]
        if shared.truncation.representation == "master":  # Its chains are all in float64.
            remarks = ["Both are of the same configurations and the same noise", *remarks]
            return tables.Report([*sections, tables.Section("Remarks", {}, remarks)], {})
        return tables.Report([*sections, tables.Section("Cost", cost, remarks)], {})


def compare(
    system: System | str,
    couplings: Numbers,
    words: Names = None,
    spectrum: Names = None,
    *,
    mass: Numbers | None = None,
    mass2: float | None = None,
    method: str | None = None,
    precisions: Sequence[str] | str | None = None,
    momentum: Components | None = None,
    seed: int | None = None,
    samples: int | str | None = None,
    replicas: int | None = None,
    potential: bool = False,
    project: bool | None = None,
) -> Comparison:
    """Scan in float64 and in lower precisions.

    A master field is sampled in float64 each time, and only measured in each precision. The
    configurations and the noise are then the same, so the deviations are rounding alone.

    Args:
        system: A system, or a theory's name for its default truncation.
        couplings: As in `System.scan`, like `words`, `spectrum`, `mass`, `mass2`, `method`,
            `momentum`, `seed`, `samples`, `replicas`, `potential` and `project`.
        precisions: Those to set against float64. By default float32, and for the loop list mixed.

    Returns:
        The results, their deviations and their costs.
    """
    system = system if isinstance(system, System) else planned(theory_named(system), {})
    representation = representation_of(system)
    wanted = understood(
        Wanted(couplings, words, spectrum, mass, mass2, momentum=momentum), system.theory
    )
    sampled = system.truncation.representation == "master"
    usual = ["float32"] if sampled else ["float32", "mixed"]
    names = (_REFERENCE, *(usual if precisions is None else spelling.listed(precisions)))
    how = {"method": method, "seed": seed, "samples": samples, "replicas": replicas}
    how |= {"potential": potential, "project": project}
    asked = [request_of(system, wanted, how | {"precision": name}) for name in names]
    if sampled:
        asked = [replace(r, settings=replace(r.settings, sampled_in=_REFERENCE)) for r in asked]
    requests = {request.settings.precision: request for request in asked}
    if len(requests) < 2:
        raise InputError("name a precision to compare with float64: float32 or mixed")
    announce(wanted)
    from csva.scan import driver
    from csva.studies.precision.memory import MemoryMeter

    results, seconds, memory = {}, {}, {}
    for name, request in requests.items():
        first = next((c for c in request.couplings if c < np.inf), np.inf)
        if not sampled:  # The meter is to count the terms, and the clock is not.
            loop_list_of(system, "a comparison").leave_devices()
        meter = MemoryMeter()
        if not sampled:  # There the same chains in float64 take most of every scan's time.
            driver.scan(
                representation, replace(request, couplings=[first], masses=request.masses[:1])
            )
        began = time.perf_counter()
        results[name] = driver.scan(representation, request, recorder=meter)
        seconds[name], memory[name] = time.perf_counter() - began, meter.peak
    driver.warn_of(results[_REFERENCE])
    return Comparison(results, seconds, memory)
