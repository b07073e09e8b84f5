"""Compiled equations on disk. An entry is a folder of raw arrays with a JSON manifest.

An entry's name holds a digest of everything that shapes it, the compiler's source included.
Every array has a checksum, so a damaged entry is noticed and rebuilt. A builder works in a
`.partial` folder under a lock, and renames it when it is complete.
"""

import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import platformdirs
import xxhash
from numpy.typing import NDArray

from csva.errors import StorageError

FORMAT = 1
Arrays = dict[str, NDArray[Any]]

log = logging.getLogger("csva")
_MANIFEST = "manifest.json"
_PARTIAL = ".partial"
_DIGEST = 16


def cache_folder() -> Path:
    given = os.environ.get("CSVA_CACHE_DIR")
    return Path(given).expanduser() if given else Path(platformdirs.user_cache_dir("csva"))


@contextmanager
def writing_to_cache() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write to the cache in {cache_folder()}: {error.strerror or error}."
            " Make room with `csva cache`, or point CSVA_CACHE_DIR elsewhere"
        ) from error


def _digest(content: Any) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(content, sort_keys=True).encode())


def _file_digest(path: Path) -> str:
    digest, buffer = xxhash.xxh3_64(), memoryview(bytearray(1 << 20))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            digest.update(buffer[:size])
    return digest.hexdigest()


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
        arrays = {name: [t, shape, d.hexdigest()] for name, (t, shape, d) in self._arrays.items()}
        manifest = {"format": FORMAT, "key": key, "arrays": arrays}
        (self.folder / _MANIFEST).write_text(json.dumps(manifest | {"digest": _digest(manifest)}))


def read_arrays(folder: Path, key: str, verify: bool = True) -> Arrays | None:
    """A sealed folder's arrays, memory-mapped. None if it is absent or damaged."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_text())
        if manifest.pop("digest") != _digest(manifest):
            return None
        if (manifest["format"], manifest["key"]) != (FORMAT, key):
            return None
        arrays = {}
        for name, (dtype, shape, digest) in manifest["arrays"].items():
            path = folder / f"{name}.bin"
            if np.dtype(dtype).kind not in "iuf" or (verify and _file_digest(path) != digest):
                return None
            arrays[name] = _mapped(path, dtype, tuple(shape))
        return arrays
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _mapped(path: Path, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    if 0 in shape:
        return np.zeros(shape, dtype)
    # numba compiles anew for read-only arrays, so the tables that it reads are copy-on-write.
    # The terms are not: the system would count a private mapping of them against memory.
    huge = path.stem in ("terms", "classes")
    return np.asarray(np.memmap(path, dtype, "r" if huge else "c", shape=shape))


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

    def open(self, build: Callable[[Draft], None], verify: bool = True) -> Arrays:
        """The entry's arrays, after building it if it is absent or damaged."""
        arrays = read_arrays(self.folder, self.key, verify)
        if arrays is None:
            with writing_to_cache(), _lock(self.folder):
                arrays = read_arrays(self.folder, self.key) or self._build(build)
        return arrays

    def _build(self, build: Callable[[Draft], None]) -> Arrays:
        if self.folder.exists():
            log.warning("the cache entry %s is damaged: rebuilding it", self.folder.name)
            shutil.rmtree(self.folder)
        draft = Draft(self.partial_folder / "draft")
        build(draft)
        draft.seal(self.key)
        draft.folder.rename(self.folder)
        shutil.rmtree(self.partial_folder, ignore_errors=True)
        arrays = read_arrays(self.folder, self.key, verify=False)
        if arrays is None:
            raise StorageError(f"the cache entry {self.folder} vanished as it was written")
        return arrays


def _lock_file(folder: Path) -> filelock.FileLock:
    locks = folder.parent / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(locks / folder.name.removesuffix(_PARTIAL))


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    lock = _lock_file(folder)
    try:
        lock.acquire(timeout=1)
    except filelock.Timeout:
        log.info("waiting for another process that is building %s", folder.name)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def entries() -> list[tuple[str, int]]:
    """The name and the size in bytes of each entry, unfinished ones included."""

    def is_entry(path: Path) -> bool:
        digest = path.name.removesuffix(_PARTIAL).rpartition(".")[2]
        return path.is_dir() and len(digest) == _DIGEST and path.name.startswith(("YM", "QCD"))

    def size(folder: Path) -> int:
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())

    return [(path.name, size(path)) for path in sorted(cache_folder().glob("*")) if is_entry(path)]


def remove(name: str) -> bool:
    """Delete one entry. False if a running process is building it."""
    folder = cache_folder() / name
    with writing_to_cache():
        try:
            with _lock_file(folder).acquire(timeout=0):
                shutil.rmtree(folder)
        except filelock.Timeout:
            return False
    return True
