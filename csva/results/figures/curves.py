"""A result's quantities as curves against the coupling or the mass, and how one is drawn."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from csva.results import selection
from csva.results.concerns import is_doubted
from csva.results.figures import canvas
from csva.results.quantity import SPECTRA
from csva.results.record import Column, Record
from csva.results.text.legends import with_spin
from csva.theory.channels import all_channels
from csva.theory.mesons import MEANINGS
from csva.theory.momentum import momentum_from
from csva.theory.transitions import is_weak

Mask = NDArray[np.bool_]
IN_DOUBT, ERROR_UNKNOWN = "in doubt", "error unknown"
"""The legend's entries for the marks that all curves share."""
MARKS = {IN_DOUBT: "x", ERROR_UNKNOWN: "$?$"}
_MOST_MARKS = 12


class Curve(NamedTuple):
    label: str
    x: Column
    y: Column
    valid: Mask
    errors: Column | None = None
    channel: int | None = None
    """Its place among all that the theory has, by which it keeps its colour from plot to plot."""
    weak: Mask | None = None
    """Which points lie past a transition."""
    overlay: int = 0
    """How many results lie under its own on the same axes."""


def is_against_mass(results: Sequence[Record]) -> bool:
    """Whether the curves run against the quark's mass, and not against the coupling."""
    return any(
        len(r.request["mass"]) > 1 or r.request["lambda"] == ["inf"]
        for r in results
        if r.theory.flavors
    )


def validity(result: Record, quantity: selection.Picked) -> Mask:
    """The points at which no warning concerns the quantity, or its unit."""
    judged = [quantity.name]
    if quantity.unit == "sqrt_sigma":
        judged += ["string_tension", "speed_of_light"]
    return np.array([not any(is_doubted(p, name) for name in judged) for p in result.points])


def channel_places(result: Record) -> dict[str, int]:
    """A number for each channel and meson that the theory has, which picks its colour."""
    momentum = momentum_from(result.momentum, result.theory.lattice)
    names = [*(channel.name for channel in all_channels(result.theory, momentum)), *MEANINGS]
    return {name: place for place, name in enumerate(names)}


def curves_of(
    result: Record, text: str, label: str, by_mass: bool, overlay: int
) -> Iterator[Curve]:
    """A curve for each quantity that the text names, and against the mass for each coupling."""
    group = text.partition("/")[0]
    x, places = result.masses if by_mass else result.couplings, channel_places(result)
    couplings = list(dict.fromkeys(result.couplings)) if by_mass else [None]
    # A loop list never leaves the strong phase, unless its theory has only a smooth transition.
    crosses = result.truncation.representation == "master" or result.theory.one_plaquette
    plaquettes = (next(iter(point.values.values())) for point in result.points)
    weak = np.array([crosses and is_weak(result.theory, plaquette) for plaquette in plaquettes])
    chosen = selection.picked(result, [text])
    for quantity in chosen:
        channel = quantity.name.rpartition(" ")[2] if group in SPECTRA or chosen[1:] else ""
        valid = validity(result, quantity)
        for coupling in couplings:
            rows = np.isfinite(x) if coupling is None else result.couplings == coupling
            parts = (
                label,
                canvas.label(with_spin(channel, result) if group == "spectrum" else channel),
                canvas.label(f"λ = {coupling:g}") if len(couplings) > 1 else "",
            )
            yield Curve(
                " ".join(filter(None, parts)),
                x[rows],
                quantity.values[rows],
                valid[rows],
                None if quantity.errors is None else quantity.errors[rows],
                places.get(channel),
                weak[rows],
                overlay,
            )


def _thinned(mask: Mask) -> NDArray[np.intp]:
    """The places of the mask's points that get a mark. Each stretch begins with one."""
    step = max(len(mask) // _MOST_MARKS, 1)
    starts = np.diff(mask, prepend=False)
    return np.flatnonzero(mask & (starts | (np.arange(len(mask)) % step == 0)))


def _style(curve: Curve, index: int) -> dict[str, Any]:
    """A channel keeps its colour and marker, so that results differ in dash and filling."""
    style = canvas.style(index)
    if curve.channel is not None:
        style = canvas.style(curve.channel) | {"linestyle": style["linestyle"]}
    if curve.overlay % 2:
        style["markerfacecolor"] = style["color"]
    return style


def _draw_errors(axes: Axes, curve: Curve, errors: Column, color: str) -> None:
    """The bar of a doubted number may be huge, so it is faint, and a long one sets no scale."""
    is_marked = np.isin(np.arange(len(errors)), _thinned(np.isfinite(curve.y)))
    is_marked |= len(errors) <= 3 * _MOST_MARKS
    known = is_marked & np.isfinite(errors)
    if (rows := known & curve.valid).any():
        axes.errorbar(
            curve.x[rows], curve.y[rows], errors[rows], fmt="none", color=color, capsize=2
        )
    if (rows := known & ~curve.valid).any():
        bars = zip(curve.x[rows], curve.y[rows], errors[rows], strict=True)
        segments = [[(x, y - error), (x, y + error)] for x, y, error in bars]
        axes.add_collection(LineCollection(segments, color=color, alpha=0.35), autolim=False)
        modest = errors[rows] < np.abs(curve.y[rows]) / 4
        axes.update_datalim(np.array(segments)[modest].reshape(-1, 2))
    if len(unknown := _thinned(np.isfinite(curve.y) & ~np.isfinite(errors))):
        mark_unknown(axes, curve.x[unknown], curve.y[unknown], color)


def mark_unknown(axes: Axes, x: Any, y: Any, color: str) -> None:
    """A question mark above each point whose error is unknown."""
    above = offset_copy(axes.transData, axes.get_figure(root=True), y=8, units="points")
    marks = Line2D(x, y, color=color, transform=above, label=ERROR_UNKNOWN, linestyle="none")
    marks.set(marker=MARKS[ERROR_UNKNOWN], markersize=6, markeredgewidth=0.3)
    axes.add_artist(marks)


def draw(axes: Axes, curve: Curve, index: int) -> None:
    """A doubted point has a small cross, in the curve's own colour, in place of its marker."""
    style = _style(curve, index)
    gaps = np.flatnonzero(np.diff(() if curve.weak is None else curve.weak)) + 1
    x, y = (np.insert(column.astype(float), gaps, np.nan) for column in (curve.x, curve.y))
    marked = _thinned(np.insert(curve.valid, gaps, False)).tolist()
    axes.plot(x, y, label=curve.label, markevery=marked, **style)
    if len(rows := _thinned(~curve.valid)):
        crosses = {"color": style["color"], "markersize": 4.5, "markeredgewidth": 0.9}
        axes.plot(curve.x[rows], curve.y[rows], "x", label=IN_DOUBT, **crosses)
    if curve.errors is not None:
        _draw_errors(axes, curve, curve.errors, style["color"])


def legend(axes: Axes, is_below: bool = False) -> None:
    """An entry for each curve, and one in neutral ink for each kind of mark."""
    handles, labels = axes.get_legend_handles_labels()
    entries = [pair for pair in zip(handles, labels, strict=True) if pair[1] not in MARKS]
    for label, marker in MARKS.items():
        if label in labels:
            mark = Line2D(
                [], [], color=canvas.ink(), marker=marker, linestyle="none", ms=4.5, mew=0.7
            )
            entries.append((mark, label))
    placement: dict[str, Any] = {"ncols": 1 + len(entries) // 8}
    if is_below:
        placement = {"ncols": len(entries), "loc": "upper center", "bbox_to_anchor": (0.5, -0.15)}
    if entries:
        axes.legend(*zip(*entries, strict=True), fontsize=8, frameon=False, **placement)
