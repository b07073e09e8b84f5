"""What all figures share. Lines differ in dash and marker, so that they can be read in grey."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from csva.results.files import Pathlike, replacing

_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C6D00", "#56B4E9", "#555555")
_DASHES = ((1, 1.5), (3, 1.5), (6, 1.5), (6, 1.5, 1, 1.5), (10, 2))
_MARKERS = "os^Dv<>Phd*"
"""None is a cross, which marks a warning."""


@contextmanager
def legible() -> Iterator[None]:
    """The user's style, but for what cannot set λ and ⟨⟩: LaTeX, and a font without them."""
    families = [*plt.rcParams["font.family"], "DejaVu Sans"]
    with plt.rc_context({"text.usetex": False, "font.family": families}):
        yield
        # A notebook's first figure switches this on. Undone, the user's own would not be shown.
        interactive = plt.isinteractive()
    plt.rcParams["interactive"] = interactive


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
