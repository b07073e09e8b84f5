"""Results against the coupling or the mass, beside the exact curve where there is one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from numpy.typing import NDArray

from csva import exact
from csva.errors import InputError
from csva.results import quantities
from csva.results.concerns import is_doubted
from csva.results.figures import canvas
from csva.results.figures.potentials import draw_potentials
from csva.results.files import Pathlike, check_image_writable
from csva.results.names import pion_channel
from csva.results.point import SPECTRA, channel_key
from csva.results.ratios import UNITS, in_units
from csva.results.record import Column, Record
from csva.results.text.legends import with_spin
from csva.results.text.tables import theory_title, title_of
from csva.theory import spelling
from csva.theory.channels import all_channels
from csva.theory.mesons import MEANINGS
from csva.theory.momentum import momentum_from, spelled
from csva.theory.transitions import is_weak

_PANELS_ACROSS = 3
_X_LABELS = ("coupling λ", "fermion mass m")
_LABELS = {
    "energy": "energy per site / N²",
    "fermion_energy": "fermion energy per site / N",
    "spectrum": "lightest glueball mass × a",
    "mesons": "lightest meson mass × a",
    "pion_squared": "(pion mass × a)²",
    "gram": "lowest Gram eigenvalue",
}


class _Curve(NamedTuple):
    label: str
    x: Column
    y: Column
    valid: NDArray[np.bool_]
    errors: Column | None
    channel: int | None = None
    """Its place among all that the theory has, by which it keeps its colour from plot to plot."""
    weak: NDArray[np.bool_] | None = None
    """Which points lie past a transition."""


def _against_mass(results: Sequence[Record]) -> bool:
    return any(
        len(r.request["mass"]) > 1 or r.request["lambda"] == ["inf"]
        for r in results
        if r.theory.flavors
    )


def _curves(result: Record, quantity: str, label: str, by_mass: bool) -> Iterator[_Curve]:
    quantity, _, unit = quantity.partition("/")
    names = {quantity: ""}
    if quantity in SPECTRA:
        names = {
            channel_key(quantity, c): c for c, m in getattr(result, quantity).items() if m.size
        }
        if not names:
            raise InputError(f"this result has no {quantity}: scan with spectrum='all'")
    x = result.masses if by_mass else result.couplings
    couplings = list(dict.fromkeys(result.couplings)) if by_mass else [None]
    momentum = momentum_from(result.momentum, result.theory.lattice)
    every = [*(c.name for c in all_channels(result.theory, momentum)), *MEANINGS]
    # A loop list never leaves the strong phase, unless its theory has only a smooth transition.
    crosses = result.truncation.representation == "master" or result.theory.one_plaquette
    plaquettes = (next(iter(point.values.values())) for point in result.points)
    weak = np.array([crosses and is_weak(result.theory, own) for own in plaquettes])
    for name, channel in names.items():
        own, y = quantities.named(result, name)
        errors = result.errors.get(own)
        if own == "pion_squared" and "pion" in result.errors:
            errors = 2 * np.sqrt(y) * result.errors["pion"]
        if unit:
            y, errors = in_units(result, own, unit)
        judged = [own] + ["string_tension"] * (unit == "sqrt_sigma")
        valid = np.array([not any(is_doubted(p, key) for key in judged) for p in result.points])
        place = every.index(channel) if channel in every else None
        for coupling in couplings:
            rows = np.isfinite(x) if coupling is None else result.couplings == coupling
            parts = (
                label,
                with_spin(channel, result) if quantity == "spectrum" else channel,
                f"λ = {coupling:g}" if len(couplings) > 1 else "",
            )
            bars = None if errors is None else errors[rows]
            text = " ".join(filter(None, parts))
            yield _Curve(text, x[rows], y[rows], valid[rows], bars, place, weak[rows])


def _exact(result: Record, quantity: str, x: Column, by_mass: bool) -> Column | None:
    theory = result.theory
    if by_mass:
        known = (
            quantity == "condensate" and not theory.hamiltonian and np.isinf(result.couplings).all()
        )
        alone = theory.flavors == 1 and not theory.lattice.compact_axes
        return exact.condensate(theory.lattice.dimension, x) if known and alone else None
    try:
        own = quantities.named(result, quantity)[0]
        # A word's spelling decides its sign.
        name, _, level = (quantity if own in result.values else own).rstrip("]").partition("[")
        return exact.value(theory, name, x, int(level or 0))
    except InputError:
        return None


def _draw(axes: Axes, curve: _Curve, y: Column, index: int) -> str:
    """Returns the colour."""
    style = canvas.style(index)
    if curve.channel is not None:
        style = canvas.style(curve.channel) | {"linestyle": style["linestyle"]}
    gaps = np.flatnonzero(np.diff(() if curve.weak is None else curve.weak)) + 1
    broken = (np.insert(own.astype(float), gaps, np.nan) for own in (curve.x, y))
    axes.plot(*broken, label=curve.label, markevery=max(len(y) // 12, 1), **style)
    if not curve.valid.all():
        axes.plot(
            curve.x[~curve.valid],
            y[~curve.valid],
            "x",
            color=canvas.ink(),
            markersize=6,
            label="past validity",
        )
    return str(style["color"])


def _legend(axes: Axes) -> None:
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        axes.legend(
            entries.values(), entries.keys(), fontsize=8, frameon=False, ncols=1 + len(entries) // 8
        )


def _axis_label(result: Record, quantity: str) -> str:
    if "/" in quantity:
        quantity, _, unit = quantity.partition("/")
        return _axis_label(result, quantity).replace("× a", f"/ {UNITS[unit]}")
    own = quantity if quantity in SPECTRA else quantities.named(result, quantity)[0]
    if own == "energy" and not result.theory.hamiltonian:
        return f"free {_LABELS[own]}"
    label = _LABELS.get(own, f"⟨{quantity}⟩" if own in result.values else own)
    label = f"{own} mass × a" if own[-1] in "+-]" else label
    if result.momentum and own != "pion_squared":
        return label.replace("mass × a", f"energy × a at p = {spelled(result.momentum)}")
    return label


def _panel(
    figure: Figure,
    cell: SubplotSpec | Axes,
    results: Sequence[Record],
    labels: list[str],
    quantity: str,
) -> None:
    """A user's own axes have no room for the error below them."""
    if quantity == "potential":
        axes = cell if isinstance(cell, Axes) else figure.add_subplot(cell)
        draw_potentials(axes, results, labels)
        _legend(axes)
        return
    by_mass = _against_mass(results)
    curves = [
        c
        for r, label in zip(results, labels, strict=True)
        for c in _curves(r, quantity, label, by_mass)
    ]
    everywhere = np.concatenate([curve.x for curve in curves])
    if not everywhere.size:
        raise InputError("there is no finite coupling to plot")
    grid = np.linspace(everywhere.min(), everywhere.max(), 150)
    same = all(result.theory == results[0].theory for result in results)
    truth = _exact(results[0], quantity, grid, by_mass) if same else None
    if isinstance(cell, Axes):
        compared, top = False, cell
    else:
        compared = truth is not None or (same and len(curves) == len(results) > 1)
        rows = cell.subgridspec(1 + compared, 1, height_ratios=[5, 3][: 1 + compared])
        top = figure.add_subplot(rows[0])
    bottom = top
    drawn = sum(line.get_label() not in ("exact", "past validity") for line in top.lines)
    if truth is not None:
        top.plot(grid, truth, color=canvas.ink(), linewidth=1, label="exact")
    for index, curve in enumerate(curves, drawn):
        color = _draw(top, curve, curve.y, index)
        if curve.errors is not None:
            top.errorbar(curve.x, curve.y, curve.errors, fmt="none", ecolor=color, capsize=2)
    if compared:
        bottom = figure.add_subplot(rows[1], sharex=top, yscale="log")
        top.tick_params(labelbottom=False)
        best = curves[-1]
        for index, curve in enumerate(curves if truth is not None else curves[:-1]):
            reference = (
                _exact(results[0], quantity, curve.x, by_mass) if truth is not None else None
            )
            if reference is None:
                lookup = dict(zip(best.x, best.y, strict=True))
                reference = np.array([lookup.get(x, np.nan) for x in curve.x])
            error = np.abs(curve.y - reference)
            _draw(bottom, curve, np.where(error > 0, error, np.nan), index)
        bottom.set_ylabel("|error|" if truth is not None else f"|change to {best.label}|")
    top.set_ylabel(_axis_label(results[0], quantity))
    bottom.set_xlabel(_X_LABELS[by_mass])
    _legend(top)


def _default_quantities(result: Record) -> list[str]:
    names = ["energy", next(iter(result.values))]
    if _against_mass([result]):
        names = ["fermion_energy", "condensate"]
    if list(result.mesons) == [pion_channel(result.theory, result.momentum)]:
        return [*names, "pion_squared"]
    family = "mesons" if result.theory.flavors else "spectrum"
    names += [family] * any(modes.size for modes in getattr(result, family).values())
    return names + ["potential"] * bool(result.potential)


def _own_figure(results: Sequence[Record], labels: list[str], wanted: list[str]) -> Figure:
    across = 2 if len(wanted) == 4 else min(len(wanted), _PANELS_ACROSS)
    down = -(-len(wanted) // across)
    figure = canvas.new_figure(4.3 * across, 4.3 * down)
    cells = figure.add_gridspec(down, across)
    for index, quantity in enumerate(wanted):
        _panel(figure, cells[index], results, labels, quantity)
    return figure


def _given_axes(
    ax: Axes | Sequence[Axes], wanted: list[str], defaults: list[str]
) -> dict[Axes, str]:
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax takes matplotlib's axes, not {ax!r}")
    wanted = wanted or (defaults[2:] + defaults[:1] if len(axes) == 1 else defaults)[: len(axes)]
    if len(wanted) != len(axes):
        raise InputError(f"each quantity needs its own axes: {len(axes)} for {', '.join(wanted)}")
    return dict(zip(axes, wanted, strict=True))


@canvas.legible()
def plot(
    results: Record | Sequence[Record],
    quantities: Sequence[str] | str | None = None,
    labels: Sequence[str] | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    path: Pathlike | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw a panel for each quantity, with a curve for each result.

    Below each is the error, from the exact solution or else from the last result. Crosses mark
    the numbers that a warning concerns. No line joins two points across a transition.

    Args:
        results: One result or several.
        quantities: Names as in `result[name]`, or `spectrum` or `mesons` for all channels,
            or `potential`. A mass may end in `/lambda` or `/sqrt_sigma`, to be drawn in that unit.
            By default the energy, the plaquette, the spectrum and the potential.
        labels: One for each result. By default their truncations.
        ax: Your own axes, one for each quantity. They get no error panel. A single one shows by
            default the spectrum, or without one the energy.
        path: An image to write, such as `figure.png`.
        overwrite: Replace that file if it exists.

    Returns:
        The matplotlib figure.
    """
    if path is not None:
        check_image_writable(path, overwrite)
    results = [results] if isinstance(results, Record) else list(results)
    if not results or not all(isinstance(result, Record) and len(result) for result in results):
        raise InputError("a plot needs one or more results, each with at least one point")
    titles = list(dict.fromkeys(theory_title(result.theory) for result in results))
    names = [f"{theory_title(r.theory)} " * (len(titles) > 1) + str(r.truncation) for r in results]
    if labels is not None and len(labels) != len(results):
        raise InputError(f"{len(results)} results need as many labels, not {len(labels)}")
    wanted, defaults = spelling.listed(quantities), _default_quantities(results[0])
    shown = list(labels or (names if len(results) > 1 or ax is not None else [""]))
    if ax is None:
        figure = _own_figure(results, shown, wanted or defaults)
        alone = f", truncation {names[0]}" if len(results) == 1 else ""
        figure.suptitle(", ".join(titles) + alone)
    else:
        for axes, quantity in _given_axes(ax, wanted, defaults).items():
            figure = cast(Figure, axes.figure.figure)  # That of a subfigure is the whole.
            _panel(figure, axes, results, shown, quantity)
    if path is not None:
        canvas.save(figure, path, overwrite)
    return figure


@canvas.legible()
def deviation_plot(reference: Record, deviations: dict[str, dict[str, Column]]) -> Figure:
    """A panel for each precision, and one for the condition number."""
    by_mass = _against_mass([reference])
    x = reference.masses if by_mass else reference.couplings
    figure = canvas.new_figure(4.3 * (len(deviations) + 1), 3.8)
    panels = {f"|{name} − float64|": columns for name, columns in deviations.items()}
    panels["condition number of the curvature"] = {"": reference.condition}
    for axes, (title, columns) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for index, (name, y) in enumerate(columns.items()):
            _draw(
                axes, _Curve(name, x, y, reference.valid, None), np.where(y > 0, y, np.nan), index
            )
        axes.set(xlabel=_X_LABELS[by_mass], ylabel=title, yscale="log")
        _legend(axes)
    figure.suptitle(title_of(reference.theory, reference.truncation))
    return figure
