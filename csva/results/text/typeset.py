"""Tables for a paper, in LaTeX and in Markdown."""

import re
from collections.abc import Sequence

from csva.results.text.tables import Section, grid_of

_MATHS = {
    "λ": r"\lambda",
    "√σ": r"\sqrt{\sigma}",
    "σ": r"\sigma",
    "χ²": r"\chi^2",
    "²": "^2",
    "×": r"\times",
    "π": r"\pi",
    "∞": r"\infty",
    "ψ": r"\psi",
    "ω": r"\omega",
    "τ": r"\tau",
    "R̂": r"\hat R",
    "±": r"\pm",
    "^": r"\wedge",
    "|": "|",
    "<": "<",
    ">": ">",
}
_SPECIAL = re.compile("|".join(map(re.escape, [*_MATHS, *"&%$#_{}"])))


def _latex(text: str) -> str:
    """A number is set as mathematics. Elsewhere, 0-- must not become a dash."""
    if number := re.fullmatch(r"(-?[\d.]+(?:\([\d.?]+\))?)(?:e\+?(-?\d+))?", text):
        return f"${number[1]}" + (rf"\times 10^{{{int(number[2])}}}$" if number[2] else "$")
    own = _SPECIAL.sub(lambda x: f"${_MATHS[x[0]]}$" if x[0] in _MATHS else f"\\{x[0]}", text)
    return own.replace("$$", "").replace("--", "-{}-")


def _rows(section: Section) -> list[tuple[str, ...]]:
    return list(zip(*grid_of(section), strict=True))


def as_latex(sections: Sequence[Section]) -> str:
    """What is no table, such as the legend and the warnings, is kept in comments."""

    def table(section: Section) -> list[str]:
        comments = [f"% {line}" for line in (section.title, *section.remarks)]
        if not section.columns:
            return comments
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in _rows(section))
        begin = rf"\begin{{tabular}}{{{'r' * len(section.columns)}}}"
        return [*comments, begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]

    return "\n\n".join("\n".join(table(section)) for section in sections)


def as_markdown(sections: Sequence[Section]) -> str:
    def blocks(section: Section) -> list[str]:
        rows = [
            "| " + " | ".join(x.replace("|", r"\|") for x in row) + " |" for row in _rows(section)
        ]
        rows[1:1] = ["|" + "---:|" * len(section.columns)] * bool(rows)
        remarks = "\n".join(f"- {remark}" for remark in section.remarks)
        return [f"**{section.title}**", "\n".join(rows), remarks]

    return "\n\n".join(block for section in sections for block in blocks(section) if block)
