"""Energies along a path through the Brillouin zone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csva.results.point import strict
from csva.results.record import Column
from csva.results.result import Result
from csva.results.text import tables
from csva.results.truncation import describe
from csva.theory.channels import all_channels
from csva.theory.momentum import momentum_from, spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAMILIES = {"spectrum": "glueball", "mesons": "meson"}


def _lowest(result: Result, family: str, sign: str, count: int) -> Column:
    """Little groups differ along a path, so only the sign under C sorts the states."""
    spectrum = getattr(result.points[0], family)
    channels = all_channels(result.theory, momentum_from(result.momentum, result.theory.lattice))
    own = [np.repeat(spectrum[c.name], c.irrep.dimension) for c in channels if c.name[-1] == sign]
    levels = np.concatenate(own)
    # A level that is not real lies below the others, and one that is left out above them.
    below = sum(np.isnan(modes[: np.isfinite(modes).argmax()]).sum() for modes in own if modes.size)
    return np.roll(np.sort(levels), below)[:count]


@dataclass(frozen=True, repr=False, eq=False)
class Dispersion:
    """Dispersion curves, from `csva.dispersion`."""

    momenta: Column
    """[point, axis], in radians a site."""
    results: tuple[Result, ...]
    """The scan at each momentum, with every level by the channels of its little group."""
    levels: int
    """How many curves there are for each sign under C, at most."""
    steps: int
    """From each corner of the path to the next."""

    def _curves(self, family: str) -> dict[str, Column]:
        if not getattr(self.results[0].points[0], family):
            return {}
        return {
            sign: np.array([_lowest(result, family, sign, self.levels) for result in self.results])
            for sign in "+-"
        }

    @property
    def spectrum(self) -> dict[str, Column]:
        """For C = `"+"` and `"-"`: the lowest glueball energies, as [point, level]."""
        return self._curves("spectrum")

    @property
    def mesons(self) -> dict[str, Column]:
        """In QCD, likewise."""
        return self._curves("mesons")

    @property
    def warnings(self) -> list[tuple[str, ...]]:
        """For each momentum, the checks that failed."""
        return [result.points[0].warnings for result in self.results]

    @property
    def _title(self) -> str:
        first = self.results[0]
        return (
            f"{tables.title_of(first.theory, first.truncation)}, {tables.place_of(first.points[0])}"
        )

    def to_json(self) -> dict[str, Any]:
        """What `csva dispersion --json` prints.

        Returns:
            The `momenta`, the curves, and the `points` of the scans.
        """
        first = self.results[0]
        curves = {"momenta": self.momenta, "spectrum": self.spectrum, "mesons": self.mesons}
        points = [result.points[0].to_json() for result in self.results]
        rest = {"points": points, "notes": list(first.notes)}
        return describe(first.theory, first.truncation) | strict(curves) | rest

    def plot(self) -> "Figure":
        """Draw the curves. Crosses mark the momenta with warnings.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures import canvas

        families = {family: curves for family in _FAMILIES if (curves := self._curves(family))}
        x = np.append(0, np.cumsum(np.linalg.norm(np.diff(self.momenta, axis=0), axis=1)))
        flagged = np.array([bool(warnings) for warnings in self.warnings])
        with canvas.legible():
            figure = canvas.new_figure(5.5 * len(families), 4.3)
            panels = figure.subplots(1, len(families), squeeze=False)[0]
            for axes, (family, curves) in zip(panels, families.items(), strict=True):
                for index, (sign, energies) in enumerate(curves.items()):
                    for line in axes.plot(x, energies, **canvas.style(index))[:1]:
                        line.set_label(f"C = {sign}")
                    axes.plot(x[flagged], energies[flagged], "x", color=canvas.ink(), markersize=5)
                axes.set_xticks(x[:: self.steps], map(spelled, self.momenta[:: self.steps]))
                axes.set(xlabel="momentum", ylabel=f"{_FAMILIES[family]} energy × a")
                axes.grid(axis="x", color=canvas.ink(), alpha=0.15)
                axes.legend(frameon=False)
            figure.suptitle(self._title)
        return figure

    def _report(self) -> tables.Report:
        points = [result.points[0] for result in self.results]
        momenta = [spelled(p) for p in self.momenta]
        sections = [tables.Section(self._title, {})]
        for family, name in _FAMILIES.items():
            columns: dict[str, Any] = {
                f"{sign}[{level}]": curve.tolist()
                for sign, energies in self._curves(family).items()
                for level, curve in enumerate(energies.T)
            }
            title = f"Lowest {name} energies × a, by the sign under C"
            columns = columns and {"momentum": momenta} | columns | tables.marks(points)
            sections += [tables.Section(title, columns)] * bool(columns)
        flagged = [
            f"! {p}: {'; '.join(w)}" for p, w in zip(momenta, self.warnings, strict=True) if w
        ]
        more = [f"! and {len(flagged) - 3} more momenta have warnings"] * (len(flagged) > 3)
        lines = flagged[:3] + more + tables.remarks((), self.results[0].notes, None)
        return tables.Report(sections + [tables.Section("Remarks", {}, lines)] * bool(lines), {})

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
