"""Energies along a path through the Brillouin zone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csva.results.point import strict
from csva.results.quantity import channel_key, level_key
from csva.results.record import Column
from csva.results.result import Result
from csva.results.text import tables
from csva.results.text.export import Tabulated
from csva.results.text.notation import with_error
from csva.results.truncation import describe
from csva.theory.channels import all_channels
from csva.theory.momentum import momentum_from, spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAMILIES = {"spectrum": "glueball", "mesons": "meson"}


def _lowest(result: Result, family: str, sign: str, count: int) -> Column:
    """The lowest levels of one sign under C, as [level, (energy, error)].

    Little groups differ along a path, so only C sorts the states.
    """
    point, rows, below = result.points[0], [], 0
    for channel in all_channels(
        result.theory, momentum_from(result.momentum, result.theory.lattice)
    ):
        if channel.name[-1] != sign or not len(energies := getattr(point, family)[channel.name]):
            continue
        for k, energy in enumerate(energies):
            error = point.errors.get(level_key(channel_key(family, channel.name), k), np.nan)
            rows += [(energy, error)] * channel.irrep.dimension
        # A level that is not real lies below the others, and one that is left out above them.
        below += int(np.isfinite(energies).argmax()) * channel.irrep.dimension
    levels = np.reshape(rows, (-1, 2))
    return np.roll(levels[np.argsort(levels[:, 0])], below, axis=0)[:count]


@dataclass(frozen=True, repr=False, eq=False)
class Dispersion(Tabulated):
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
        """By the sign under C: [point, level, (energy, error)]."""
        if not getattr(self.results[0].points[0], family):
            return {}
        return {
            sign: np.array([_lowest(result, family, sign, self.levels) for result in self.results])
            for sign in "+-"
        }

    @property
    def spectrum(self) -> dict[str, Column]:
        """For C = `"+"` and `"-"`: the lowest glueball energies, as [point, level]."""
        return {sign: curves[..., 0] for sign, curves in self._curves("spectrum").items()}

    @property
    def mesons(self) -> dict[str, Column]:
        """In QCD, likewise."""
        return {sign: curves[..., 0] for sign, curves in self._curves("mesons").items()}

    @property
    def errors(self) -> dict[str, dict[str, Column]]:
        """Under `spectrum` and `mesons`, their truncation errors. NaN is an unknown one."""
        return {
            family: {sign: curves[..., 1] for sign, curves in self._curves(family).items()}
            for family in _FAMILIES
        }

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
            The `momenta`, the curves, their `errors`, and the `points` of the scans.
        """
        first = self.results[0]
        curves = {"momenta": self.momenta, "spectrum": self.spectrum, "mesons": self.mesons}
        curves["errors"] = self.errors
        points = [result.points[0].to_json() for result in self.results]
        rest = {"points": points, "notes": list(first.notes)}
        return describe(first.theory, first.truncation) | strict(curves) | rest

    def plot(self) -> "Figure":
        """Draw the curves with their errors. Crosses mark the momenta with warnings.

        Returns:
            The matplotlib figure.
        """
        from csva.studies.dispersion.figure import band_plot

        families = {name: bands for key, name in _FAMILIES.items() if (bands := self._curves(key))}
        valid = np.array([not warnings for warnings in self.warnings])
        return band_plot(self._title, self.momenta, self.steps, families, valid)

    def _report(self) -> tables.Report:
        points = [result.points[0] for result in self.results]
        momenta = [spelled(p) for p in self.momenta]
        sections = [tables.Section(self._title, {})]
        for family, name in _FAMILIES.items():
            columns: dict[str, Any] = {
                f"{sign}[{level}]": [with_error(*pair) for pair in curve]
                for sign, curves in self._curves(family).items()
                for level, curve in enumerate(curves.swapaxes(0, 1))
            }
            title = f"Lowest {name} energies × a, by the sign under C"
            if columns:
                columns = {"momentum": momenta} | columns | tables.marks(points)
                sections.append(tables.Section(title, columns))
        lines = [f"! {p}: {'; '.join(w)}" for p, w in zip(momenta, self.warnings, strict=True) if w]
        if len(lines) > 3:
            lines[3:] = [f"! and {len(lines) - 3} more momenta have warnings"]
        if lines := lines + tables.remarks((), self.results[0].notes, None):
            sections.append(tables.Section("Remarks", {}, lines))
        return tables.Report(sections, {})
