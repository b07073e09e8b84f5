"""Results against the coupling or the mass, beside the exact curve where there is one."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from csva import exact
from csva.errors import InputError
from csva.files.writing import Pathlike, check_image_writable
from csva.results import lookup, selection
from csva.results.figures import canvas, curves, levels
from csva.results.figures.curves import Curve
from csva.results.figures.overlays import labels_of
from csva.results.figures.potentials import draw_potentials
from csva.results.quantity import SPECTRA, Quantity
from csva.results.ratios import UNITS
from csva.results.record import Column, Record
from csva.results.text.tables import place_of, theory_title, title_of
from csva.theory import spelling
from csva.theory.mesons import MEANINGS
from csva.theory.momentum import spelled

_PANELS_ACROSS = 3
_X_LABELS = ("coupling λ", "fermion mass m")
_LABELS = {"spectrum": "lightest glueball mass × a", "mesons": "lightest meson mass × a"}


def _exact(result: Record, quantity: str, x: Column, by_mass: bool) -> Column | None:
    """The exact values at these couplings or masses, if they are known."""
    theory = result.theory
    if by_mass:
        known = (
            quantity == "condensate" and not theory.hamiltonian and np.isinf(result.couplings).all()
        )
        alone = theory.flavors == 1 and not theory.lattice.compact_axes
        return exact.condensate(theory.lattice.dimension, x) if known and alone else None
    try:
        key = lookup.named(result, quantity)[0]
        # A word's spelling decides its sign.
        name, _, level = (quantity if key in result.values else key).rstrip("]").partition("[")
        return exact.value(theory, name, x, int(level or 0))
    except InputError:
        return None


def _axis_label(result: Record, text: str) -> str:
    quantity, _, unit = text.partition("/")
    is_group = quantity in SPECTRA or len(selection.members(result, quantity)) > 1
    name = quantity if is_group else lookup.named(result, quantity)[0]
    label = _LABELS.get(name, f"⟨{quantity}⟩" if name in result.values else name.replace("_", " "))
    if isinstance(name, Quantity) and name.label:
        label = name.label
    if name == "energy" and not result.theory.hamiltonian:
        label = f"free {label}"
    elif name[-1] in "+-]" or name in MEANINGS:
        label = f"{name} mass × a"
    if result.momentum:
        label = label.replace("mass × a", f"energy × a at p = {spelled(result.momentum)}")
    if not unit:
        return label
    return (
        label.replace("× a", f"/ {UNITS[unit]}") if "× a" in label else f"{label} / {UNITS[unit]}"
    )


def _drawn_results(axes: Axes) -> int:
    return sum(line.get_gid() == canvas.RESULT for line in axes.lines)


def _draw_differences(
    axes: Axes, drawn: Sequence[Curve], references: Sequence[Column], label: str
) -> None:
    for index, (curve, reference) in enumerate(zip(drawn, references, strict=False)):
        distance = np.abs(curve.y - reference)
        curves.draw(
            axes, curve._replace(y=np.where(distance > 0, distance, np.nan), errors=None), index
        )
    # Labels of minor ticks would overlap in so low a panel. A short range needs two major ones.
    axes.tick_params(axis="y", which="minor", labelleft=False)
    low, high = np.log10(axes.get_ylim())
    if high - low < 2:
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    canvas.name_axes(axes, y=label)


def _values_of(curve: Curve, x: Column) -> Column:
    """The curve's values at these places, or NaN where it has none."""
    heights = dict(zip(curve.x, curve.y, strict=True))
    return np.array([heights.get(place, np.nan) for place in x])


def _curve_panel(
    figure: Figure,
    cell: SubplotSpec | Axes,
    results: Sequence[Record],
    labels: Sequence[str],
    quantity: str,
) -> Axes:
    """Draw the curves, and return their axes. A user's own have no room for the error below."""
    by_mass = curves.is_against_mass(results)
    earlier = _drawn_results(cell) if isinstance(cell, Axes) else 0
    by_result = [
        list(curves.curves_of(result, quantity, label, by_mass, overlay))
        for overlay, (result, label) in enumerate(zip(results, labels, strict=True), earlier)
    ]
    drawn = [curve for group in by_result for curve in group]
    everywhere = np.concatenate([curve.x for curve in drawn])
    if not everywhere.size:
        raise InputError("there is no finite coupling to plot")
    grid = np.linspace(everywhere.min(), everywhere.max(), 150)
    is_one_theory = all(result.theory == results[0].theory for result in results)
    truth = _exact(results[0], quantity, grid, by_mass) if is_one_theory else None
    references, title = [], "|error|"
    if truth is not None:
        references = [cast(Column, _exact(results[0], quantity, c.x, by_mass)) for c in drawn]
    elif is_one_theory and len(drawn) == len(results):
        references = [_values_of(drawn[-1], curve.x) for curve in drawn[:-1]]
        title = "|change to the last|"
    pairs = zip(drawn, references, strict=False)
    has_difference = any((np.abs(curve.y - reference) > 0).any() for curve, reference in pairs)
    if isinstance(cell, Axes):
        top = bottom = cell
    elif has_difference:
        rows = cell.subgridspec(2, 1, height_ratios=[5, 3])
        top = figure.add_subplot(rows[0])
        bottom = figure.add_subplot(rows[1], sharex=top, yscale="log")
        top.tick_params(labelbottom=False)
        _draw_differences(bottom, drawn, references, title)
    else:
        top = bottom = figure.add_subplot(cell)
    index = sum(line.get_label() not in ("exact", *curves.MARKS) for line in top.lines)
    if truth is not None:
        is_known = any(line.get_label() == "exact" for line in top.lines)
        top.plot(grid, truth, color=canvas.ink(), linewidth=1, label="" if is_known else "exact")
    for group in by_result:
        first = len(top.lines)
        for curve in group:
            curves.draw(top, curve, index)
            index += 1
        top.lines[first].set_gid(canvas.RESULT)
    canvas.name_axes(top, y=_axis_label(results[0], quantity))
    canvas.name_axes(bottom, x=_X_LABELS[by_mass])
    return top


def _panel(
    figure: Figure,
    cell: SubplotSpec | Axes,
    results: Sequence[Record],
    labels: Sequence[str],
    quantity: str,
) -> None:
    given = cell if isinstance(cell, Axes) else None
    if quantity == "potential":
        axes = given or figure.add_subplot(cell)
        draw_potentials(axes, results, labels)
    elif levels.suits(results, quantity, given):
        axes = given or figure.add_subplot(cell)
        levels.draw_levels(axes, results, labels, quantity, _drawn_results(axes))
        canvas.name_axes(axes, y=_axis_label(results[0], quantity).removeprefix("lightest "))
    else:
        axes = _curve_panel(figure, cell, results, labels, quantity)
    curves.legend(axes)


def _default_quantities(results: Sequence[Record]) -> tuple[list[str], list[str]]:
    """The ground state's quantities, which at one point would be single dots, and the others."""
    result = results[0]
    ground = ["energy", next(iter(result.values))]
    if curves.is_against_mass([result]):
        ground = ["fermion_energy", "condensate"]
    family = "mesons" if result.theory.flavors else "spectrum"
    others = []
    if list(result.mesons) == ["pi"] and len(result) > 1:
        others.append("pi_squared")
    elif all(any(m.size for m in getattr(r, family).values()) for r in results):
        others.append(family)
    if all(r.potential for r in results):
        others.append("potential")
    places = {(point.coupling, point.mass) for r in results for point in r.points}
    return [] if others and len(places) == 1 else ground, others


def _new_figure(results: Sequence[Record], labels: Sequence[str], wanted: list[str]) -> Figure:
    across = 2 if len(wanted) == 4 else min(len(wanted), _PANELS_ACROSS)
    down = -(-len(wanted) // across)
    figure = canvas.new_figure(max(4.3 * across, 5.6), 4.3 * down)
    cells = figure.add_gridspec(down, across)
    for index, quantity in enumerate(wanted):
        _panel(figure, cells[index], results, labels, quantity)
    figure.suptitle(canvas.label(_title(results)))
    return figure


def _title(results: Sequence[Record]) -> str:
    """A title that names what all the results share."""
    titles = {title_of(result.theory, result.truncation) for result in results}
    theories = dict.fromkeys(theory_title(result.theory) for result in results)
    places = {place_of(point) for result in results for point in result.points}
    parts = titles if len(titles) == 1 else theories
    return ", ".join([*parts, *places] if len(places) == 1 else parts)


def _given_axes(
    ax: Axes | Sequence[Axes], wanted: list[str], ground: list[str], others: list[str]
) -> dict[Axes, str]:
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(panel, Axes) for panel in axes):
        raise InputError(f"ax takes matplotlib's axes, not {ax!r}")
    wanted = wanted or (others + ground if len(axes) == 1 else ground + others)[: len(axes)]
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

    Below each is the error, from the exact solution or else from the last result. A spectrum at
    one coupling is a level diagram. Crosses mark the numbers that a warning concerns, and question
    marks those whose error is unknown. No line joins two points across a transition.

    Args:
        results: One result or several.
        quantities: Names as in `result[name]`, or `spectrum` or `mesons` for all channels,
            or `potential`. A mass may end in `/lambda` or `/sqrt_sigma`, to be drawn in that unit.
            By default the energy, the plaquette, the spectrum and the potential.
        labels: One for each result. By default their truncations, or what else they differ in.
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
    if labels is not None and len(labels) != len(results):
        raise InputError(f"{len(results)} results need as many labels, not {len(labels)}")
    wanted, (ground, others) = spelling.listed(quantities), _default_quantities(results)
    if ax is None:
        figure = _new_figure(results, labels_of(results, labels), wanted or ground + others)
    else:
        for axes, quantity in _given_axes(ax, wanted, ground, others).items():
            figure = cast(Figure, axes.figure.figure)  # That of a subfigure is the whole.
            _panel(figure, axes, results, labels_of(results, labels, axes), quantity)
    if path is not None:
        canvas.save(figure, path, overwrite)
    return figure


@canvas.legible()
def deviation_plot(reference: Record, deviations: dict[str, dict[str, Column]]) -> Figure:
    """A figure with a panel for each precision, and one for the condition number."""
    by_mass = curves.is_against_mass([reference])
    x = reference.masses if by_mass else reference.couplings
    figure = canvas.new_figure(4.3 * (len(deviations) + 1), 3.8)
    panels = {f"|{name} − float64|": columns for name, columns in deviations.items()}
    panels["condition number of the curvature"] = {"": reference.condition}
    for axes, (title, columns) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for index, (name, y) in enumerate(columns.items()):
            curve = Curve(canvas.label(name), x, np.where(y > 0, y, np.nan), reference.valid)
            curves.draw(axes, curve, index)
        axes.set_yscale("log")
        canvas.name_axes(axes, _X_LABELS[by_mass], title)
        curves.legend(axes)
    figure.suptitle(canvas.label(title_of(reference.theory, reference.truncation)))
    return figure
