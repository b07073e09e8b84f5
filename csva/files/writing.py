"""Writing users' files so that nothing is lost: atomically, and never over another by accident."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from csva.errors import InputError, StorageError, reason_of
from csva.files import locks
from csva.numbers import switch

Pathlike = str | os.PathLike[str]

IMAGES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_OTHER_FORMATS = (".csv", ".tsv", ".json", ".tex", ".md", *IMAGES)
RESUMABLE = "; a run or a continuum study can also --resume it"


def path_of(given: Pathlike) -> Path:
    """The absolute path of a user's file, with `~` and links resolved."""
    try:
        return Path(os.path.realpath(os.path.expanduser(os.fsdecode(given))))
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not the name of a file") from None
    except OSError as error:  # The working folder is gone.
        raise InputError(f"cannot find {given}: {reason_of(error)}") from error


def check_writable(given: Pathlike, overwrite: bool, otherwise: str = "") -> Path:
    """The path of a destination, which is refused now and not after the work if it is unfit."""
    path, overwrite = path_of(given), switch(overwrite, "overwrite, like resume,")
    try:
        if (path.exists() or os.path.exists(given)) and not path.is_file():
            raise InputError(f"cannot write {given}: it is a folder or a device, not a file")
        if path.exists() and not overwrite:
            raise InputError(
                f"{given} exists: choose another name, or give --overwrite"
                f" (overwrite=True in Python){otherwise}"
            )
        if path.exists() and not os.access(path, os.W_OK):  # Renaming would take no notice.
            raise InputError(f"cannot write {given}: it is write-protected")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {given}: {reason_of(error)}") from error
    return path


def check_result_writable(given: Pathlike, overwrite: bool, otherwise: str = RESUMABLE) -> Path:
    if path_of(given).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"a result is stored as HDF5, which {given} would hide: name it .h5"
            " (for a table, use --csv or `to_csv`)"
        )
    return check_writable(given, overwrite, otherwise)


def check_image_writable(given: Pathlike, overwrite: bool) -> Path:
    if Path(given).suffix.lower() not in IMAGES:
        raise InputError(f"an image's name ends in {', '.join(IMAGES)}, unlike {str(given)!r}")
    return check_writable(given, overwrite)


def _create_like(path: Path, temporary: Path) -> None:
    """Make the copy with the old file's owner, group, mode and access lists, where that can be."""
    old = path.stat()
    temporary.touch(0o600)
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(temporary, owner, old.st_gid)
    with suppress(OSError):
        shutil.copystat(path, temporary)


def sync(file: BinaryIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise


def _move(temporary: Path, path: Path) -> None:
    try:
        temporary.replace(path)
    except OSError as error:
        # A file that is mounted into a container, or a store of objects, cannot be renamed over.
        if error.errno not in (errno.EBUSY, errno.EXDEV, errno.ENOSYS, errno.ENOTSUP):
            raise
        shutil.copyfile(temporary, path)


@contextmanager
def replacing(given: Pathlike, overwrite: bool) -> Iterator[Path]:
    """A temporary file that takes the destination's place once it is complete and on disk."""
    with locks.writing(check_writable(given, overwrite)) as claim:
        path, temporary = check_writable(given, overwrite), claim.temporary  # It may have appeared.
        try:
            claim.check(None)
            if path.exists():
                _create_like(path, temporary)
            yield temporary
            with temporary.open("rb+") as file:
                sync(file)
                stamp = locks.stamp_of(file)
            claim.check(locks.stamp_at(path))
            claim.stamps.add(stamp)  # Before the move, since Ctrl-C may follow it at once.
            _move(temporary, path)
            claim.stamps = {stamp}
        except OSError as error:
            raise StorageError(f"cannot write {given}: {reason_of(error)}") from error
        finally:
            claim.discard_temporary()
