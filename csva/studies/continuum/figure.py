"""The way to the continuum limit, and the spectrum there."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from csva.results.figures import canvas
from csva.results.text import symbols
from csva.statistics.covariances import Datum
from csva.statistics.limits import Limit


@canvas.legible()
def continuum_plot(
    title: str,
    axes: tuple[str, str],
    data: Mapping[str, Sequence[Datum]],
    limits: Mapping[str, Sequence[Limit]],
) -> Figure:
    figure = canvas.new_figure(9.4, 4.3)
    approach, spectrum = figure.subplots(1, 2, sharey=True)
    # The condensate is negative, and is drawn by its size.
    labels = {
        name: symbols.heading("−condensate" if name == "condensate" else name) for name in data
    }
    for index, (name, runs) in enumerate(item for item in data.items() if item[1]):
        style = canvas.style(index)
        x, y, errors = np.array([(d.spacing, d.value, d.error) for d in runs]).T
        approach.errorbar(x, y, errors, label=labels[name], **style | {"linestyle": "none"})
        for level, limit in enumerate(limits.get(name, ())):
            color = style["color"]
            spectrum.errorbar([labels[name]], limit.value, limit.error, fmt="o", color=color)
            if not level:
                a = np.linspace(0, max(x))
                curve = limit.value + limit.slope * a + limit.curvature * a**2
                approach.plot(a, curve, color=color, linewidth=0.8)
                approach.errorbar(0, limit.value, limit.error, fmt="o", color=color)
    canvas.name_axes(approach, *axes)
    approach.set(ylim=(0, None), title=canvas.label("lines: the fits at K = ∞"))
    spectrum.set(xlabel="$J^{PC}$" if title.startswith("YM") else "", xmargin=0.15)
    if any(data.values()):
        figure.legend(fontsize=8, frameon=False, loc="outside right center")
    figure.suptitle(canvas.label(f"{title} at N = ∞"))
    return figure
