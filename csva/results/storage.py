"""A result as a document: its numbers in datasets, and everything else in the header."""

from typing import Any, TypeVar

import numpy as np

from csva.cautions import cautions_from
from csva.files import documents, kinds
from csva.files.documents import Datasets, Document, Header
from csva.files.writing import Pathlike
from csva.results.point import Point, columns_of, declarations, json_coupling, strict, with_declared
from csva.results.record import Record
from csva.results.representations import classes_of
from csva.results.samples import Samples
from csva.results.state import Checkpoint, Packed, State, below
from csva.results.truncation import DEFAULT_REPRESENTATION, Truncation, describe, theory_of
from csva.theory.theories import Theory

_NOT_COLUMNS = ("warnings", "sampling", "samples")
_PLAIN = ("counts", "request", "stopped", "empty_channels", "evaluations", "twist")
"""The fields of a record that the header holds as they are."""
R = TypeVar("R", bound=Record)


def _pack_points(points: tuple[Point, ...], datasets: Datasets) -> dict[str, Any]:
    """Add the points' columns, and return the keys of each group, or None for a scalar."""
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


def _unpack_samples(header: Header | None, group: str, datasets: Datasets) -> dict[str, Any]:
    if not header:
        return {}
    replicas = dict(zip(header["quantities"], datasets[f"{group}/replicas"], strict=True))
    histories, jobs = below(f"{group}/history", datasets), tuple(map(tuple, header["jobs"]))
    samples = Samples(header["ensemble"], replicas, histories, jobs, header["biases"])
    return {"samples": samples, "sampling": header["sampling"]}


def _unpack_points(header: Header, datasets: Datasets) -> tuple[Point, ...]:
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
    header: Header, group: str, datasets: Datasets, theory: Theory, truncation: Truncation
) -> State:
    coupling, mass, arrays = float(header.pop("lambda")), header.pop("mass"), below(group, datasets)
    _, state_type = classes_of(truncation.representation)
    return state_type.unpack(theory, truncation, coupling, mass, Packed(header, arrays))


def save(result: Record, path: Pathlike, overwrite: bool) -> None:
    """Store a result, with its last state and its checkpoint."""
    datasets: Datasets = {}
    header = describe(result.theory, result.truncation) | {
        name: getattr(result, name) for name in _PLAIN
    }
    header |= {
        "notes": result.notes,
        "warnings": result.warnings,
        "warning_codes": result.warning_codes,
        "warning_quantities": [point.warning_quantities for point in result.points],
        "quantities": declarations(result.points),
        "columns": _pack_points(result.points, datasets),
        "samples": [
            _pack_samples(p, f"samples/{i}", datasets) for i, p in enumerate(result.points)
        ],
    }
    header["absent"] = [_absent(point, header["columns"]) for point in result.points]
    header |= {"mode_words": result.mode_words} if result.mode_words else {}
    header["state"] = result.state and _pack_state(result.state, "state", datasets)
    checkpoint = result.checkpoint
    header["checkpoint"] = checkpoint and {
        "state": _pack_state(checkpoint.state, "checkpoint", datasets),
        "done": checkpoint.done,
        **checkpoint.details,
    }
    documents.write(kinds.RESULT, header, datasets, path, overwrite)


def unpacked(document: Document, result_type: type[R]) -> R:
    """The result that a document holds. One of another kind is refused."""
    if document.kind != kinds.RESULT:
        raise documents.wrong_kind(document, "the result of a scan")
    header, datasets, theory = document.header, document.datasets, theory_of(document.header)
    truncation_type, _ = classes_of(header.get("representation", DEFAULT_REPRESENTATION))
    truncation = truncation_type.from_json(header["truncation"])
    state = checkpoint = None
    if header["state"]:
        state = _unpack_state(header["state"], "state", datasets, theory, truncation)
    if details := header["checkpoint"]:
        reached = _unpack_state(details.pop("state"), "checkpoint", datasets, theory, truncation)
        checkpoint = Checkpoint(reached, details.pop("done"), details)
    return result_type(
        theory,
        truncation,
        points=_unpack_points(header, datasets),
        notes=tuple(header["notes"]),
        state=state,
        checkpoint=checkpoint,
        mode_words=header.get("mode_words", {}),
        **{name: header[name] for name in _PLAIN},
    )
