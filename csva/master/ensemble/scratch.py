"""The file of an ensemble that was given no name. It lasts as long as anything refers to it."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from csva.errors import StorageError, reason_of


class _ScratchPath(type(Path())):  # type: ignore[misc]
    """Unlike a plain path, it can be referred to weakly."""


_paths: weakref.WeakValueDictionary[str, Path] = weakref.WeakValueDictionary()


def _remove(folder: str, maker: int) -> None:
    if os.getpid() == maker:  # A forked child has only borrowed it.
        shutil.rmtree(folder, ignore_errors=True)


def scratch_path(content: bytes | None = None) -> Path:
    """A path in a new temporary folder, which is removed once nothing holds this path object."""
    try:
        folder = os.path.realpath(tempfile.mkdtemp(prefix="csva-"))
        path = _ScratchPath(folder, "ensemble.h5")
        weakref.finalize(path, _remove, folder, os.getpid())
        if content is not None:
            path.write_bytes(content)
    except OSError as error:
        raise StorageError(
            f"cannot keep an ensemble in a temporary file: {reason_of(error)}. Name one with `out`"
        ) from error
    _paths[str(path)] = path
    return path


def is_scratch(path: Path) -> bool:
    return str(path) in _paths


def holding(path: Path) -> Path:
    """The same path, as the object that keeps its file alive if that is a temporary one."""
    return _paths.get(str(path), path)
