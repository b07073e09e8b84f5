"""The limits of a study. Every format reads them from its JSON, so that all agree."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from csva.errors import NotReportedError
from csva.numbers import plain
from csva.results.text.export import Exportable, Quantities
from csva.results.text.notation import with_error
from csva.results.text.tables import Section, remarks, theory_title
from csva.results.truncation import with_action
from csva.results.units import dimension_of
from csva.theory.mesons import meson_meant
from csva.theory.spelling import listed
from csva.theory.spins import channels_meant, lowest_spins
from csva.theory.theories import theory_named

if TYPE_CHECKING:
    import pandas

Document = dict[str, Any]
Line = dict[str, Any]
"""A limit's JSON, with its `quantity`, its `level` and its `unit`."""
_TEMPERATURE = "tc_over_sqrt_sigma"
_COLUMNS = ("quantity", "level", "unit", "value", "error")
_UNITS = {"g2N": "g²N", "sqrt_sigma": "√σ"}
_LEVEL = re.compile(r"(.*?)(?:(\*+)|\[(\d+)\])?", re.DOTALL)


def _unit(document: Document, quantity: str) -> str:
    """The unit of a limit, which for F_π and the condensate is a power of the study's."""
    unit, theory = document["continuum"]["unit"], theory_named(document["theory"])
    power = dimension_of(quantity, theory.lattice.dimension).lengths
    return unit if power == 1 else f"{unit}^{power:g}"


def _every_line(document: Document) -> list[Line]:
    if _TEMPERATURE in document:
        limit = document[_TEMPERATURE]
        return [{"quantity": _TEMPERATURE, "level": 0, "unit": "1"} | limit] if limit else []
    limits = document["continuum"]
    constants = {name: [x] for name, x in limits.items() if x and name not in ("unit", "masses")}
    return [
        {"quantity": name, "level": level, "unit": _unit(document, name)} | limit
        for name, levels in (constants | limits["masses"]).items()
        for level, limit in enumerate(levels)
    ]


def _name(line: Line) -> str:
    return str(line["quantity"] + "*" * line["level"])


def _line_named(text: str, lines: Sequence[Line], document: Document) -> Line:
    """The line with this name, or that of a channel's lowest spin. `0++*` is `0++[1]`."""
    match = _LEVEL.fullmatch(plain(text))
    assert match
    level, theory = int(match[3] or len(match[2] or "")), theory_named(document["theory"])
    spins = [lowest_spins(theory).get(channel, "") for channel in channels_meant(match[1], theory)]
    for name in (match[1], meson_meant(match[1]), *(spin.replace("±", "+") for spin in spins)):
        for line in lines:
            if (line["quantity"], line["level"]) == (name, level):
                return line
    known = ", ".join(map(_name, lines)) or "none"
    raise NotReportedError(f"this study has no limit for {text!r}: it has {known}")


def limit_lines(document: Document, texts: Sequence[str] = ()) -> list[Line]:
    """The limits that these texts name, or else all."""
    lines = _every_line(document)
    return [_line_named(text, lines, document) for text in texts] or lines


def limits_document(document: Document, texts: Sequence[str]) -> Document:
    """A study's JSON with only these limits, and without its runs."""
    names = {line["quantity"] for line in limit_lines(document, texts)}
    kept = {key: entry for key, entry in document.items() if key not in ("points", "transitions")}
    if limits := document.get("continuum"):
        masses = {name: levels for name, levels in limits["masses"].items() if name in names}
        constants = {name: limit for name, limit in limits.items() if name in names}
        kept["continuum"] = {"unit": limits["unit"], **constants, "masses": masses}
    return kept


def _cell(line: Line, value: str, error: str) -> str:
    if value not in line:
        return ""
    return with_error(line[value], math.nan if line.get(error) is None else line[error])


def _title(document: Document, lines: Sequence[Line]) -> str:
    has_action = "improvement" in document or "terms" in document
    theory = theory_title(with_action(document)) if has_action else document["theory"]
    title = f"{theory} at K = ∞ in the continuum"
    if _TEMPERATURE in document:
        return title
    unit = _UNITS[document["continuum"]["unit"]]
    powers = [
        f"{line['unit'].partition('^')[2]} for {line['quantity']}"
        for line in lines
        if "^" in line["unit"]
    ]
    title += f", in units of {unit}"
    return f"{title}, to the power {' and '.join(powers)}" if powers else title


def limit_sections(document: Document, texts: Sequence[str] = ()) -> list[Section]:
    """The limits with the study's notes, and as a diagnostic the parts of their errors."""
    lines = limit_lines(document, texts)
    if not texts:  # Of two parities that share a limit, the first is shown.
        lines = list({(x["value"], x["error"]): x for x in reversed(lines)}.values())
        lines.sort(key=_every_line(document).index)
    title, notes = _title(document, lines), remarks((), document["notes"], document["stopped"])
    if not lines:
        return [Section(title, {}, notes)]
    names = {"": list(map(_name, lines))}
    columns = names | {"limit": [_cell(line, "value", "error") for line in lines]}
    if any("over_sqrt_sigma" in line for line in lines):
        columns["over √σ"] = [_cell(x, "over_sqrt_sigma", "over_sqrt_sigma_error") for x in lines]
    columns["χ²/dof"] = [f"{line['chi2_per_dof']:.1f}" for line in lines]
    parts = {
        part: [f"{line[part]:.3f}" for line in lines]
        for part in lines[0]
        if part not in _COLUMNS and not part.startswith(("over_", "chi2"))
    }
    budget = "The parts of each limit's error, which add in quadrature"
    return [Section(title, columns, notes), Section(budget, names | parts, is_diagnostic=True)]


class Study(Exportable):
    """The tables of a study's limits. A subclass gives `to_json`."""

    def to_json(self) -> Document:
        raise NotImplementedError

    def _picked_sections(self, quantities: Sequence[str]) -> list[Section]:
        return limit_sections(self.to_json(), quantities)

    def _picked_json(self, quantities: Sequence[str]) -> Document:
        return limits_document(self.to_json(), quantities)

    def to_pandas(self, quantities: Quantities = None) -> "pandas.DataFrame":
        """The limits, with all their digits.

        Args:
            quantities: Only these, such as `"0++,0++*"`. By default all.

        Returns:
            A line for each limit: its `quantity`, `level`, `unit`, `value` and `error`, and the
            parts of that error.
        """
        import pandas

        lines = limit_lines(self.to_json(), listed(quantities))
        return pandas.DataFrame(lines) if lines else pandas.DataFrame(columns=_COLUMNS)
