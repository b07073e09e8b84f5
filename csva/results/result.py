"""The outcome of a scan as users meet it: a record that prints, plots and saves itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TextIO, cast

from csva.errors import InputError
from csva.results import tables
from csva.results.files import Pathlike, replacing
from csva.results.record import Record

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Result(Record):
    """Points from strong to weak coupling, and at each from heavy to light mass.

    Every quantity is also an array over the points: `result.energy`, `result["xyXY"]`,
    `result.spectrum["A1+"]` (one column for each mode, NaN where a frequency is not real).
    """

    __iter__ = None  # Python would try `result[0]`. The points are in `points`.

    def __contains__(self, word: object) -> bool:
        """Whether a word was reported, in any equivalent spelling."""
        try:
            return isinstance(word, str) and len(self[word]) > 0
        except InputError:
            return False

    def to_pandas(self) -> "pandas.DataFrame":
        """One line for each point, with a column for each word and each mode."""
        import pandas

        return pandas.DataFrame(tables.flat_columns(self.points))

    def to_csv(self, path: Pathlike | TextIO, overwrite: bool = False) -> None:
        """Write the table of `to_pandas` to a file, or into an open stream."""
        if hasattr(path, "write"):
            self.to_pandas().to_csv(cast(TextIO, path), index=False)
            return
        with replacing(path, overwrite) as temporary:
            self.to_pandas().to_csv(temporary, index=False)

    def save(self, path: Pathlike, overwrite: bool = False) -> None:
        """Store as HDF5, for `csva.load`."""
        from csva.results.storage import save

        save(self, path, overwrite)

    def plot(self, quantities: Sequence[str] | str | None = None) -> "Figure":
        """See `csva.plot`."""
        from csva.results.plots import plot

        return plot(self, quantities)

    def _sections(self) -> list[tables.Section]:
        return tables.result_sections(self)

    def __repr__(self) -> str:
        return tables.as_text(self._sections())

    def _repr_html_(self) -> str:
        return tables.as_html(self._sections())


def load(path: Pathlike) -> Result:
    """Read a stored scan, and refuse anything else."""
    from csva.results import storage

    return storage.load(path, Result)
