"""Each representation's classes, by the name that a stored result gives."""

from pkgutil import resolve_name

from csva.errors import StorageError
from csva.results.state import State
from csva.results.truncation import Truncation

_CLASSES = {
    "loops": ("csva.loops.truncation:LoopTruncation", "csva.loops.state:LoopState"),
    "master": ("csva.master.ansatz.truncation:MasterTruncation", "csva.master.state:MasterState"),
}
"""Imported only when a file asks for them. A file can choose among these and name no other."""


def classes_of(representation: str) -> tuple[type[Truncation], type[State]]:
    if representation not in _CLASSES:
        raise StorageError(f"this version has no representation {representation!r}: upgrade csva")
    truncation, state = map(resolve_name, _CLASSES[representation])
    return truncation, state
