"""A word drawn on the lattice."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from csva.results.figures import canvas
from csva.theory import paths, spelling
from csva.theory.alphabet import ELECTRIC, Word
from csva.theory.lattice import Lattice

_ANY = Lattice((1, 1, 1, 1))
"""There every path is closed."""
_AXES = np.array([[1, 0], [0, 1], [0.45, 0.3], [-0.3, 0.4]])
"""Where a step along each axis goes on the page."""
_SPREAD = 0.16
"""The path drifts by this much in all, so that a link that is used twice shows twice."""


@canvas.legible()
def draw(word: str) -> Figure:
    """Draw a word on the lattice, with a dot at its start and a square for each electric field.

    Args:
        word: Such as `"xxyXXY"`, `"2x3"` or `"chair"`.

    Returns:
        The matplotlib figure.
    """
    _, letters = spelling.read(word, _ANY)
    figure = canvas.new_figure(3.2, 3.2)
    _draw(figure.add_subplot(title=canvas.label(word)), letters)
    return figure


@canvas.legible()
def draw_all(title: str, captions: Mapping[str, str]) -> Figure:
    """Words side by side, each under its caption."""
    figure = canvas.new_figure(max(2.6 * len(captions), 5), 3.2)
    for axes, word in zip(
        figure.subplots(1, len(captions), squeeze=False)[0], captions, strict=True
    ):
        _draw(axes, spelling.read(word, _ANY)[1])
        axes.set_title(canvas.label(captions[word]))
    figure.suptitle(canvas.label(title))
    return figure


def _draw(axes: Axes, letters: Word) -> None:
    path = paths.steps(letters)
    sites = np.array([paths.displacement(path[:n], 4) for n in range(len(path) + 1)]) @ _AXES
    crowded = len(np.unique(sites.round(6), axis=0)) < len(path)
    route = sites + np.linspace(0, _SPREAD * crowded, len(sites))[:, None]
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    for start, end in pairwise(route):
        arrow = {
            "arrowstyle": "-|>",
            "color": "#0072B2",
            "linewidth": 1.6,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
    for position, letter in enumerate(letters):
        if paths.fields(bytes([letter])):
            at = route[len(paths.steps(letters[:position]))] + 0.25 * _AXES[letter - ELECTRIC]
            axes.plot(*at, "s", color="#D55E00", markersize=9, markeredgecolor=canvas.ink())
    axes.plot(*route[[0, -1] if paths.is_bilinear(letters) else [0]].T, "o", color=canvas.ink())
    low, high = np.floor(sites.min(axis=0)), np.ceil(sites.max(axis=0))
    axes.set(xticks=np.arange(low[0], high[0] + 1), yticks=np.arange(low[1], high[1] + 1))
    axes.set(xlim=(low[0] - 0.5, high[0] + 0.5), ylim=(low[1] - 0.5, high[1] + 0.5), axisbelow=True)
    axes.grid(color=canvas.ink(), alpha=0.15)
