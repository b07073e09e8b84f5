"""One writer at a time for each file. Readers take no lock.

The lock is a lease: a hidden file beside the claimed one, which its holder keeps touching. The
system's own locks are missing on some cluster file systems, and on others hold for one node alone.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import filelock
import xxhash

from csva.errors import StorageError, reason_of

log = logging.getLogger("csva")
LEASE_SECONDS = 60.0
"""After which the lease of a job that died on another host is free."""
HEARTBEAT_SECONDS = 2.0
_LONGEST_NAME = 180
"""In bytes, of a name that leaves room for those of its hidden files."""
_STAMPED_BYTES = 2**16
Stamp = tuple[int, int]


def stamp_of(file: BinaryIO) -> Stamp:
    """A file's length, and a digest of its beginning, where csva's files have their checksums.

    A copy over the file keeps its inode, and `touch` changes its time, so neither is of use.
    """
    file.seek(0)
    return os.fstat(file.fileno()).st_size, xxhash.xxh3_64_intdigest(file.read(_STAMPED_BYTES))


def stamp_at(path: Path) -> Stamp | None:
    """The stamp of the file at this path, or None if there is none."""
    try:
        with path.open("rb") as file:
            return stamp_of(file)
    except FileNotFoundError:
        return None


def _hidden_beside(path: Path, ending: str) -> Path:
    name = os.fsencode(path.name)
    stem = path.name if len(name) <= _LONGEST_NAME else xxhash.xxh3_64_hexdigest(name)
    return path.with_name(f".{stem}.{ending}")


@dataclass
class Claim:
    """The right to write one file."""

    path: Path
    lease: filelock.SoftFileLease
    stamps: set[Stamp | None] = field(default_factory=set)
    """How this writer found or left the file. While it is being replaced, there are two."""

    @property
    def temporary(self) -> Path:
        """Where the next version is written. Libraries choose a format by the suffix."""
        return _hidden_beside(self.path, f"part{self.path.suffix[:16]}")

    def check(self, stamp: Stamp | None) -> None:
        """Refuse to write a file that has passed to another job, or that bears a strange stamp."""
        if self.lease.compromise or not self.lease.is_lock_held_by_us:
            raise StorageError(
                f"cannot write {self.path}: this job has lost its lock, which expires if the job"
                f" stands still for {LEASE_SECONDS:.0f} s"
            )
        if stamp is not None and stamp not in self.stamps:
            raise StorageError(
                f"cannot write {self.path}: another program has replaced or changed it since this"
                " job began"
            )

    def discard_temporary(self) -> None:
        if self.lease.is_lock_held_by_us:  # Otherwise it is the next holder's.
            with suppress(OSError):
                self.temporary.unlink()

    def release(self) -> None:
        self.discard_temporary()
        with suppress(OSError):
            self.lease.release()


_claims: dict[Path, Claim] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_claims.clear)


def _heartbeat(lease: filelock.SoftFileLease) -> tuple[int, int] | None:
    try:
        with open(lease.lock_file, "rb") as file:  # NFS asks its server again only on opening.
            status = os.fstat(file.fileno())
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns


def _acquire(lease: filelock.SoftFileLease, path: Path) -> bool:
    """Whether the lease was got. A living holder shows itself soon, a dead one only in time."""
    first, began, announced = _heartbeat(lease), time.monotonic(), False
    while True:
        with suppress(filelock.Timeout):
            lease.acquire(timeout=HEARTBEAT_SECONDS / 8)
            return True
        waited = time.monotonic() - began
        if _heartbeat(lease) not in (first, None) or waited > 2 * LEASE_SECONDS:
            return False
        if waited > 2 * HEARTBEAT_SECONDS and not announced:
            log.warning("waiting up to %.0f s for a silent job's lock on %s", LEASE_SECONDS, path)
            announced = True


@contextmanager
def sole_writer(path: Path) -> Iterator[Claim]:
    """Claim a file, which need not exist yet, for as long as a job works on it."""
    lease = filelock.SoftFileLease(
        _hidden_beside(path, "lock"),
        lease_duration=LEASE_SECONDS,
        heartbeat_interval=HEARTBEAT_SECONDS,
        thread_local=False,
    )
    claim = Claim(path, lease)
    try:
        path.parent.stat()  # The lease would make a missing folder.
        is_free = path not in _claims and _acquire(lease, path)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {reason_of(error)}") from error
    if not is_free:
        raise StorageError(
            f"{path} is in use: another csva is writing it. Give each job a file of its own"
        )
    try:
        _claims[path] = claim
        try:
            claim.temporary.unlink(missing_ok=True)  # A killed job may have left it.
            claim.stamps = {stamp_at(path)}
        except OSError as error:
            raise StorageError(f"cannot write {path}: {reason_of(error)}") from error
        yield claim
    finally:
        _claims.pop(path, None)
        claim.release()


@contextmanager
def writing(path: Path) -> Iterator[Claim]:
    """The claim that this process has on a file, or else one that lasts for this write."""
    if path in _claims:
        yield _claims[path]
    else:
        with sole_writer(path) as claim:
            yield claim


def release_all() -> None:
    """Remove every lock and every unfinished copy, before an exit that skips Python's tidying."""
    for claim in list(_claims.values()):
        claim.release()
