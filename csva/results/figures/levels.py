"""The spectrum at one coupling, as a level diagram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from csva.results import selection
from csva.results.figures import canvas, curves
from csva.results.quantity import SPECTRA, channel_key, level_key
from csva.results.record import Record
from csva.results.text import symbols
from csva.results.text.legends import with_spin

_MOST_LEVELS = 3
_WIDTH = 0.7
"""Of a channel's column, which the results share."""
_DIAGRAM = "level diagram"
"""The `gid` of axes that hold one."""


def suits(results: Sequence[Record], text: str, axes: Axes | None) -> bool:
    """Whether the text names a spectrum at one coupling, on axes that hold no curve yet.

    Every mass of the quarks has the same glueballs.
    """
    family = text.partition("/")[0]
    couplings = {point.coupling for result in results for point in result.points}
    is_one_point = family == "spectrum" or all(len(result) == 1 for result in results)
    is_free = axes is None or not axes.has_data() or axes.get_gid() == _DIAGRAM
    is_one_coupling = len(couplings) == 1 and np.inf not in couplings
    return family in SPECTRA and is_one_coupling and is_one_point and is_free


def _tick(channel: str, family: str, result: Record) -> str:
    """The channel above its spin, in what both matplotlib and LaTeX can set."""
    names = (
        with_spin(channel, result).rstrip(")").split(" (") if family == "spectrum" else [channel]
    )
    return "\n".join(map(symbols.heading, names))


def _draw_level(
    axes: Axes, span: tuple[float, float], result: Record, level: selection.Picked, color: str
) -> None:
    mass, is_valid = level.values[0], curves.validity(result, level)[0]
    axes.plot(span, [mass, mass], color=color, linewidth=1.6 if is_valid else 0.8)
    if not is_valid:
        axes.plot(np.mean(span), mass, "x", color=color, markersize=4.5, label=curves.IN_DOUBT)
    if level.errors is None:
        return
    if not np.isfinite(error := level.errors[0]):
        curves.mark_unknown(axes, [np.mean(span)], [mass], color)
        return
    box = Rectangle((span[0], mass - error), span[1] - span[0], 2 * error, color=color, linewidth=0)
    box.set_alpha(0.25 if is_valid else 0.1)
    axes.add_artist(box)
    if error < mass / 4:  # A larger one would squeeze the levels together.
        axes.update_datalim([(span[0], mass + error)])


def draw_levels(
    axes: Axes, results: Sequence[Record], labels: Sequence[str], text: str, drawn: int
) -> None:
    """A column for each channel, with a line for each of its lowest levels, in a box of its error.

    `drawn` is the number of results that the axes hold already.
    """
    family, _, unit = text.partition("/")
    ticks = [tick.get_text() for tick in axes.get_xticklabels()] if drawn else []
    width = _WIDTH / len(results)
    for index, (result, label) in enumerate(zip(results, labels, strict=True)):
        selection.members(result, family)  # It refuses a result without this spectrum.
        color = canvas.style(drawn + index)["color"]
        axes.plot([], [], color=color, linewidth=1.6, label=label, gid=canvas.RESULT)
        for channel, masses in getattr(result.points[0], family).items():
            if len(masses) and (tick := _tick(channel, family, result)) not in ticks:
                ticks.append(tick)
            for k in np.flatnonzero(np.isfinite(masses))[:_MOST_LEVELS].tolist():
                level = selection.pick(result, level_key(channel_key(family, channel), k), unit)
                left = ticks.index(tick) - _WIDTH / 2 + index * width
                _draw_level(axes, (left, left + 0.92 * width), result, level, color)
    axes.set_xticks(range(len(ticks)), ticks, linespacing=1.6)
    axes.set(gid=_DIAGRAM, xlim=(-0.6, len(ticks) - 0.4))
    axes.update_datalim([(0, 0)])
    axes.autoscale(axis="y")
    axes.set_ylim(bottom=0)
