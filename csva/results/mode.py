"""One level's eigenvector, as users meet it."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError, NotReportedError
from csva.numbers import whole_number
from csva.results import lookup
from csva.results.record import Record
from csva.results.text import tables
from csva.results.text.export import Tabulated
from csva.results.text.notation import with_error
from csva.theory.momentum import spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Mode(Tabulated):
    """A normal mode, from `Result.mode`. Printed, it is a table of its shapes."""

    title: str
    """The level, and where it was found."""
    energy: float
    """In lattice units."""
    shares: dict[str, float]
    """By shape of loop or path, largest first. They add up to 1."""
    amplitudes: dict[str, complex]
    """The eigenvector: by loop or path, the coefficient of its generator."""

    def plot(self, count: int = 4) -> "Figure":
        """Draw the leading shapes.

        Args:
            count: How many.

        Returns:
            The matplotlib figure.
        """
        if (count := whole_number(count, "the number of shapes")) < 1:
            raise InputError(f"the number of shapes must be at least 1, not {count}")
        from csva.results.figures.words import draw_all

        leading = list(self.shares.items())[:count]
        return draw_all(self.title, {shape: f"{shape}: {share:.1%}" for shape, share in leading})

    def _report(self) -> tables.Report:
        columns = {"shape": list(self.shares), "share": [f"{x:.4f}" for x in self.shares.values()]}
        return tables.Report([tables.Section(self.title, columns)], {})


def words_of(record: Record, key: str) -> list[list[str]]:
    """The images of each shape, for the channel or level of this key."""
    return record.mode_words["mesons" if key.startswith("mesons") else "spectrum"]


def shares_of(mode: NDArray[np.floating], words: list[list[str]]) -> dict[str, float]:
    """Each shape's share in one level of `Point.modes`, largest first."""
    firsts = np.cumsum([0, *map(len, words[:-1])])
    totals = np.add.reduceat(mode[:, 2], firsts)
    return {words[i][0]: float(totals[i]) for i in np.argsort(-totals, kind="stable")}


def mode_of(record: Record, level: str) -> Mode:
    """The eigenvector of a level, from a record with one point."""
    (point,), (name, (energy,)) = record.points, lookup.named(record, level)
    key, _, number = name.rstrip("]").partition("[")
    if key not in point.modes:
        raise NotReportedError(f"{level!r} is no level: name one such as {next(iter(point.modes))}")
    mode, words = point.modes[key][int(number or 0)], words_of(record, key)
    if math.isnan(mode[0, 0]):
        raise NotReportedError(f"{name} has no sound eigenvector at {tables.place_of(point)}")
    moving = f", p = {spelled(record.momentum)}" if record.momentum else ""
    cell = with_error(energy, point.errors.get(name, math.nan))
    title = f"{record.theory.name} {name} at {tables.place_of(point)}{moving}: energy {cell}"
    amplitudes = {w: complex(*row[:2]) for w, row in zip(chain(*words), mode, strict=True)}
    return Mode(title, float(energy), shares_of(mode, words), amplitudes)
