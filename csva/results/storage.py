"""Results as HDF5: numbers in datasets, everything else in JSON. `docs/files.md` has the layout."""

import errno
import io
import json
import stat
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
import xxhash
from numpy.typing import NDArray

from csva import __version__
from csva.errors import InputError, StorageError, reason_of
from csva.results.files import Pathlike, check_result_writable, path_of, replacing
from csva.results.point import Point, json_coupling
from csva.results.record import Record
from csva.results.representations import classes_of
from csva.results.state import Checkpoint, Packed, State
from csva.results.truncation import DEFAULT_REPRESENTATION, Truncation, describe
from csva.theory.theories import Theory, theory_named

FORMAT = 2
_SIGNATURE = b"\x89HDF"
Datasets = dict[str, NDArray[Any]]
R = TypeVar("R", bound=Record)


def _checksum(header: str, datasets: Datasets) -> str:
    digest = xxhash.xxh3_64(header.encode())
    for name in sorted(datasets):
        digest.update(name.encode() + np.ascontiguousarray(datasets[name]).tobytes())
    return digest.hexdigest()


def _pack_points(points: tuple[Point, ...], datasets: Datasets) -> dict[str, Any]:
    """Returns the keys of each group, in order. Words and channels name datasets as they are."""
    keys: dict[str, Any] = {}
    for name in (f.name for f in fields(Point) if points and f.name != "warnings"):
        column = [getattr(point, name) for point in points]
        if isinstance(column[0], dict):
            keys[name] = list(column[0])
            datasets |= {
                f"points/{name}/{key}": np.array([c[key] for c in column], float)
                for key in column[0]
            }
        elif column[0] is not None:
            keys[name], datasets[f"points/{name}"] = None, np.array(column)
    return keys


def _unpack_points(header: dict[str, Any], datasets: Datasets) -> tuple[Point, ...]:
    def item(path: str, i: int) -> Any:
        value = datasets[f"points/{path}"][i]
        return value if value.ndim else value.item()

    def point(i: int, warnings: list[str]) -> Point:
        entries: dict[str, Any] = {
            name: item(name, i) if keys is None else {key: item(f"{name}/{key}", i) for key in keys}
            for name, keys in header["columns"].items()
        }
        return Point(**entries, warnings=tuple(warnings))

    return tuple(point(i, warnings) for i, warnings in enumerate(header["warnings"]))


def _pack_state(state: State, group: str, datasets: Datasets) -> dict[str, Any]:
    header, arrays = state.pack()
    datasets |= {f"{group}/{name}": array for name, array in arrays.items()}
    return {"lambda": json_coupling(state.coupling), "mass": state.mass} | header


def _unpack_state(
    header: dict[str, Any], group: str, datasets: Datasets, theory: Theory, truncation: Truncation
) -> State:
    coupling, mass, prefix = float(header.pop("lambda")), header.pop("mass"), f"{group}/"
    arrays = {k.removeprefix(prefix): v for k, v in datasets.items() if k.startswith(prefix)}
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
        "columns": _pack_points(result.points, datasets),
    }
    header |= {"mode_words": result.mode_words} if result.mode_words else {}
    header["state"] = result.state and _pack_state(result.state, "state", datasets)
    mark = result.checkpoint
    header["checkpoint"] = mark and {
        "state": _pack_state(mark.state, "checkpoint", datasets),
        "done": mark.done,
        **mark.details,
    }
    write(header, datasets, path, overwrite)


def write(header: dict[str, Any], datasets: Datasets, path: Pathlike, overwrite: bool) -> None:
    check_result_writable(path, overwrite)
    text = json.dumps(header | {"datasets": list(datasets)})
    # Through a Python file, so that a full disk is an OSError and not a failure inside HDF5.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, version=__version__, checksum=_checksum(text, datasets))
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


def _content(file: h5py.File, path: Pathlike) -> tuple[dict[str, Any], Datasets]:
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
    if file.attrs["checksum"] != _checksum(text, datasets):
        raise ValueError("the content does not match its checksum")
    return header, datasets


def _is_being_written(path: Path) -> bool:
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def read(given: Pathlike) -> tuple[dict[str, Any], Datasets]:
    path = path_of(given)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise FileNotFoundError
        # A Python file takes no lock, which another program may hold or the file system lack.
        with path.open("rb") as raw:
            if raw.read(len(_SIGNATURE)) != _SIGNATURE:
                raise StorageError(f"{given} is not a csva result: it is not HDF5")
            with h5py.File(raw, "r") as file:
                return _content(file, given)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"there is no result file {given}") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError,
            OverflowError) as error:  # fmt: skip
        # HDF5's own complaints have no number, and a wild offset is an invalid argument.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise StorageError(f"cannot read {given}: {reason_of(error)}") from error
        if _is_being_written(path):
            raise StorageError(f"{given} is in use: another program is writing it") from error
        raise StorageError(f"{given} is damaged, or its content has been edited") from error


def load(path: Pathlike, kind: type[R]) -> R:
    header, datasets = read(path)
    if "continuum" in header:
        raise InputError(f"{path} holds a continuum study, not a scan")
    return unpacked(header, datasets, kind)


def unpacked(header: dict[str, Any], datasets: Datasets, kind: type[R]) -> R:
    theory = theory_named(
        header["theory"], header["compact"], header["flavors"], header["terms"], header["pi_flux"]
    )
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
        **{name: header[name] for name in _PLAIN},
    )
