"""Tables, as text for a terminal and as HTML for a notebook."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csva.results.names import pion_channel
from csva.results.point import SPECTRA, Point, channel_key, columns_of
from csva.results.record import Record
from csva.results.text import composition, legends
from csva.results.text.notation import with_error
from csva.results.truncation import Truncation
from csva.theory.lattice import AXES
from csva.theory.mesons import MEANINGS
from csva.theory.momentum import spelled
from csva.theory.theories import Theory

_SPECTRUM_TITLES = {
    "spectrum": "Lightest glueball in each channel, mass × a",
    "mesons": "Lightest meson in each channel, mass × a",
    "mesons_hh": "Lightest meson of the second flavour, mass × a",
    "mesons_fh": "Lightest meson of both flavours, mass × a",
}


class Section(NamedTuple):
    title: str
    columns: Mapping[str, Sequence[Any]]
    remarks: Sequence[str] = ()


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.7g}"


def grid_of(section: Section) -> list[list[str]]:
    """By column, each under its heading."""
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
    parts = [theory.name]
    if not theory.one_plaquette:
        parts += [f"{AXES[a]}={theory.lattice.periods[a]}" for a in theory.lattice.compact_axes]
    parts += ["2 flavours"] * (theory.flavors == 2) + ["π flux"] * theory.pi_flux
    parts += [theory.improvement.name] * bool(theory.improvement)
    return " ".join(parts + [f"{k:+g} {word}" for word, k in theory.extra_terms])


def title_of(theory: Theory, truncation: Truncation) -> str:
    return f"{theory_title(theory)}, truncation {truncation}"


def place_of(point: Point) -> str:
    return f"λ = {point.coupling:g}" + ("" if point.mass is None else f", m = {point.mass:g}")


def scalars(points: Sequence[Point], *names: str) -> dict[str, list[Any]]:
    present = [name for name in names if points and getattr(points[0], name) is not None]
    return {
        "lambda" if name == "coupling" else name: [getattr(p, name) for p in points]
        for name in present
    }


def _group(points: Sequence[Point], name: str, heading: str = "{}") -> dict[str, list[Any]]:
    return {heading.format(key): own for key, own in columns_of(points, name).items()}


def _ground_state(points: Sequence[Point]) -> dict[str, list[Any]]:
    columns = scalars(points, "coupling", "mass", "mass2", "energy", "fermion_energy", "condensate")
    columns |= _group(points, "values") | _group(points, "center", "center {}")
    columns |= scalars(points, "tadpole", "string_tension", "speed_of_light", "pi_squared", "f_pi")
    return columns | _group(points, "diagnostics")


def flat_columns(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Everything, with one number to a cell."""
    columns = _ground_state(points) | scalars(points, "condition", "trusted")
    for family in SPECTRA:
        for channel, lists in _group(points, family).items():
            for k in range(len(lists[0])):
                columns[f"{channel_key(family, channel)}[{k}]"] = [modes[k] for modes in lists]
    columns |= _group(points, "potential", "potential {}") | _group(points, "errors", "error {}")
    # The lightest level's error goes by two names, of which one matches its value's.
    lightest = [
        name for name in columns if name.endswith("[0]") and f"error {name[:-3]}" in columns
    ]
    columns |= {f"error {name}": columns[f"error {name[:-3]}"] for name in lightest}
    columns |= _group(points, "basis_shifts", "basis shift {}")
    columns |= _group(points, "size_shifts", "size shift {}") | _group(points, "biases", "bias {}")
    return columns | {"warnings": ["; ".join(point.warnings) for point in points]}


def _with_errors(columns: dict[str, list[Any]], points: Sequence[Point]) -> dict[str, list[Any]]:
    errors = {name: column for name, column in _group(points, "errors").items() if name in columns}
    return columns | {
        name: list(map(with_error, columns[name], column)) for name, column in errors.items()
    }


def marks(points: Sequence[Point]) -> dict[str, list[str]]:
    """A last column that flags the points with warnings, if there are any."""
    flags = ["!" if point.warnings else "" for point in points]
    return {"": flags} if any(flags) else {}


def remarks(points: Sequence[Point], notes: Sequence[str], stopped: str | None) -> list[str]:
    lines = [
        f"! {place_of(point)}: {'; '.join(point.warnings)}" for point in points if point.warnings
    ]
    return [
        *lines,
        *(f"Note: {note}" for note in notes),
        *([f"Stopped {stopped}"] if stopped else []),
    ]


def _spectrum_section(family: str, record: Record) -> Section | None:
    points, needs = record.points, record.empty_channels.get(family, {})
    lightest = {
        channel_key(family, channel): [float(modes[0]) for modes in lists]
        for channel, lists in _group(points, family).items()
        if len(lists[0])
    }
    by_order: dict[str, list[str]] = {}
    for channel, order in needs.items():
        need = f"generator order {order}" if order else "a higher order than can be listed"
        by_order.setdefault(need, []).append(channel)
    empty = [f"Empty below {need}: {' '.join(names)}" for need, names in by_order.items()]
    columns = {key.rpartition(" ")[2]: c for key, c in _with_errors(lightest, points).items()}
    places = scalars(points, "coupling", "mass")
    spins = legends.channel_lines(
        record.theory, [c for c in columns if c not in MEANINGS], mesons=family != "spectrum"
    )
    spins += [f"{name}: {MEANINGS[name]}" for name in columns if name in MEANINGS]
    title = _SPECTRUM_TITLES[family]
    if family == "spectrum":
        columns = {legends.with_spin(channel, record): own for channel, own in columns.items()}
    if record.momentum:
        title = title.replace("mass × a", f"energy × a at momentum {spelled(record.momentum)}")
        spins = [
            "A channel is a representation of the momentum's little group, then the sign under C"
        ]
        pion = pion_channel(record.theory, record.momentum)
        if family == "mesons" and pion in columns:
            columns["pion_squared"] = [mass**2 for mass in lightest[f"mesons {pion}"]]
            spins += [f"{pion} is the pion at rest, and pion_squared is the square of its mass"]
    return (
        Section(title, places | columns | marks(points), spins + empty)
        if lightest or empty
        else None
    )


def _mode_sections(record: Record) -> list[Section]:
    if not (record.points and record.points[-1].modes):
        return []
    point, lines = record.points[-1], {}
    for key, modes in point.modes.items():
        if len(modes):
            shares = list(
                composition.shares_of(modes[0], composition.words_of(record, key)).items()
            )
            lines[key] = ", ".join(f"{share:.1%} {shape}" for shape, share in shares[:3])
    title = f"What each lightest level is made of at {place_of(point)}"
    return [Section(title, {"channel": list(lines), "leading shapes": list(lines.values())})]


def _shift_sections(points: Sequence[Point]) -> list[Section]:
    titles = {
        "basis_shifts": "How far the last generators, or projection, lowered each lightest level",
        "biases": "The part of each error that is a known bias, which more draws do not lower",
        "size_shifts": "How far each number moved from the smaller matrices",
    }
    sections = []
    for name, title in titles.items():
        shifts = {
            key: ["-" if math.isnan(x) else f"{x:.2g}" for x in c]
            for key, c in _group(points, name).items()
            if "[" not in key and (name != "biases" or not key.startswith("potential "))
        }
        sections += [Section(title, scalars(points, "coupling", "mass") | shifts)] * bool(shifts)
    return sections


def _plateau_sections(points: Sequence[Point]) -> list[Section]:
    """Every mass of the quarks has the same glueballs."""
    sections = []
    for coupling, tables in {p.coupling: p.plateaus for p in points if p.plateaus}.items():
        times = [f"{row[0]:.2f}" for row in next(iter(tables.values()))]
        columns = {key: [with_error(*row[1:3]) for row in own] for key, own in tables.items()}
        title = f"Projected levels at λ = {coupling:g}, with their statistical errors"
        sections.append(Section(title, {"imaginary time": times} | columns))
    return sections


def _potential_sections(points: Sequence[Point]) -> list[Section]:
    columns = _with_errors(_group(points, "potential", "potential {}"), points)
    distances = {"distance": [key.split()[1] for key in columns]}
    by_point = {
        f"λ = {p.coupling:g}": [c[i] for c in columns.values()] for i, p in enumerate(points)
    }
    return [Section("Static potential", distances | by_point)] * bool(columns)


def _flux_tube_sections(points: Sequence[Point]) -> list[Section]:
    sections = []
    for coupling, tables in {p.coupling: p.flux_tube for p in points if p.flux_tube}.items():
        rows = np.isfinite([own[:, 1] for own in tables.values()]).any(axis=0)
        columns: dict[str, list[Any]] = {"distance": [int(R) for R in tables["1"][rows, 0]]}
        for level, table in tables.items():
            columns[f"level {level}"] = [with_error(*row[1:3]) for row in table[rows]]
            columns[f"Nambu-Goto {level}"] = [round(float(x), 3) for x in table[rows, 3]]
        title = f"The flux tube's excited levels at λ = {coupling:g}, above the potential"
        sections += [Section(title, columns)] * bool(rows.any())
    return sections


def result_sections(record: Record) -> list[Section]:
    points, title = record.points, title_of(record.theory, record.truncation)
    ground = _with_errors(_ground_state(points), points) | scalars(points, "trusted")
    spectra = [_spectrum_section(family, record) for family in SPECTRA]
    sections = [Section(title, ground | marks(points)), *filter(None, spectra)]
    sections += _mode_sections(record) + _potential_sections(points)
    sections += _flux_tube_sections(points) + _plateau_sections(points) + _shift_sections(points)
    sections += [Section("Legend", {}, legends.result_lines(record, ground))] * bool(points)
    lines = remarks(points, record.notes, record.stopped)
    return [*sections, Section("Remarks", {}, lines)] if lines else sections
