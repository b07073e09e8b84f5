"""What all figures share. Lines differ in dash and marker, so that they can be read in grey."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C6D00", "#56B4E9", "#555555")
_DASHES = ((1, 1.5), (3, 1.5), (6, 1.5), (6, 1.5, 1, 1.5), (10, 2))
_MARKERS = "os^Dv<>PhX*"


def new_figure(width: float, height: float) -> Figure:
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if "inline" in plt.get_backend():
        plt.close(figure)  # A notebook shows the figure that is returned; do not show it twice.
    return figure


def style(index: int) -> dict[str, Any]:
    return {
        "color": _COLORS[index % len(_COLORS)],
        "linestyle": (0, _DASHES[index % len(_DASHES)]),
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "markerfacecolor": "white",
        "linewidth": 1.4,
    }
