"""Reading the eigenvectors that a point holds."""

import numpy as np
from numpy.typing import NDArray

from csva.results.record import Record


def words_of(record: Record, key: str) -> list[list[str]]:
    """The images of each shape, for the channel or level of this key."""
    return record.mode_words["mesons" if key.startswith("mesons") else "spectrum"]


def shares_of(mode: NDArray[np.floating], words: list[list[str]]) -> dict[str, float]:
    """By shape, largest first. `mode` is one level of `Point.modes`."""
    firsts = np.cumsum([0, *map(len, words[:-1])])
    totals = np.add.reduceat(mode[:, 2], firsts)
    return {words[i][0]: float(totals[i]) for i in np.argsort(-totals, kind="stable")}
