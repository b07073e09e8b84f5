"""One writer at a time. Readers take no lock."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import filelock

from csva.errors import StorageError, reason_of


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The lock is a file beside it, since an ensemble is claimed before it exists."""
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise StorageError(
            f"{path} is in use: another csva is writing it. For a second job, use --like, and merge"
        ) from None
    except OSError as error:
        raise StorageError(f"cannot write {path}: {reason_of(error)}") from error
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def keep_out_other_writers(file: BinaryIO, path: Path) -> None:
    """HDF5 locks a file that it has open for writing. A shared lock leaves its readers alone."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            raise StorageError(f"{path} is in use: another program is writing it") from None
