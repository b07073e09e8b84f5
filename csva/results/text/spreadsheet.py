"""Whatever csva has stored, with one number to a cell."""

import pandas

from csva.errors import InputError
from csva.results import histories
from csva.results.result import Result
from csva.results.studies.chiral import CONSTANTS
from csva.results.studies.continuum import Continuum
from csva.results.studies.runs import TENSION


def frame_of(stored: Result | Continuum, history: bool = False) -> pandas.DataFrame:
    """A line for each point of a scan, or for each limit of a continuum study."""
    if isinstance(stored, Result):
        return histories.frame_of(stored) if history and len(stored) else stored.to_pandas()
    if history:
        raise InputError("a continuum study keeps no histories")
    found = stored.to_json()["continuum"]
    limits = {name: [found.get(name)] for name in (TENSION, *CONSTANTS)} | found["masses"]
    lines = [
        {"quantity": name, "level": level, "unit": found["unit"]} | limit
        for name, levels in limits.items()
        for level, limit in enumerate(levels)
        if limit
    ]
    return pandas.DataFrame(lines or {"quantity": [], "level": [], "value": [], "error": []})
