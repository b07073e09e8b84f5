"""Sampled quantities draw by draw, in which a drift or a stuck replica shows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from csva.results import histories, lookup
from csva.results.figures import canvas
from csva.results.record import Record
from csva.results.text.tables import place_of, title_of
from csva.theory import spelling


@canvas.legible()
def history_plot(result: Record, wanted: Sequence[str] | str | None) -> Figure:
    """A figure with a panel for each quantity of a result that has one point."""
    (point,) = result.points
    known = histories.samples_of(point).histories
    names = spelling.listed(wanted) or [n for n in known if not n.startswith("potential ")][:8]
    series = [histories.history(result, point, name) for name in names]
    figure = canvas.new_figure(7, 1.7 * len(names) + 0.8)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name, history in zip(panels, names, series, strict=True):
        length, key = known["energy"].shape[1], lookup.named(result, name)[0]
        for k, row in enumerate(history):
            draws = np.arange(length - len(row), length)
            axes.plot(draws, row, color=canvas.style(k)["color"], linewidth=0.8)
        mixing = point.sampling[key]
        numbers = f"τ_int = {mixing['tau_int']:.1f}, R-hat = {mixing['r_hat']:.2f}"
        axes.set_title(canvas.label(numbers), fontsize=8, loc="right")
        canvas.name_axes(axes, y=name)
    panels[-1].set_xlabel("draw")
    title = f"{title_of(result.theory, result.truncation)}, {place_of(point)}"
    figure.suptitle(canvas.label(title))
    return figure
