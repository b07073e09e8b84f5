"""Writing users' files so that nothing is lost: atomically, and never over another by accident."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from csva.errors import InputError, StorageError

Pathlike = str | os.PathLike[str]


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")


def check_writable(given: Pathlike, overwrite: bool) -> Path:
    """Refuse a destination now rather than after the work."""
    path = Path(os.path.realpath(os.path.expanduser(given)))
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {given}: it is a folder or a device, not a file")
        if path.exists() and not overwrite:
            raise InputError(
                f"{given} exists: choose another name, or ask to overwrite or resume it"
            )
        probe = _beside(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {given}: {error.strerror}") from error
    return path


@contextmanager
def replacing(given: Pathlike, overwrite: bool) -> Iterator[Path]:
    """A temporary file that takes the destination's place once it is complete and on disk."""
    path = check_writable(given, overwrite)
    temporary = _beside(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise StorageError(
            f"cannot write {given}: {os.strerror(error.errno) if error.errno else error}"
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
