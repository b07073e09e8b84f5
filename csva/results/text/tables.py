"""Tables, as text for a terminal and as HTML for a notebook."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from csva.results.point import Point
from csva.results.truncation import Truncation
from csva.theory.lattice import AXES
from csva.theory.theories import Theory


class Section(NamedTuple):
    title: str
    columns: Mapping[str, Sequence[Any]]
    remarks: Sequence[str] = ()
    is_diagnostic: bool = False
    """Whether it shows how the errors arise, and so is printed only on request."""


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.7g}"


def grid_of(section: Section) -> list[list[str]]:
    """A section's cells as text, column by column, each under its heading."""
    return [[name, *map(_cell, column)] for name, column in section.columns.items()]


def _aligned(column: Sequence[str]) -> list[str]:
    width = max(map(len, column))
    return [cell.rjust(width) for cell in column]


def as_text(sections: Sequence[Section]) -> str:
    def text(section: Section) -> str:
        grid = map(_aligned, grid_of(section))
        lines = ["  ".join(line).rstrip() for line in zip(*grid, strict=True)]
        return "\n".join([section.title, *lines, *section.remarks])

    return "\n\n".join(map(text, sections))


def as_html(sections: Sequence[Section]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    def markup(section: Section) -> str:
        lines = list(zip(*grid_of(section), strict=True))
        rows = "".join(line(cells, "td" if i else "th") for i, cells in enumerate(lines))
        remarks = "".join(f"<div>{html.escape(remark)}</div>" for remark in section.remarks)
        return f"<p><b>{html.escape(section.title)}</b></p><table>{rows}</table>{remarks}"

    return "".join(map(markup, sections))


@dataclass(frozen=True, repr=False)
class Report:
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
    """A theory's name, with all that was chosen for it."""
    parts = [theory.name]
    if not theory.one_plaquette:
        parts += [f"{AXES[a]}={theory.lattice.periods[a]}" for a in theory.lattice.compact_axes]
    if theory.flavors == 2:
        parts.append("2 flavours")
    if theory.pi_flux:
        parts.append("π flux")
    if theory.improvement:
        parts.append(theory.improvement.name)
    return " ".join(parts + [f"{k:+g} {word}" for word, k in theory.extra_terms])


def title_of(theory: Theory, truncation: Truncation) -> str:
    return f"{theory_title(theory)}, truncation {truncation}"


def place_of(point: Point) -> str:
    return f"λ = {point.coupling:g}" + ("" if point.mass is None else f", m = {point.mass:g}")


def scalars(points: Sequence[Point], *names: str) -> dict[str, list[Any]]:
    """A column for each of these fields that the points have."""
    present = [name for name in names if points and getattr(points[0], name) is not None]
    return {
        "lambda" if name == "coupling" else name: [getattr(p, name) for p in points]
        for name in present
    }


def marks(points: Sequence[Point]) -> dict[str, list[str]]:
    """A last column that flags the points with warnings, if there are any."""
    flags = ["!" if point.warnings else "" for point in points]
    return {"": flags} if any(flags) else {}


def remarks(points: Sequence[Point], notes: Sequence[str], stopped: str | None) -> list[str]:
    """A line for each point with warnings, for each note, and for an early stop."""
    lines = [
        f"! {place_of(point)}: {'; '.join(point.warnings)}" for point in points if point.warnings
    ]
    return [
        *lines,
        *(f"Note: {note}" for note in notes),
        *([f"Stopped {stopped}"] if stopped else []),
    ]
