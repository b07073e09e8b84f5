"""Making one figure or table of the paper."""

import math
import re
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from csva import exact
from csva.errors import InputError
from csva.numbers import Numbers, plain, whole_number
from csva.options.scans import Wanted
from csva.results.result import Result
from csva.studies.paper.figures import FIGURES, PaperFigure, Sweep
from csva.studies.paper.result import Reproduction
from csva.studies.paper.tables import TABLES, PaperTable, Row
from csva.system import build, planned, request_of
from csva.theory.theories import theory_named

_ITEM = re.compile(r"(?:(fig(?:ure)?)|(tab(?:le)?))?[\s._-]*(\d+|[ivx]+)", re.IGNORECASE)
_SIGNS = {"loop > 1": "loop_too_large", "curvature": "curvature"}
"""The warnings whose first coupling the paper quotes, by their columns."""
_LEGEND = (
    "reaches: the last λ; loop > 1, curvature: the first λ with that warning",
    "off: the largest distance from the exact solution; slope: m/λ at a tangent from the origin",
    "error: that of the slope from the truncation, or - if it is unknown",
)


def item_named(text: int | str) -> tuple[str, PaperFigure | PaperTable]:
    """The name and the definition of a figure or a table. A bare number is a figure's."""
    if match := _ITEM.fullmatch(plain(str(text)).strip()):
        is_figure, is_table, number = match[1], match[2], match[3].upper()
        if number.isdigit() and not is_table and int(number) in FIGURES:
            return f"figure {int(number)}", FIGURES[int(number)]
        for place, (numeral, table) in enumerate(TABLES.items(), 1):
            if (number == numeral and not is_figure) or (is_table and number == str(place)):
                return f"table {numeral}", table
    raise InputError(
        f"the paper has the figures 1 to {len(FIGURES)} and the tables I to {list(TABLES)[-1]},"
        f" not {text!r}"
    )


@lru_cache(maxsize=32)
def _scan(
    sweep: Sweep, couplings: tuple[float, ...], generators: int, observables: int, approximate: bool
) -> Result:
    """The scan of one curve. Figures that show the same one share it, without its large state."""
    system = build(sweep.theory, generators, observables, approximate=approximate)
    return replace(system.scan(couplings, sweep.words, sweep.spectrum), state=None)


def _tangent(result: Result, name: str) -> tuple[float, float]:
    """The first local minimum of m/λ, where a line from the origin touches m, and its error."""
    if len(result):
        slopes, errors = result[name] / result.couplings, result.errors[name] / result.couplings
        for k in scipy.signal.argrelmin(slopes)[0]:
            return round(float(slopes[k]), 3), float(f"{errors[k]:.2g}")
    return math.nan, math.nan


def _summary(result: Result, quantities: tuple[str, ...]) -> Row:
    couplings = result.couplings
    row: Row = {"truncation": str(result.truncation), "reaches": min(couplings, default=math.nan)}
    for heading, code in _SIGNS.items():
        warned = (point.coupling for point in result.points if code in point.warning_codes)
        row[heading] = next(warned, math.nan)
    is_solved = result.theory.name != "YM2h"
    for name in result.request["spectrum"] if quantities == ("spectrum",) else quantities:
        if is_solved:
            right = exact.value(result.theory, name, couplings)
            distances = np.abs(result[name] - right) if len(result) else couplings
            row[f"{name} off"] = float(f"{np.fmax.reduce(distances, initial=np.nan):.2g}")
        elif name in result.request["spectrum"]:
            row[f"{name} slope"], row[f"{name} error"] = _tangent(result, name)
    return row


def _figure(
    title: str, figure: PaperFigure, highest: int, couplings: Numbers | None
) -> Reproduction:
    sweep = figure.sweep
    wanted = Wanted(sweep.couplings if couplings is None else couplings)
    checked = request_of(planned(theory_named(sweep.theory), {}), wanted, {}).couplings
    results = [
        deepcopy(_scan(sweep, tuple(checked), generators, highest - fewer, approximate))
        for generators, fewer, approximate in figure.curves
        if highest - fewer >= 2 * generators
    ]
    rows = [_summary(result, figure.quantities) for result in results]
    notes = [*_LEGEND, *(f"{r.truncation} stopped {r.stopped}" for r in results if r.stopped)]
    if left_out := len(figure.curves) - len(results):
        notes.append(f"{left_out} of the paper's curves need a higher observable order")
    return Reproduction(title, rows, tuple(notes), tuple(filter(len, results)), figure.quantities)


def _contents() -> Reproduction:
    items = [item_named(name) for name in (*map(str, FIGURES), *TABLES)]
    rows = [
        {
            "item": name,
            "subject": _subject(item),
            "observable order": item.observables,
            "the paper's": item.papers_observables or "-",
        }
        for name, item in items
    ]
    return Reproduction("The figures and tables of L. G. Yaffe, arXiv:2601.20150", rows)


def _subject(item: PaperFigure | PaperTable) -> str:
    return f"{item.sweep.theory}, {item.title}" if isinstance(item, PaperFigure) else item.title


def paper(
    item: int | str | None = None,
    observables: int | None = None,
    couplings: Numbers | None = None,
) -> Reproduction:
    """Make a figure or a table of L. G. Yaffe, arXiv:2601.20150, again.

    Figures that show the same scans share them within a process.

    Args:
        item: A figure's number, or text such as `"figure 7"` or `"table II"`. By default they are
            all listed, and none is made.
        observables: The highest observable order. By default one that takes a few minutes at most.
        couplings: For a figure, as in `System.scan`.

    Returns:
        Its rows, and for a figure its scans, with `plot()`.
    """
    if item is None:
        if observables is not None or couplings is not None:
            raise InputError("name the figure or the table to make, such as 7 or 'table II'")
        return _contents()
    name, definition = item_named(item)
    highest = definition.observables
    if observables is not None:
        highest = whole_number(observables, "the observable order")
    title = f"{name[0].upper()}{name[1:]}: {_subject(definition)}"
    if isinstance(definition, PaperFigure):
        made = _figure(title, definition, highest, couplings)
    elif highest > definition.papers_observables:
        raise InputError(f"{name} ends at the observable order {definition.papers_observables}")
    elif couplings is None:
        made = Reproduction(title, definition.rows(highest))
    else:
        raise InputError(f"{name} counts words and terms, and takes no couplings")
    if not made.rows:
        raise InputError(f"{name} needs a higher observable order than {highest}")
    if highest < (definition.papers_observables or 0):
        short = (
            f"the observable order is {highest}, and the paper's {definition.papers_observables}"
        )
        return replace(made, notes=(*made.notes, short))
    return made
