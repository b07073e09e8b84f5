"""The tables of a scan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csva.results import lookup, selection
from csva.results.mode import shares_of, words_of
from csva.results.names import partner_channel
from csva.results.point import Point, columns_of
from csva.results.quantity import SPECTRA, channel_key
from csva.results.record import Record
from csva.results.text import legends
from csva.results.text.notation import with_error
from csva.results.text.tables import Section, marks, place_of, remarks, scalars, title_of
from csva.theory.mesons import MEANINGS, PARTNER
from csva.theory.momentum import spelled

_SPECTRUM_TITLES = {
    "spectrum": "Lightest glueball in each channel, mass × a",
    "mesons": "Lightest meson in each channel, mass × a",
    "mesons_hh": "Lightest meson of the second flavour, mass × a",
    "mesons_fh": "Lightest meson of both flavours, mass × a",
}
_DIAGNOSTIC_TITLES = {
    "basis_shifts": "How far the last generators, or projection, lowered each lightest level",
    "biases": "The part of each error that is a known bias, which more draws do not lower",
    "size_shifts": "How far each number moved from the smaller matrices",
}


def _with_errors(columns: Mapping[str, list[Any]], points: Sequence[Point]) -> dict[str, list[Any]]:
    """The columns, in which each number that has an error shares a cell with it."""
    errors = columns_of(points, "errors")
    return {
        name: list(map(with_error, column, errors[name])) if name in errors else column
        for name, column in columns.items()
    }


def _empty_lines(needs: Mapping[str, int | None]) -> list[str]:
    by_order: dict[str, list[str]] = {}
    for channel, order in needs.items():
        need = f"generator order {order}" if order else "a higher order than can be listed"
        by_order.setdefault(need, []).append(channel)
    return [f"Empty below {need}: {' '.join(names)}" for need, names in by_order.items()]


def _channel_lines(family: str, record: Record, headings: Sequence[str]) -> list[str]:
    named = [f"{name}: {MEANINGS[name]}" for name in headings if name in MEANINGS]
    if not record.momentum:
        channels = [name for name in headings if name not in MEANINGS]
        return legends.channel_lines(record.theory, channels, family != "spectrum") + named
    lines = ["A channel is a representation of the momentum's little group, then the sign under C"]
    partner = partner_channel(record.theory, record.momentum)
    if family == "mesons" and partner in headings:
        lines.append(f"{partner} is {PARTNER} at rest, {MEANINGS[PARTNER]}")
    return lines + named


def _spectrum_section(family: str, record: Record) -> Section | None:
    points = record.points
    lightest = {
        channel_key(family, channel): [float(levels[0]) for levels in column]
        for channel, column in columns_of(points, family).items()
        if len(column[0])
    }
    empty = _empty_lines(record.empty_channels.get(family, {}))
    if not (lightest or empty):
        return None
    columns = {key.rpartition(" ")[2]: c for key, c in _with_errors(lightest, points).items()}
    title, lines = _SPECTRUM_TITLES[family], _channel_lines(family, record, list(columns))
    if family == "spectrum":
        columns = {legends.with_spin(channel, record): cells for channel, cells in columns.items()}
    if record.momentum:
        title = title.replace("mass × a", f"energy × a at momentum {spelled(record.momentum)}")
    places = scalars(points, "coupling", "mass")
    return Section(title, places | columns | marks(points), lines + empty)


def _mode_sections(record: Record) -> list[Section]:
    if not (record.points and record.points[-1].modes):
        return []
    point, lines = record.points[-1], {}
    for key, modes in point.modes.items():
        if len(modes):
            shares = list(shares_of(modes[0], words_of(record, key)).items())
            lines[key] = ", ".join(f"{share:.1%} {shape}" for shape, share in shares[:3])
    title = f"What each lightest level is made of at {place_of(point)}"
    return [Section(title, {"channel": list(lines), "leading shapes": list(lines.values())})]


def _potential_sections(points: Sequence[Point]) -> list[Section]:
    potentials = {f"potential {R}": V for R, V in columns_of(points, "potential").items()}
    if not potentials:
        return []
    cells = _with_errors(potentials, points)
    distances = {"distance": [name.split()[1] for name in cells]}
    by_point = {
        f"λ = {point.coupling:g}": [column[k] for column in cells.values()]
        for k, point in enumerate(points)
    }
    return [Section("Static potential", distances | by_point)]


def _flux_tube_sections(points: Sequence[Point]) -> list[Section]:
    sections = []
    for coupling, tables in {p.coupling: p.flux_tube for p in points if p.flux_tube}.items():
        rows = np.isfinite([table[:, 1] for table in tables.values()]).any(axis=0)
        columns: dict[str, list[Any]] = {"distance": [int(R) for R in tables["1"][rows, 0]]}
        for level, table in tables.items():
            columns[f"level {level}"] = [with_error(*row[1:3]) for row in table[rows]]
            columns[f"Nambu-Goto {level}"] = [round(float(x), 3) for x in table[rows, 3]]
        if rows.any():
            title = f"The flux tube's excited levels at λ = {coupling:g}, above the potential"
            sections.append(Section(title, columns))
    return sections


def _plateau_sections(points: Sequence[Point]) -> list[Section]:
    """A table for each coupling, at which every mass of the quarks has the same glueballs."""
    sections = []
    for coupling, tables in {p.coupling: p.plateaus for p in points if p.plateaus}.items():
        times = [f"{row[0]:.2f}" for row in next(iter(tables.values()))]
        columns = {key: [with_error(*row[1:3]) for row in rows] for key, rows in tables.items()}
        title = f"Projected levels at λ = {coupling:g}, with their statistical errors"
        sections.append(Section(title, {"imaginary time": times} | columns))
    return sections


def _diagnostic_sections(points: Sequence[Point], names: Sequence[str] | None) -> list[Section]:
    """Tables of these quantities' shifts and biases, or else of all but levels above the lightest
    and the potential."""
    sections = []
    for group, title in _DIAGNOSTIC_TITLES.items():
        columns = {
            name: ["-" if math.isnan(x) else f"{x:.2g}" for x in column]
            for name, column in columns_of(points, group).items()
            if (name in names if names else "[" not in name and not name.startswith("potential "))
        }
        if columns:
            places = scalars(points, "coupling", "mass")
            sections.append(Section(title, places | columns, is_diagnostic=True))
    return sections


def _closing_sections(record: Record, headings: Sequence[str]) -> list[Section]:
    sections = []
    if record.points:
        sections.append(Section("Legend", {}, legends.result_lines(record, headings)))
    if lines := remarks(record.points, record.notes, record.stopped):
        sections.append(Section("Remarks", {}, lines))
    return sections


def result_sections(record: Record) -> list[Section]:
    """The ground state, each spectrum, whatever else was measured, the legend and the warnings."""
    points, title = record.points, title_of(record.theory, record.truncation)
    ground = _with_errors(lookup.ground_state(points), points) | scalars(points, "trusted")
    return [
        Section(title, ground | marks(points)),
        *filter(None, (_spectrum_section(family, record) for family in SPECTRA)),
        *_mode_sections(record),
        *_potential_sections(points),
        *_flux_tube_sections(points),
        *_plateau_sections(points),
        *_diagnostic_sections(points, None),
        *_closing_sections(record, list(ground)),
    ]


def picked_sections(record: Record, texts: Sequence[str]) -> list[Section]:
    """One table with only these quantities, and its legend and warnings."""
    points, chosen = record.points, selection.picked(record, texts)
    columns = scalars(points, "coupling", "mass", "mass2")
    for quantity in chosen:
        heading = quantity.heading if quantity.unit else legends.with_spin(quantity.heading, record)
        if quantity.errors is None:
            columns[heading] = quantity.values.tolist()
        else:
            columns[heading] = list(map(with_error, quantity.values, quantity.errors))
    title = title_of(record.theory, record.truncation)
    if record.momentum:
        title += f", levels at momentum {spelled(record.momentum)}"
    return [
        Section(title, columns | marks(points)),
        *_diagnostic_sections(points, [quantity.name for quantity in chosen]),
        *_closing_sections(record, list(columns)),
    ]
