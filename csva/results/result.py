"""The outcome of a scan as users meet it: a record that prints, plots and saves itself."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from csva.errors import InputError
from csva.files.writing import IMAGES, Pathlike
from csva.results import histories, lookup, selection
from csva.results.mode import Mode, mode_of
from csva.results.record import Column, Record
from csva.results.row import PointIndex, Row
from csva.results.text import scans
from csva.results.text.export import Exportable, Quantities
from csva.results.text.tables import Report, Section
from csva.theory.spelling import listed

if TYPE_CHECKING:
    import numpy as np
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import NDArray


class Result(Record, Exportable):
    """Points from strong to weak coupling, and at each from heavy to light mass.

    Every quantity is an array over the points: `result.energy`, `result["plaquette"]`,
    `result["A1+"]`. Printed, it is a table.
    """

    __iter__ = None  # Python would try `result[0]`. The points are in `points`.

    def __getitem__(self, name: str) -> Column:
        """One quantity.

        Args:
            name: `energy`, `lambda` or another heading of the table; a reported word in any
                spelling; a channel or its J^PC for the lightest glueball (`A1+`, `a1p`, `0++`);
                `A1+[1]` for the next level; `mesons A1+` or `pi`; or any other column of
                `to_pandas`.

        Returns:
            Its value at each point.
        """
        return lookup.column(self, name)

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and len(self[name]) > 0
        except InputError:
            return False

    def at(self, coupling: float, mass: float | None = None) -> Row:
        """Look a point up. Nothing is interpolated.

        Args:
            coupling: One of the scan's, to within rounding.
            mass: Needed if the scan has several.

        Returns:
            The point, with a number in place of each array: `result.at(4).energy`,
            `result.at(4)["A1+"]`.
        """
        if mass is not None and not self.theory.flavors:
            raise InputError(f"{self.theory.name} is a pure gauge theory and has no mass")
        return Row(self, self._index.find(coupling, mass))

    @cached_property
    def _index(self) -> PointIndex:
        return PointIndex(self.points)

    def mode(self, level: str, coupling: float | None = None, mass: float | None = None) -> Mode:
        """The eigenvector of one level, from a scan with `modes=True`.

        Args:
            level: Such as `"A1+"`, `"A1+[1]"` for the next, or `"mesons A2-"`.
            coupling: As in `at`, like `mass`. By default the last point.

        Returns:
            The loops or paths that make up the state.
        """
        if not self.mode_words or not self.points:
            raise InputError("this result has no normal modes: scan with --modes")
        last = self.points[-1]
        if coupling is None:
            coupling, mass = last.coupling, last.mass if mass is None else mass
        return mode_of(self.at(coupling, mass)._one, level)

    def obs(self, name: str) -> "NDArray[np.object_]":
        """A sampled quantity for `pyerrors`, whose arithmetic and fits keep its correlations.

        Args:
            name: As in `result[name]`.

        Returns:
            A `pyerrors.Obs` at each point. `result.at(λ).obs(name)` gives one alone.
        """
        return histories.obs(self, name)

    def _one(self, coupling: float | None) -> Record:
        """A record of the last point alone, or of the one with its mass at this coupling."""
        if not self.points:
            raise InputError("this result has no points")
        last = self.points[-1]
        return self.at(last.coupling if coupling is None else coupling, last.mass)._one

    def history(self, name: str, coupling: float | None = None) -> Column:
        """A sampled quantity on each configuration. A mass is linearised about its mean.

        Args:
            name: As in `result[name]`.
            coupling: As in `at`. By default the last point.

        Returns:
            An array [replica, draw].
        """
        one = self._one(coupling)
        return histories.history(one, one.points[0], name)

    def plot_history(
        self, quantities: Sequence[str] | str | None = None, coupling: float | None = None
    ) -> "Figure":
        """Draw sampled quantities against the draw, with a line for each replica.

        Args:
            quantities: By default the energy, the words, the lightest levels and σ.
            coupling: As in `history`.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures.histories import history_plot

        return history_plot(self._one(coupling), quantities)

    def to_pandas(self, quantities: Quantities = None) -> "pandas.DataFrame":
        """The numbers, with all their digits and one to a cell.

        Args:
            quantities: Only these and their errors, named as in `csva.plot`. By default all.

        Returns:
            A line for each point. A column's name is that of `result[name]`, such as `A1+`,
            `A1+[1]` or `error A1+`.
        """
        from csva.results.text.spreadsheet import points_frame

        return points_frame(self, listed(quantities))

    def save(self, path: Pathlike, overwrite: bool = False) -> None:
        """Store as HDF5, for `csva.load` and `csva table`.

        Args:
            path: The file's name.
            overwrite: Replace the file if it exists.
        """
        from csva.results.storage import save

        save(self, path, overwrite)

    def plot(
        self,
        quantities: Sequence[str] | Pathlike | None = None,
        path: Pathlike | None = None,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        overwrite: bool = False,
    ) -> "Figure":
        """Draw this result, as `csva.plot` does.

        Args:
            quantities: What to draw. An image's name may stand here: `result.plot("figure.png")`.
            path: An image to write.
            ax: Your own axes, one for each quantity.
            overwrite: Replace the image if it exists.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures.scans import plot

        image = isinstance(quantities, str) and quantities.lower().endswith(IMAGES)
        if image or isinstance(quantities, os.PathLike):
            quantities, path = cast(Any, (path, quantities))
        return plot(self, cast(Any, quantities), ax=ax, path=path, overwrite=overwrite)

    def _report(self) -> Report:
        return Report(scans.result_sections(self), {})

    def _picked_sections(self, quantities: Sequence[str]) -> list[Section]:
        return scans.picked_sections(self, quantities)

    def _picked_json(self, quantities: Sequence[str]) -> dict[str, Any]:
        return selection.document_of(self, quantities)


def load(path: Pathlike) -> Result:
    """Read a stored scan, and refuse anything else."""
    from csva.files import documents
    from csva.results import storage

    return storage.unpacked(documents.read(path), Result)
