"""Tables for a paper, in LaTeX and in Markdown."""

import re
from collections.abc import Sequence

from csva.results.text import symbols
from csva.results.text.tables import Section, grid_of

_NUMBER = re.compile(r"(-?\d[\d.]*(?:\([\d.?]+\))?)(?:e\+?(-?\d+))?")
_RULE = r"\hline\noalign{\smallskip}"
"""Without the space, a superscript would touch the line."""
_MARKDOWN_SIGN = re.compile(r"[\\`*<>|$~&]|\[(?=.*\]\()|(?<![^\W_])_|_(?![^\W_])")
"""An underscore within a word is no markup, and nor is a bracket that opens no link."""


def _latex_cell(text: str) -> str:
    if number := _NUMBER.fullmatch(text):
        return f"${number[1]}" + (rf"\times 10^{{{int(number[2])}}}$" if number[2] else "$")
    cell = symbols.heading("∞" if text == "inf" else text)
    # After the end of a row, LaTeX would take these two signs for its options.
    return "{}" + cell if cell.startswith(("[", "*")) else cell


def _rows(section: Section) -> list[tuple[str, ...]]:
    return list(zip(*grid_of(section), strict=True))


def as_latex(sections: Sequence[Section]) -> str:
    """A `tabular` for each table. Titles, legends and warnings are comments, fit for a caption."""

    def table(section: Section) -> list[str]:
        comments = [f"% {symbols.prose(line)}" for line in (section.title, *section.remarks)]
        if not section.columns:
            return comments
        head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in _rows(section))
        begin = rf"\begin{{tabular}}{{{'r' * len(section.columns)}}}"
        return [*comments, begin, _RULE, head, _RULE, *body, r"\hline", r"\end{tabular}"]

    return "\n\n".join("\n".join(table(section)) for section in sections)


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SIGN.sub(r"\\\g<0>", " ".join(text.splitlines()))


def as_markdown(sections: Sequence[Section]) -> str:
    """Each table under its title in bold, with its remarks as a list."""

    def blocks(section: Section) -> list[str]:
        rows = [f"| {' | '.join(map(_markdown_text, row))} |" for row in _rows(section)]
        if rows:
            rows.insert(1, "|" + "---:|" * len(section.columns))
        remarks = "\n".join(f"- {_markdown_text(remark)}" for remark in section.remarks)
        return [f"**{_markdown_text(section.title)}**", "\n".join(rows), remarks]

    return "\n\n".join(block for section in sections for block in blocks(section) if block)
