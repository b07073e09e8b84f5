"""Tables, as text for a terminal and as HTML for a notebook."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from csva.lattice import AXES
from csva.results.point import SPECTRA, Point
from csva.theory import Theory
from csva.truncation import Truncation

_SPECTRUM_TITLES = {
    "spectrum": "Lightest glueball in each channel",
    "mesons": "Lightest meson in each channel",
    "mesons_hh": "Lightest meson of the second flavour",
    "mesons_fh": "Lightest meson of both flavours",
}


class Section(NamedTuple):
    title: str
    columns: Mapping[str, Sequence[Any]]
    remarks: Sequence[str] = ()


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.7g}"


def _grid(section: Section) -> list[list[str]]:
    """By column, each under its heading."""
    return [[name, *map(_cell, column)] for name, column in section.columns.items()]


def as_text(sections: Sequence[Section]) -> str:
    def text(section: Section) -> str:
        grid = [[cell.rjust(max(map(len, column))) for cell in column] for column in _grid(section)]
        lines = ["  ".join(line).rstrip() for line in zip(*grid, strict=True)]
        return "\n".join([section.title, *lines, *section.remarks])

    return "\n\n".join(map(text, sections))


def as_html(sections: Sequence[Section]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    def markup(section: Section) -> str:
        lines = list(zip(*_grid(section), strict=True))
        rows = "".join(line(cells, "td" if i else "th") for i, cells in enumerate(lines))
        remarks = "".join(f"<div>{html.escape(remark)}</div>" for remark in section.remarks)
        return f"<p><b>{html.escape(section.title)}</b></p><table>{rows}</table>{remarks}"

    return "".join(map(markup, sections))


@dataclass(frozen=True, repr=False)
class Sheet:
    """Tables that print as text, show in a notebook, and have a JSON form."""

    sections: Sequence[Section]
    document: dict[str, Any]

    def to_json(self) -> dict[str, Any]:
        return self.document

    def __repr__(self) -> str:
        return as_text(self.sections)

    def _repr_html_(self) -> str:
        return as_html(self.sections)


def theory_title(theory: Theory) -> str:
    parts = [theory.name]
    if not theory.one_plaquette:
        parts += [f"{AXES[a]}={theory.lattice.periods[a]}" for a in theory.lattice.compact_axes]
    parts += ["2 flavours"] * (theory.flavors == 2)
    return " ".join(parts + [f"{k:+g} {word}" for word, k in theory.extra_terms])


def title_of(theory: Theory, truncation: Truncation) -> str:
    return f"{theory_title(theory)}, truncation {truncation}"


def place_of(point: Point) -> str:
    return f"λ = {point.coupling:g}" + ("" if point.mass is None else f", m = {point.mass:g}")


def _scalars(points: Sequence[Point], *names: str) -> dict[str, list[Any]]:
    present = [name for name in names if points and getattr(points[0], name) is not None]
    return {
        "lambda" if name == "coupling" else name: [getattr(p, name) for p in points]
        for name in present
    }


def _group(points: Sequence[Point], name: str, heading: str = "{}") -> dict[str, list[Any]]:
    keys = getattr(points[0], name) if points else ()
    return {heading.format(key): [getattr(p, name)[key] for p in points] for key in keys}


def _ground_state(points: Sequence[Point]) -> dict[str, list[Any]]:
    columns = _scalars(
        points, "coupling", "mass", "mass2", "energy", "fermion_energy", "condensate"
    )
    columns |= _group(points, "values") | _group(points, "center", "center {}")
    return columns | _group(points, "diagnostics")


def flat_columns(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Everything, with one number to a cell."""
    columns = _ground_state(points) | _scalars(points, "condition", "trusted")
    for family in SPECTRA:
        for channel, lists in _group(points, family).items():
            prefix = "" if family == "spectrum" else f"{family} "
            columns |= {
                f"{prefix}{channel}[{k}]": [modes[k] for modes in lists]
                for k in range(len(lists[0]))
            }
    columns |= _group(points, "errors", "error {}")
    return columns | {"warnings": ["; ".join(point.warnings) for point in points]}


def _with_errors(
    columns: dict[str, list[Any]], points: Sequence[Point], prefix: str = ""
) -> dict[str, list[Any]]:
    errors = _group(points, "errors")
    return {
        name: [f"{_cell(v)} ± {e:.1e}" for v, e in zip(column, errors[prefix + name], strict=True)]
        if prefix + name in errors
        else column
        for name, column in columns.items()
    }


def result_sections(
    title: str,
    points: Sequence[Point],
    empty_channels: Mapping[str, Mapping[str, int | None]],
    notes: Sequence[str],
    stopped: str | None,
) -> list[Section]:
    flagged = any(point.warnings for point in points)
    marks = {"": ["!" if point.warnings else "" for point in points]} if flagged else {}
    ground = _with_errors(_ground_state(points), points) | _scalars(points, "trusted")
    sections = [Section(title, ground | marks)]
    for family in SPECTRA:
        lightest = {
            c: [float(m[0]) for m in lists]
            for c, lists in _group(points, family).items()
            if len(lists[0])
        }
        lightest = _with_errors(lightest, points, "" if family == "spectrum" else f"{family} ")
        empty = [
            f"{channel} (needs generator order {order})"
            if order
            else f"{channel} (no order within reach)"
            for channel, order in empty_channels.get(family, {}).items()
        ]
        if lightest or empty:
            columns = _scalars(points, "coupling", "mass") | lightest | marks
            sections.append(
                Section(
                    _SPECTRUM_TITLES[family],
                    columns,
                    [f"Empty: {', '.join(empty)}"] if empty else [],
                )
            )
    remarks = [f"! {place_of(point)}: {warning}" for point in points for warning in point.warnings]
    remarks += [*notes, *([f"Stopped: {stopped}"] if stopped else [])]
    return [*sections, Section("Remarks", {}, remarks)] if remarks else sections
