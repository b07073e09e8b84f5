"""The static potential against the distance."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from csva.results import selection
from csva.results.figures import canvas
from csva.results.record import Record


def draw_potentials(axes: Axes, results: Sequence[Record], labels: Sequence[str]) -> None:
    """A curve for each coupling of each result."""
    index = len(axes.containers)
    for result, label in zip(results, labels, strict=True):
        selection.members(result, "potential")  # It refuses a result without one.
        for coupling, point in {point.coupling: point for point in result.points}.items():
            rows = [(int(R), V, point.errors[f"potential {R}"]) for R, V in point.potential.items()]
            text = f"{label} {canvas.label(f'λ = {coupling:g}')}".strip()
            axes.errorbar(*np.transpose(rows), label=text, capsize=2, **canvas.style(index))
            index += 1
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.name_axes(axes, "distance R / a", "static potential × a")
