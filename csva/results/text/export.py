"""What every result and study offers: its tables as text, LaTeX, Markdown and HTML."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO, cast

from csva.errors import InputError
from csva.files.writing import Pathlike, replacing
from csva.results.text import typeset
from csva.results.text.tables import Report, Section, as_html, as_text
from csva.theory.spelling import listed

if TYPE_CHECKING:
    import pandas

Quantities = Sequence[str] | str | None


class Tabulated:
    """A subclass gives `_report`, and `_picked_sections` if its quantities can be picked."""

    def _report(self) -> Report:
        raise NotImplementedError

    def _picked_sections(self, quantities: Sequence[str]) -> Sequence[Section]:
        raise InputError(f"a {type(self).__name__} is printed whole, and takes no --quantity")

    def _sections(self, quantities: Quantities, diagnostics: bool) -> list[Section]:
        names = listed(quantities)
        sections = self._picked_sections(names) if names else self._report().sections
        return [section for section in sections if diagnostics or not section.is_diagnostic]

    def to_text(self, quantities: Quantities = None, *, diagnostics: bool = False) -> str:
        """The tables that `print` shows.

        Args:
            quantities: Only these, in one table, such as `["A1+", "plaquette"]` of a scan or
                `"0++,2++"` of a continuum study. A scan also takes the names of `csva.plot`.
            diagnostics: Add the tables that show how the errors arise.

        Returns:
            The tables, with their legend and warnings.
        """
        return as_text(self._sections(quantities, diagnostics))

    def to_latex(self, quantities: Quantities = None, *, diagnostics: bool = False) -> str:
        """The tables as LaTeX, which needs no package.

        Args:
            quantities: As in `to_text`, like `diagnostics`.

        Returns:
            A `tabular` for each table, with the titles, the legend and the warnings as comments.
        """
        return typeset.as_latex(self._sections(quantities, diagnostics))

    def to_markdown(self, quantities: Quantities = None, *, diagnostics: bool = False) -> str:
        """The tables as Markdown.

        Args:
            quantities: As in `to_text`, like `diagnostics`.

        Returns:
            The tables, with their legend and warnings.
        """
        return typeset.as_markdown(self._sections(quantities, diagnostics))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return as_html(self._sections(None, diagnostics=False))


class Exportable(Tabulated):
    """What can be stored has a data frame too. A subclass gives `to_pandas` and `_picked_json`."""

    def _picked_json(self, quantities: Sequence[str]) -> dict[str, Any]:
        raise NotImplementedError

    def to_pandas(self, quantities: Quantities = None) -> "pandas.DataFrame":
        raise NotImplementedError

    def to_csv(
        self, path: Pathlike | TextIO, overwrite: bool = False, *, quantities: Quantities = None
    ) -> None:
        """Write the table of `to_pandas`.

        Args:
            path: A file's name, or an open stream.
            overwrite: Replace the file if it exists.
            quantities: As in `to_pandas`.
        """
        write_csv(self.to_pandas(quantities), path, overwrite)


def write_csv(frame: "pandas.DataFrame", path: Pathlike | TextIO, overwrite: bool) -> None:
    """Write a data frame without its index, to a stream or atomically to a file."""
    if hasattr(path, "write"):
        frame.to_csv(cast(TextIO, path), index=False)
        return
    with replacing(path, overwrite) as temporary:
        frame.to_csv(temporary, index=False)
