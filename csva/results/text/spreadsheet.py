"""A scan as a data frame, with one number to a cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas

from csva.errors import NotReportedError
from csva.results import histories, lookup, selection
from csva.results.record import Record


def points_frame(result: Record, texts: Sequence[str]) -> pandas.DataFrame:
    """A line for each point, with these quantities and their errors, or else with everything."""
    columns: dict[str, Any] = lookup.every_column(result.points)
    if texts:
        columns = {name: columns[name] for name in selection.PLACES if name in columns}
        for quantity in selection.picked(result, texts):
            columns[quantity.heading] = quantity.values
            if quantity.errors is not None:
                columns[f"error {quantity.heading}"] = quantity.errors
    warnings = ["; ".join(point.warnings) for point in result.points]
    return pandas.DataFrame(columns | {"warnings": warnings}).rename(columns=str)


def history_frame(result: Record, texts: Sequence[str]) -> pandas.DataFrame:
    """A line for each draw of each replica. What has a first pass begins late."""
    frames, chosen = [], selection.picked(result, texts)
    for point in result.points:
        series = histories.samples_of(point).histories
        count, length = series["energy"].shape
        is_drawn = np.isfinite(series["energy"]).ravel()
        if lacking := [q.heading for q in chosen if q.heading not in series]:
            raise NotReportedError(f"{lacking[0]} has no history: only {', '.join(series)} do")
        replicas, draws = np.indices((count, length)).reshape(2, -1)
        columns: dict[str, Any] = {"lambda": point.coupling}
        if point.mass is not None:
            columns["mass"] = point.mass
        columns |= {"replica": replicas, "draw": draws}
        for name in [quantity.heading for quantity in chosen] or series:
            late = ((0, 0), (length - series[name].shape[1], 0))
            columns[str(name)] = np.pad(series[name], late, constant_values=np.nan).ravel()
        frames.append(pandas.DataFrame(columns)[is_drawn])
    if not frames:
        return pandas.DataFrame(columns=["lambda", "replica", "draw"])
    return pandas.concat(frames, ignore_index=True)
