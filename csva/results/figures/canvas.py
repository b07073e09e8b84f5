"""What all figures share. Lines differ in dash and marker, so that they can be read in grey."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from csva.files.writing import Pathlike, replacing
from csva.results.text import symbols

_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C6D00", "#56B4E9", "#555555")
_DASHES = ((1, 1.5), (3, 1.5), (6, 1.5), (6, 1.5, 1, 1.5), (10, 2))
_MARKERS = "os^Dv<>Phd*"
"""None is a cross, which marks a warning."""
RESULT = "result"
"""The `gid` of the first line of each result, by which later ones on the same axes count them."""
_MATHEMATICS = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)")


@contextmanager
def legible() -> Iterator[None]:
    """The user's style. Unless LaTeX is asked for and installed, it gets a font with λ and ⟨⟩."""
    usetex, families = plt.rcParams["text.usetex"], plt.rcParams["font.family"]
    if not (usetex and shutil.which("latex")):
        usetex, families = False, [*families, "DejaVu Sans"]
    with plt.rc_context({"text.usetex": usetex, "font.family": families}):
        yield
        # A notebook's first figure switches this on. Undone, the user's own would not be shown.
        interactive = plt.isinteractive()
    plt.rcParams["interactive"] = interactive


def label(text: str) -> str:
    """csva's own text, in the form that the style's typesetter takes."""
    return symbols.prose(text) if plt.rcParams["text.usetex"] else text


def users_label(text: str) -> str:
    """A user's text, in which only what stands between two dollar signs is mathematics."""
    if not plt.rcParams["text.usetex"]:
        return "\u200b" + text if text.startswith("_") else text  # A legend would leave it out.
    pieces = _MATHEMATICS.split(text)
    pieces[::2] = [symbols.prose(piece.replace(r"\$", "$")) for piece in pieces[::2]]
    return "".join(pieces)


def name_axes(axes: Axes, x: str | None = None, y: str | None = None) -> None:
    """Label the axes. A user's own keep the typesetter with which they were made."""
    for axis, text in ((axes.xaxis, x), (axes.yaxis, y)):
        if text is not None:
            axis.set_label_text(symbols.prose(text) if axis.label.get_usetex() else text)


def ink() -> Any:
    """Black, unless the style is dark."""
    return plt.rcParams["text.color"]


def new_figure(width: float, height: float) -> Figure:
    try:
        figure = plt.figure(figsize=(width, height), layout="constrained")
    except ImportError:  # The backend needs a screen or a library. The figure can still be saved.
        return Figure((width, height), layout="constrained")
    if "inline" in plt.get_backend():
        plt.close(figure)  # A notebook shows the figure that is returned; do not show it twice.
    return figure


def save(figure: Figure, path: Pathlike, overwrite: bool) -> None:
    with replacing(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower())


def style(index: int) -> dict[str, Any]:
    return {
        "color": _COLORS[index % len(_COLORS)],
        "linestyle": (0, _DASHES[index % len(_DASHES)]),
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "markerfacecolor": plt.rcParams["axes.facecolor"],
        "linewidth": 1.4,
    }
