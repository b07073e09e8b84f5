"""Opening whatever csva has stored."""

from csva.results import storage
from csva.results.files import Pathlike
from csva.results.result import Result
from csva.results.studies.continuum import Continuum


def load(path: Pathlike) -> Result | Continuum:
    """Read what csva has stored. Nothing in the file is ever executed.

    Args:
        path: A file from `--out` or `save`.

    Returns:
        The result, or the continuum study.
    """
    header, datasets = storage.read(path)
    if "continuum" in header:
        return Continuum.from_json(header)
    return storage.unpacked(header, datasets, Result)
