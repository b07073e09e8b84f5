"""The flux tube's excited levels in the runs of a study, over those of the Nambu-Goto string."""

from collections.abc import Sequence

import numpy as np

from csva.results.text.notation import with_error
from csva.results.text.tables import Section
from csva.statistics.string_fit import FITTED
from csva.studies.continuum.runs import Run


def flux_tube_sections(runs: Sequence[Run], dimension: int) -> list[Section]:
    """A table of each level of each run, at its longest resolved length in the range of σ's fit."""
    rows = []
    for run in runs:
        point = run.point
        if not (point.flux_tube and (spacing := run.spacing(dimension))):
            continue
        root = spacing.value
        for level, table in point.flux_tube.items():
            usable = np.isfinite(table).all(axis=1) & (root * table[:, 0] <= FITTED[1])
            for R, gap, error, string in table[usable][-1:]:
                ratio = with_error(gap / string, error / string)
                rows.append((level, point.coupling, run.matrix_size, f"{root * R:.2f}", ratio))
    names = ("level", "lambda", "K", "R√σ", "over Nambu-Goto's")
    columns = dict(
        zip(names, zip(*sorted(rows, key=lambda row: row[0]), strict=True), strict=False)
    )
    return [Section("The flux tube's excited levels, above the potential", columns)] if rows else []
