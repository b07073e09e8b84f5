"""One scan in float64 and in lower precisions, side by side."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csva.errors import InputError
from csva.numbers import Numbers
from csva.options.declaring import among, taking
from csva.options.scans import COMPARE, WANTED, Names, Wanted
from csva.results import lookup
from csva.results.point import strict
from csva.results.record import Column
from csva.results.result import Result
from csva.results.text import legends, tables
from csva.results.text.export import Tabulated
from csva.scan.request import Request
from csva.scan.user_input import announce, understood
from csva.system import System, loop_list_of, planned, representation_of, request_of
from csva.theory import spelling
from csva.theory.theories import theory_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REFERENCE = "float64"
_FINER = 1000
"""The integrator's error is the distance from a scan whose tolerance is so many times smaller."""


def _at(point: int, columns: dict[str, Column]) -> dict[str, Any]:
    return strict({name: column[point] for name, column in columns.items()})


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabulated):
    """One scan in several precisions, from `csva.compare`."""

    results: dict[str, Result]
    """By precision, the scans. Those of the loop list all have the same tolerance."""
    seconds: dict[str, float]
    """By precision, the time of the scan once it is compiled and its terms are on the device."""
    memory: dict[str, int]
    """By precision, the most bytes in JAX's arrays: the terms, the state and its dense output."""
    finer: Result | None = None
    """For the loop list, the scan in float64 with a thousandth of that tolerance."""

    @property
    def _shared(self) -> Result:
        """The float64 result, as far as every scan has come."""
        reference = self.results[_REFERENCE]
        scans = [*self.results.values(), reference if self.finer is None else self.finer]
        return replace(reference, points=reference.points[: min(map(len, scans))])

    def _distances(self, result: Result) -> dict[str, Column]:
        """By quantity, the absolute difference from float64 at each point."""
        others = lookup.of_result(result)
        return {
            name: np.abs(others[name][: len(column)] - column)
            for name, column in lookup.of_result(self._shared).items()
        }

    @property
    def deviations(self) -> dict[str, dict[str, Column]]:
        """[precision][quantity]: the effect of rounding, as the distance from float64."""
        return {name: self._distances(r) for name, r in self.results.items() if name != _REFERENCE}

    @property
    def integration_errors(self) -> dict[str, Column]:
        """By quantity, the effect of the tolerance, as the distance of float64 from `finer`."""
        return {} if self.finer is None else self._distances(self.finer)

    @property
    def _differences(self) -> dict[str, dict[str, Column]]:
        """The deviations and the integration errors, by the scan that is set against float64."""
        if self.finer is None:
            return self.deviations
        name = f"float64 at tolerance {self.finer.request['tolerance']:g}"
        return self.deviations | {name: self.integration_errors}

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
            The float64 document, with each point's `deviations` and `integration_errors`, and each
            precision's cost.
        """
        document = self._shared.to_json()
        deviations, integration_errors = self.deviations, self.integration_errors
        for k, point in enumerate(document["points"]):
            point["deviations"] = {name: _at(k, columns) for name, columns in deviations.items()}
            point["integration_errors"] = _at(k, integration_errors)
        return document | {"seconds": self.seconds, "memory": self.memory, "stopped": self.stopped}

    def plot(self) -> "Figure":
        """Draw the deviations, the integration errors and the curvature's condition number.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures.scans import deviation_plot

        return deviation_plot(self._shared, self._differences)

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
            for name, columns in self._differences.items()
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
        same = f"Each precision has the tolerance {shared.request['tolerance']:g}"
        remarks = [f"{same}, and differs from float64 by rounding", *remarks]
        return tables.Report([*sections, tables.Section("Cost", cost, remarks)], {})


def _timed_flow(system: System, request: Request[Any]) -> tuple[Result, float, int]:
    """A scan of the loop list, with its seconds and its bytes."""
    from csva.scan import driver
    from csva.studies.precision.memory import MemoryMeter

    loops = loop_list_of(system, "a comparison")
    loops.leave_devices()  # The meter is to count the terms, and the clock is not.
    meter = MemoryMeter()
    # A rough scan between the same ends compiles all that the timed one needs.
    finite = [coupling for coupling in request.couplings if coupling < np.inf] or [np.inf]
    ends = finite[:1] if request.settings.method != "continuation" else {finite[0], finite[-1]}
    rough = replace(request.settings, tolerance=min(500 * request.settings.tolerance, 1e-2))
    couplings, masses = sorted(ends, reverse=True), request.masses[:1]
    driver.scan(loops, replace(request, couplings=couplings, masses=masses, settings=rough))
    began = time.perf_counter()
    result = driver.scan(loops, request, recorder=meter)
    return result, time.perf_counter() - began, meter.peak


def _timed_sampling(system: System, request: Request[Any]) -> tuple[Result, float, int]:
    """A scan of the master field whose chains are in float64, with its seconds and its bytes."""
    from csva.scan import driver
    from csva.studies.precision.memory import MemoryMeter

    request = replace(request, settings=replace(request.settings, sampled_in=_REFERENCE))
    meter, began = MemoryMeter(), time.perf_counter()
    result = driver.scan(representation_of(system), request, recorder=meter)
    return result, time.perf_counter() - began, meter.peak


@taking(COMPARE)
def compare(
    system: System | str,
    couplings: Numbers,
    words: Names = None,
    spectrum: Names = None,
    *,
    precisions: Sequence[str] | str | None = None,
    **options: Any,
) -> Comparison:
    """Scan in float64 and in lower precisions, such that the deviations are rounding alone.

    The loop list has one tolerance in every precision, by default that of float32. A further scan
    shows what that tolerance costs. A master field is sampled in float64 each time, and only
    measured in each precision, so its configurations and its noise are the same.

    Args:
        system: A system, or a theory's name for its default truncation.
        precisions: Those to set against float64. By default float32, and for the loop list mixed.

    Returns:
        The results, their deviations and their costs.
    """
    system = system if isinstance(system, System) else planned(theory_named(system), {})
    wanted = understood(Wanted(couplings, words, spectrum, **among(options, WANTED)), system.theory)
    sampled = system.truncation.representation == "master"
    if not sampled:
        single = request_of(system, wanted, options | {"precision": "float32"})
        options["tolerance"] = single.settings.tolerance
    usual = ["float32"] if sampled else ["float32", "mixed"]
    names = (_REFERENCE, *(usual if precisions is None else spelling.listed(precisions)))
    asked = (request_of(system, wanted, options | {"precision": name}) for name in names)
    requests = {request.settings.precision: request for request in asked}
    if len(requests) < 2:
        raise InputError("name a precision to compare with float64: float32 or mixed")
    announce(wanted)
    from csva.scan import driver

    timed = _timed_sampling if sampled else _timed_flow
    results, seconds, memory = {}, {}, {}
    finer = None
    for name, request in requests.items():
        results[name], seconds[name], memory[name] = timed(system, request)
        if name == _REFERENCE and not sampled:  # Its terms are still on the device.
            settings = replace(request.settings, tolerance=options["tolerance"] / _FINER)
            finer = driver.scan(representation_of(system), replace(request, settings=settings))
    driver.warn_of(results[_REFERENCE])
    return Comparison(results, seconds, memory, finer)
