"""Energies along a path through the Brillouin zone."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from csva.results.figures import canvas, curves
from csva.results.record import Column
from csva.theory.momentum import spelled


@canvas.legible()
def band_plot(
    title: str,
    momenta: Column,
    steps: int,
    families: Mapping[str, Mapping[str, Column]],
    valid: curves.Mask,
) -> Figure:
    """A panel for each family, from its [momentum, level, (energy, error)] by the sign under C."""
    x = np.append(0, np.cumsum(np.linalg.norm(np.diff(momenta, axis=0), axis=1)))
    corners = [canvas.label(spelled(momentum)) for momentum in momenta[::steps]]
    figure = canvas.new_figure(5.5 * len(families), 4.3)
    panels = figure.subplots(1, len(families), squeeze=False)[0]
    for axes, (family, bands) in zip(panels, families.items(), strict=True):
        for index, (sign, levels) in enumerate(bands.items()):
            for level, (energies, errors) in enumerate(levels.transpose(1, 2, 0)):
                label = "" if level else f"C = {sign}"
                curves.draw(axes, curves.Curve(label, x, energies, valid, errors), index)
        axes.set_xticks(x[::steps], corners)
        axes.grid(axis="x", color=canvas.ink(), alpha=0.15)
        canvas.name_axes(axes, "momentum", f"{family} energy × a")
        curves.legend(axes, is_below=True)
    figure.suptitle(canvas.label(title))
    return figure
