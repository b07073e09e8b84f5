"""Results as HDF5: numbers in datasets, everything else in JSON. See docs/reference/files.md."""

import errno
import io
import json
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
import xxhash

from csva import __version__
from csva.cautions import cautions_from
from csva.errors import InputError, StorageError, reason_of
from csva.files.writing import Pathlike, check_result_writable, path_of, replacing
from csva.results.migrations import Datasets, Header, upgrade
from csva.results.point import (
    Point,
    Samples,
    columns_of,
    declarations,
    json_coupling,
    strict,
    with_declared,
)
from csva.results.record import Record
from csva.results.representations import classes_of
from csva.results.state import Checkpoint, Packed, State, below
from csva.results.truncation import DEFAULT_REPRESENTATION, Truncation, describe, theory_of
from csva.theory.theories import Theory

FORMAT = 4
RESULT, ENSEMBLE = "csva result", "csva ensemble"
CONTINUUM, DECONFINEMENT = "csva continuum", "csva deconfinement"
SEARCH = "csva search"
KINDS = {
    RESULT: "a result",
    CONTINUUM: "a continuum study",
    DECONFINEMENT: "a deconfinement study",
    ENSEMBLE: "an ensemble",
    SEARCH: "the unfinished run of a deconfinement study",
}
"""By a file's attribute `kind`, what messages call it."""
DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)
"""What reading a damaged file can raise."""
_NOT_COLUMNS = ("warnings", "sampling", "samples")
_SIGNATURE = b"\x89HDF"
_HDF5_SETTINGS = {"complex_names": ("r", "i"), "track_order": False}
"""h5py's defaults. They decide how numbers are stored and found, and its users may change them."""
_hdf5_in_use = threading.RLock()
R = TypeVar("R", bound=Record)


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
    digest = xxhash.xxh3_64(header.encode())
    for name in sorted(datasets):
        digest.update(name.encode() + np.ascontiguousarray(datasets[name]).tobytes())
    return digest.hexdigest()


def _pack_points(points: tuple[Point, ...], datasets: Datasets) -> dict[str, Any]:
    """Returns the keys of each group, in order. Words and channels name datasets as they are."""
    keys: dict[str, Any] = {}
    names = dict.fromkeys(name for point in points for name in point.attributes)
    for name in (name for name in names if name not in _NOT_COLUMNS):
        column = [point.attributes.get(name) for point in points]
        if isinstance(column[0], dict):
            keys[name] = list(by_key := columns_of(points, name))
            datasets |= {f"points/{name}/{key}": np.array(x, float) for key, x in by_key.items()}
        elif any(entry is not None for entry in column):
            keys[name] = None
            datasets[f"points/{name}"] = np.array([np.nan if x is None else x for x in column])
    return keys


def _absent(point: Point, columns: dict[str, Any]) -> list[str]:
    """The paths of the columns in which this point has only padding."""
    paths = [name for name in columns if point.attributes.get(name) is None]
    for name, keys in columns.items():
        paths += [f"{name}/{key}" for key in keys or () if key not in point.attributes[name]]
    return paths


def _pack_samples(point: Point, group: str, datasets: Datasets) -> dict[str, Any] | None:
    if not (samples := point.samples):
        return None
    datasets[f"{group}/replicas"] = np.array(list(samples.replicas.values()))
    datasets |= {f"{group}/history/{name}": x for name, x in samples.histories.items()}
    return {
        "ensemble": samples.ensemble,
        "quantities": list(samples.replicas),
        "jobs": samples.jobs,
        "biases": samples.biases,
        "sampling": strict(point.sampling),
    }


def _unpack_samples(
    header: dict[str, Any] | None, group: str, datasets: Datasets
) -> dict[str, Any]:
    if not header:
        return {}
    replicas = dict(zip(header["quantities"], datasets[f"{group}/replicas"], strict=True))
    histories, jobs = below(f"{group}/history", datasets), tuple(map(tuple, header["jobs"]))
    samples = Samples(header["ensemble"], replicas, histories, jobs, header["biases"])
    return {"samples": samples, "sampling": header["sampling"]}


def _unpack_points(header: dict[str, Any], datasets: Datasets) -> tuple[Point, ...]:
    def item(path: str, i: int) -> Any:
        value = datasets[f"points/{path}"][i]
        return value if value.ndim else value.item()

    def point(i: int, warnings: list[str]) -> Point:
        absent = header["absent"][i]
        entries: dict[str, Any] = {
            name: item(name, i)
            if keys is None
            else {key: item(path, i) for key in keys if (path := f"{name}/{key}") not in absent}
            for name, keys in header["columns"].items()
            if name not in absent
        }
        entries |= _unpack_samples(header["samples"][i], f"samples/{i}", datasets)
        codes, quantities = header["warning_codes"][i], header["warning_quantities"][i]
        entries["warnings"] = cautions_from(warnings, codes, quantities)
        return Point.from_attributes(with_declared(entries, header.get("quantities", {})))

    return tuple(point(i, warnings) for i, warnings in enumerate(header["warnings"]))


def _pack_state(state: State, group: str, datasets: Datasets) -> dict[str, Any]:
    header, arrays = state.pack()
    datasets |= {f"{group}/{name}": array for name, array in arrays.items()}
    return {"lambda": json_coupling(state.coupling), "mass": state.mass} | header


def _unpack_state(
    header: dict[str, Any], group: str, datasets: Datasets, theory: Theory, truncation: Truncation
) -> State:
    coupling, mass, arrays = float(header.pop("lambda")), header.pop("mass"), below(group, datasets)
    _, kind = classes_of(truncation.representation)
    return kind.unpack(theory, truncation, coupling, mass, Packed(header, arrays))


_PLAIN = ("counts", "request", "stopped", "empty_channels", "evaluations")


def save(result: Record, path: Pathlike, overwrite: bool) -> None:
    datasets: Datasets = {}
    header = describe(result.theory, result.truncation) | {
        name: getattr(result, name) for name in _PLAIN
    }
    header |= {
        "notes": result.notes,
        "warnings": result.warnings,
        "warning_codes": result.warning_codes,
        "warning_quantities": [point.warning_quantities for point in result.points],
        "twist": result.twist,
        "quantities": declarations(result.points),
        "columns": _pack_points(result.points, datasets),
        "samples": [
            _pack_samples(p, f"samples/{i}", datasets) for i, p in enumerate(result.points)
        ],
    }
    header["absent"] = [_absent(point, header["columns"]) for point in result.points]
    header |= {"mode_words": result.mode_words} if result.mode_words else {}
    header["state"] = result.state and _pack_state(result.state, "state", datasets)
    mark = result.checkpoint
    header["checkpoint"] = mark and {
        "state": _pack_state(mark.state, "checkpoint", datasets),
        "done": mark.done,
        **mark.details,
    }
    write(RESULT, header, datasets, path, overwrite)


def write(kind: str, header: Header, datasets: Datasets, path: Pathlike, overwrite: bool) -> None:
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


def _own_datasets(file: h5py.File, header: dict[str, Any]) -> list[str]:
    """Users may add others. Where the header has no list, it names the columns and the states."""
    if "datasets" in header:
        return header["datasets"]
    names: list[str] = []
    file.visit(names.append)
    states = [name for name in names if name.startswith(("state/", "checkpoint/"))]
    return [name for name in states if isinstance(file[name], h5py.Dataset)] + [
        f"points/{name}" if key is None else f"points/{name}/{key}"
        for name, keys in header["columns"].items()
        for key in ([None] if keys is None else keys)
    ]


def _content(file: h5py.File, path: Path) -> Document:
    kind = np.bytes_(file.attrs.get("kind", b"")).decode()
    if kind == ENSEMBLE:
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
    datasets = {name: file[name][()] for name in _own_datasets(file, header)}
    if file.attrs["checksum"] != checksum(text, datasets):
        raise ValueError("the content does not match its checksum")
    if file.attrs["format"] < 4:
        kind = upgrade(header, datasets)
    if kind not in KINDS:
        raise StorageError(f"{path} is of the kind {kind!r}, which is unknown here: upgrade csva")
    datasets |= {name: datasets[name].astype(bool) for name in header["booleans"]}
    return Document(path, kind, header, datasets)


def _is_being_written(path: Path) -> bool:
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def read(given: Pathlike) -> Document:
    path, head = path_of(given), b""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise FileNotFoundError
        # A Python file takes no lock, which another program may hold or the file system lack.
        with path.open("rb") as raw:
            if not (head := raw.read(2048)).startswith(_SIGNATURE):
                raise StorageError(f"{given} is not a csva result: it is not HDF5")
            with hdf5(raw, "r") as file:
                return _content(file, path)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"there is no result file {given}") from None
    except DAMAGE as error:
        if ENSEMBLE.encode() in head:  # HDF5 alone cannot open one whose job was killed.
            return Document(path, ENSEMBLE, {}, {})
        # HDF5's own complaints have no number, and a wild offset is an invalid argument.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise StorageError(f"cannot read {given}: {reason_of(error)}") from error
        if _is_being_written(path):
            raise StorageError(f"{given} is in use: another program is writing it") from error
        raise StorageError(f"{given} is damaged, or its content has been edited") from error


def wrong_kind(document: Document, wanted: str) -> InputError:
    """The error that names what a file holds, in place of what was wanted."""
    advice = ": `csva measure` makes one of it" if document.kind == ENSEMBLE else ""
    return InputError(f"{document.path} holds {KINDS[document.kind]}, not {wanted}{advice}")


def load(path: Pathlike, kind: type[R]) -> R:
    document = read(path)
    if document.kind != RESULT:
        raise wrong_kind(document, "the result of a scan")
    return unpacked(document.header, document.datasets, kind)


def unpacked(header: Header, datasets: Datasets, kind: type[R]) -> R:
    theory = theory_of(header)
    truncation, _ = classes_of(header.get("representation", DEFAULT_REPRESENTATION))
    of = theory, truncation.from_json(header["truncation"])
    if mark := header["checkpoint"]:
        state = _unpack_state(mark.pop("state"), "checkpoint", datasets, *of)
        mark = Checkpoint(state, mark.pop("done"), mark)
    return kind(
        *of,
        points=_unpack_points(header, datasets),
        notes=tuple(header["notes"]),
        state=header["state"] and _unpack_state(header["state"], "state", datasets, *of),
        checkpoint=mark,
        mode_words=header.get("mode_words", {}),
        twist=header.get("twist"),
        **{name: header[name] for name in _PLAIN},
    )
