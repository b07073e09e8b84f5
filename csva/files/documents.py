"""A file as a document: JSON and named arrays in HDF5. See docs/reference/files.md."""

import errno
import io
import json
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
import xxhash

from csva import __version__
from csva.errors import InputError, StorageError, reason_of
from csva.files import kinds, locks
from csva.files.journal import JournaledFile
from csva.files.migrations import Datasets, Header, unlisted_datasets, upgrade
from csva.files.writing import Pathlike, check_result_writable, path_of, replacing

FORMAT = 4
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)
"""What reading a damaged file can raise."""
_RETRY_SECONDS, _MOST_TRIES = 0.05, 100
"""Of a read that meets a writer's commit."""
_SIGNATURE = b"\x89HDF"
_HDF5_SETTINGS = {"complex_names": ("r", "i"), "track_order": False}
"""h5py's defaults. They decide how numbers are stored and found, and its users may change them."""
_hdf5_in_use = threading.RLock()
Content = TypeVar("Content")


class Document(NamedTuple):
    """What a file holds. Of an ensemble, which has a reader of its own, only the kind is given."""

    path: Path
    kind: str
    header: Header
    datasets: Datasets


@contextmanager
def hdf5(file: Any, mode: str) -> Iterator[h5py.File]:
    """Open a Python file as HDF5, with the caller's settings of h5py set aside."""
    settings = h5py.get_config()
    with _hdf5_in_use:
        callers = {name: getattr(settings, name) for name in _HDF5_SETTINGS}
        try:
            for name, value in _HDF5_SETTINGS.items():
                setattr(settings, name, value)
            with h5py.File(file, mode) as opened:
                yield opened
        finally:
            for name, value in callers.items():
                setattr(settings, name, value)


def checksum(header: str, datasets: Datasets) -> str:
    """The digest of a header's text and of these arrays with their names."""
    digest = xxhash.xxh3_64(header.encode())
    for name in sorted(datasets):
        digest.update(name.encode() + np.ascontiguousarray(datasets[name]).tobytes())
    return digest.hexdigest()


def write(kind: str, header: Header, datasets: Datasets, path: Pathlike, overwrite: bool) -> None:
    """Store a document of one of the `kinds`, atomically."""
    check_result_writable(path, overwrite)
    # h5py's own booleans depend on a setting that cannot be put back once it has been changed.
    booleans = [name for name, data in datasets.items() if data.dtype == bool]
    datasets = datasets | {name: datasets[name].astype(np.int8) for name in booleans}
    text = json.dumps(header | {"datasets": list(datasets), "booleans": booleans})
    # Through a Python file, so that a full disk is an OSError and not a failure inside HDF5.
    buffer = io.BytesIO()
    with hdf5(buffer, "w") as file:
        file.attrs["kind"] = np.bytes_(kind)
        file.attrs.update(format=FORMAT, version=__version__, checksum=checksum(text, datasets))
        file["header"] = text
        for name, data in datasets.items():
            file[name] = data
    with replacing(path, overwrite) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def _content(file: h5py.File, path: Path) -> Document:
    kind = np.bytes_(file.attrs.get("kind", b"")).decode()
    if kind == kinds.ENSEMBLE:
        return Document(path, kind, {}, {})
    if "format" not in file.attrs or not ("checksum" in file.attrs or "header" in file):
        raise StorageError(f"{path} is HDF5, but not a csva result")
    if file.attrs["format"] > FORMAT:
        raise StorageError(
            f"{path} has format {file.attrs['format']}, from csva {file.attrs.get('version')};"
            f" this version reads up to format {FORMAT}: upgrade csva"
        )
    text = file["header"][()].decode()
    header = json.loads(text)
    # Users may add datasets of their own.
    names = header["datasets"] if "datasets" in header else unlisted_datasets(file, header)
    datasets = {name: file[name][()] for name in names}
    if file.attrs["checksum"] != checksum(text, datasets):
        raise ValueError("the content does not match its checksum")
    if file.attrs["format"] < FORMAT:
        kind = upgrade(header, datasets)
    if kind not in kinds.NAMES:
        raise StorageError(f"{path} is of the kind {kind!r}, which is unknown here: upgrade csva")
    datasets |= {name: datasets[name].astype(bool) for name in header["booleans"]}
    return Document(path, kind, header, datasets)


def _is_being_written(path: Path) -> bool:
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def reading(given: Pathlike, reader: Callable[[h5py.File], Content], what: str) -> Content:
    """What the reader makes of a file, even if its writer is at work or was killed.

    The file is damaged if two tries fail on the same content. `what` names one that is missing.
    """
    path, stamps = path_of(given), list[locks.Stamp]()
    while True:
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise FileNotFoundError
            # A Python file takes no lock, which another program may hold or the file system lack.
            with path.open("rb", buffering=0) as raw:
                if raw.read(len(_SIGNATURE)) != _SIGNATURE:
                    raise StorageError(f"{given} is not a csva result: it is not HDF5")
                try:
                    with hdf5(JournaledFile(raw), "r") as file:
                        return reader(file)
                except _DAMAGE:
                    stamps.append(locks.stamp_of(raw))
                    raise
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"there is no {what} {given}") from None
        except _DAMAGE as error:
            # HDF5's own complaints have no number, and a wild offset is an invalid argument.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise StorageError(f"cannot read {given}: {reason_of(error)}") from error
            if not 0 < len(stamps) < _MOST_TRIES or stamps[-1] in stamps[:-1]:
                if _is_being_written(path):
                    cause = "in use: another program is writing it"
                elif "truncated" in str(error):
                    cause = "damaged, or cut short"
                else:
                    cause = "damaged, or its content has been edited"
                raise StorageError(f"{given} is {cause}") from error
        time.sleep(_RETRY_SECONDS)


def read(given: Pathlike) -> Document:
    """The document in a file of any release, in today's format."""
    return reading(given, lambda file: _content(file, path_of(given)), "result file")


def wrong_kind(document: Document, wanted: str) -> InputError:
    """The error that names what a file holds, in place of what was wanted."""
    advice = ": `csva measure` makes one of it" if document.kind == kinds.ENSEMBLE else ""
    return InputError(f"{document.path} holds {kinds.NAMES[document.kind]}, not {wanted}{advice}")
