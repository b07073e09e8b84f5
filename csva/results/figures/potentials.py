"""The static potential against the distance."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from csva.errors import InputError
from csva.results.figures import canvas
from csva.results.point import Point
from csva.results.record import Record


def draw_potentials(axes: Axes, results: Sequence[Record], labels: Sequence[str]) -> None:
    """A curve for each coupling of each result."""
    curves: dict[str, Point] = {}
    for result, label in zip(results, labels, strict=True):
        if not result.potential:
            raise InputError("this result has no static potential: scan with --potential")
        curves |= {f"{label} λ = {p.coupling:g}".strip(): p for p in result.points}
    for index, (label, point) in enumerate(curves.items()):
        rows = [(int(R), V, point.errors[f"potential {R}"]) for R, V in point.potential.items()]
        axes.errorbar(*np.transpose(rows), label=label, capsize=2, **canvas.style(index))
    axes.set(xlabel="distance R / a", ylabel="static potential × a")
