"""Opening whatever csva has stored."""

from csva.results import storage
from csva.results.continuum import Continuum
from csva.results.files import Pathlike
from csva.results.result import Result


def load(path: Pathlike) -> Result | Continuum:
    """Read a stored result, or a continuum study. Nothing in the file is ever executed."""
    header, datasets = storage.read(path)
    if "continuum" in header:
        return Continuum.from_json(header)
    return storage.unpacked(header, datasets, Result)
