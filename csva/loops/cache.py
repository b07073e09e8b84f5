"""Compiled equations on disk. An entry is a folder of raw arrays with a JSON manifest.

An entry's name holds a digest of everything that shapes it, the compiler's source included.
Every array has a checksum, so a damaged entry is noticed and rebuilt. A builder works in a
`.partial` folder under a lock, and renames it when it is complete.
"""

import errno
import json
import logging
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import filelock
import numpy as np
import xxhash
from numpy.typing import NDArray

from csva import budget
from csva.budget import cache_folder
from csva.errors import StorageError, reason_of

FORMAT = 1
Arrays = dict[str, NDArray[Any]]

log = logging.getLogger("csva")
_MANIFEST = "manifest.json"
_PARTIAL = ".partial"
_DIGEST = 16
_LEAST_MAPPED = 4 << 20
"""Bytes. A memory map keeps a file open, so smaller arrays are read."""
_LEASE_SECONDS = 60.0
_DAMAGE = (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError)
_mapped_terms: WeakValueDictionary[tuple[Path, int], NDArray[Any]] = WeakValueDictionary()


@contextmanager
def writing_to_cache() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write to the cache in {cache_folder()}: {reason_of(error)}."
            " Make room with `csva cache`, or point CSVA_CACHE_DIR elsewhere"
        ) from error


def _digest(content: Any) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(content, sort_keys=True).encode())


def _file_digest(path: Path) -> xxhash.xxh3_64:
    digest, buffer = xxhash.xxh3_64(), memoryview(bytearray(1 << 20))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            digest.update(buffer[:size])
    return digest


class Draft:
    """A folder of arrays that is being written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._arrays: dict[str, tuple[str, list[int], xxhash.xxh3_64]] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def append(self, name: str, array: NDArray[Any]) -> None:
        """Add rows to an array, so that none need ever be in memory whole."""
        mode = "ab" if name in self._arrays else "wb"
        blank = (array.dtype.str, [0, *array.shape[1:]], xxhash.xxh3_64())
        _, shape, digest = self._arrays.setdefault(name, blank)
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        with (self.folder / f"{name}.bin").open(mode) as file:
            file.write(content)
        digest.update(content)
        shape[0] += len(array)

    def write(self, arrays: Arrays) -> None:
        for name, array in arrays.items():
            self.append(name, array)

    def seal(self, key: str) -> None:
        """Write the manifest of the arrays as they now stand. More rows may follow."""
        arrays = {
            name: [dtype, shape, digest.hexdigest()]
            for name, (dtype, shape, digest) in self._arrays.items()
        }
        manifest = {"format": FORMAT, "key": key, "arrays": arrays}
        fresh = self.folder / f"{_MANIFEST}.new"
        fresh.write_text(json.dumps(manifest | {"digest": _digest(manifest)}))
        fresh.replace(self.folder / _MANIFEST)

    def resume(self, key: str) -> Arrays | None:
        """Go on from what an earlier run last sealed here. Returns its arrays, or None."""
        listed = _listed_arrays(self.folder, key) or {}
        for name, (dtype, shape, digest) in listed.items():
            path, size = self.folder / f"{name}.bin", np.dtype(dtype).itemsize * math.prod(shape)
            if path.exists():
                os.truncate(path, size)
                if (so_far := _file_digest(path)).hexdigest() == digest:
                    self._arrays[name] = (dtype, shape, so_far)
        if len(self._arrays) < len(listed):
            self._arrays.clear()
            return None
        return read_arrays(self.folder, key, verify=False)


def _listed_arrays(folder: Path, key: str) -> dict[str, Any] | None:
    """Each array's type, shape and checksum. None if the manifest is absent or damaged."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_text())
        sound = manifest.pop("digest") == _digest(manifest)
        fitting = (manifest["format"], manifest["key"]) == (FORMAT, key)
        return dict(manifest["arrays"]) if sound and fitting else None
    except _DAMAGE:
        return None


def read_arrays(folder: Path, key: str, verify: bool = True) -> Arrays | None:
    """A sealed folder's arrays, the large ones memory-mapped. None if it is absent or damaged."""
    try:
        if (listed := _listed_arrays(folder, key)) is None:
            return None
        arrays = {}
        for name, (dtype, shape, digest) in listed.items():
            path = folder / f"{name}.bin"
            if np.dtype(dtype).kind not in "iuf" or (
                verify and _file_digest(path).hexdigest() != digest
            ):
                return None
            arrays[name] = _array(path, dtype, tuple(shape))
        return arrays
    except _DAMAGE:
        return None
    except OSError as error:  # This says nothing about the entry, which must not be rebuilt.
        advice = (
            "Keep fewer systems, or raise `ulimit -n`"
            if error.errno == errno.EMFILE
            else "Try again, or point CSVA_CACHE_DIR elsewhere"
        )
        raise StorageError(
            f"cannot read the cache entry {folder}: {reason_of(error)}. {advice}"
        ) from error


def _array(path: Path, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    if path.stat().st_size >= _LEAST_MAPPED:
        try:
            return _mapped(path, dtype, shape)
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.ENOSYS, errno.ENOTSUP):
                raise
    return np.fromfile(path, dtype).reshape(shape)


def _mapped(path: Path, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    # numba compiles anew for read-only arrays, so the tables that it reads are copy-on-write.
    if path.stem not in ("terms", "classes"):
        return np.asarray(np.memmap(path, dtype, "c", shape=shape))
    # The terms are not: the system would count a private mapping of them against memory.
    file = (path, path.stat().st_ino)
    if (terms := _mapped_terms.get(file)) is None:
        terms = _mapped_terms[file] = np.asarray(np.memmap(path, dtype, "r", shape=shape))
    return terms


@dataclass(frozen=True)
class Entry:
    label: str
    """For people: the theory, the truncation and what the entry holds."""
    key: str

    @property
    def folder(self) -> Path:
        return cache_folder() / f"{self.label}.{_digest(self.key)}"

    @property
    def partial_folder(self) -> Path:
        """Where the entry is built. What is in it survives an interruption."""
        return self.folder.with_name(self.folder.name + _PARTIAL)

    @property
    def exists(self) -> bool:
        return os.path.exists(self.folder / _MANIFEST)

    def piece(self, name: str, make: Callable[[], Arrays], verify: bool = True) -> Arrays:
        """A part of the work, in the partial folder. It is made unless an earlier run left it."""
        folder, key = self.partial_folder / name, f"{self.key} {name}"
        arrays = read_arrays(folder, key, verify)
        if arrays is None:
            arrays = make()
            draft = Draft(folder.with_suffix(f".{uuid.uuid4().hex}.new"))
            draft.write(arrays)
            draft.seal(key)
            shutil.rmtree(folder, ignore_errors=True)
            draft.folder.rename(folder)
        return arrays

    def discard(self, name: str) -> None:
        """Delete a piece that has served."""
        shutil.rmtree(self.partial_folder / name, ignore_errors=True)

    def open(self, build: Callable[[Draft], None], verify: bool = True) -> Arrays:
        """The entry's arrays, after building it if it is absent or damaged."""
        arrays = read_arrays(self.folder, self.key, verify)
        if arrays is None:
            with writing_to_cache(), _waited_for(self.folder) as lock:
                # A builder that was suspended can lose its lease, and write beside its successor.
                leased = isinstance(lock, filelock.SoftFileLease)
                arrays = read_arrays(self.folder, self.key) or self._build(build, verify=leased)
        return arrays

    def _build(self, build: Callable[[Draft], None], verify: bool) -> Arrays:
        if self.folder.exists():
            log.warning("the cache entry %s is damaged: rebuilding it", self.folder.name)
            shutil.rmtree(self.folder)
        draft = Draft(self.partial_folder / "draft")
        build(draft)
        draft.seal(self.key)
        draft.folder.rename(self.folder)
        shutil.rmtree(self.partial_folder, ignore_errors=True)
        arrays = read_arrays(self.folder, self.key, verify)
        if arrays is None:
            raise StorageError(
                f"the cache entry {self.folder} changed as it was written: try again"
            )
        return arrays


def _lock(folder: Path) -> filelock.BaseFileLock:
    """The system's lock, which ends with its holder. Failing that a lease, which expires."""
    path = folder.parent / ".locks" / folder.name.removesuffix(_PARTIAL)
    path.parent.mkdir(parents=True, exist_ok=True)
    # filelock's own fallback would wait for ever for a holder that died on another host.
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        with suppress(filelock.Timeout), lock.acquire(timeout=0):
            pass
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
            raise
        return filelock.SoftFileLease(f"{path}.lease", lease_duration=_LEASE_SECONDS)
    return lock


@contextmanager
def _waited_for(folder: Path) -> Iterator[filelock.BaseFileLock]:
    lock, announced = _lock(folder), False
    while not lock.is_locked:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            budget.check_time()
            if not announced:
                log.info("waiting for another process that is building %s", folder.name)
            announced = True
    try:
        yield lock
    finally:
        lock.release()


def entries() -> list[tuple[str, int]]:
    """The name and the size in bytes of each entry, unfinished ones included."""

    def is_entry(path: Path) -> bool:
        digest = path.name.removesuffix(_PARTIAL).rpartition(".")[2]
        return path.is_dir() and len(digest) == _DIGEST and path.name.startswith(("YM", "QCD"))

    def size(folder: Path) -> int:
        total = 0
        for parent, _, names in os.walk(folder):
            for name in names:
                with suppress(OSError):  # A running build removes its pieces.
                    total += os.path.getsize(os.path.join(parent, name))
        return total

    return [(path.name, size(path)) for path in sorted(cache_folder().glob("*")) if is_entry(path)]


def remove(name: str) -> bool:
    """Delete one entry. False if a running process is building it."""
    folder = cache_folder() / name
    with writing_to_cache():
        try:
            lock = _lock(folder)
            # Only time tells whether the holder of a lease is alive.
            patience = 1.5 * _LEASE_SECONDS if isinstance(lock, filelock.SoftFileLease) else 0
            with lock.acquire(timeout=patience):
                shutil.rmtree(folder)
        except filelock.Timeout:
            return False
    return True
