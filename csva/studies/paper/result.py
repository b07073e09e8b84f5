"""A figure or a table of the paper, as users meet it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from csva.errors import InputError
from csva.results.point import strict
from csva.results.result import Result
from csva.results.text.export import Tabulated
from csva.results.text.tables import Report, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Tabulated):
    """A figure or a table of the paper, from `csva.paper`. Printed, it is a table."""

    title: str
    """Its number in the paper, and its subject."""
    rows: list[dict[str, Any]]
    """Those of a table. A figure has one for each scan, which says how far that has come."""
    notes: tuple[str, ...] = ()
    """What the columns mean, and where the orders fall short of the paper's."""
    results: tuple[Result, ...] = ()
    """A figure's scans."""
    quantities: tuple[str, ...] = ()
    """What a figure draws of them."""

    def plot(self) -> "Figure":
        """Draw a figure, with the distance from the exact solution where there is one.

        Returns:
            The matplotlib figure.
        """
        if not self.results:
            raise InputError("only a figure of the paper can be drawn, and only if it has a point")
        from csva.results.figures.scans import plot

        return plot(self.results, self.quantities)

    def to_json(self) -> dict[str, Any]:
        """What `csva paper --json` prints.

        Returns:
            The `title`, the `rows`, the `notes` and the document of each of the `results`.
        """
        results = [result.to_json() for result in self.results]
        return strict({"title": self.title, "rows": self.rows, "notes": self.notes}) | {
            "results": results
        }

    def _report(self) -> Report:
        columns = {name: [row[name] for row in self.rows] for name in self.rows[0]}
        return Report([Section(self.title, columns, self.notes)], {})
