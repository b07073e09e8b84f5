"""The options of a scan that say how it is run, in their groups."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from csva.errors import InputError
from csva.files.writing import Pathlike


class Flow(TypedDict, total=False):
    method: str | None
    tolerance: float | None
    svd_cutoff: float | None
    optimizer: Any
    stream: bool | None


class Sampling(TypedDict, total=False):
    budget: float | None
    samples: int | str | Iterable[int | str] | None
    seed: int | None
    replicas: int | None


class Hardware(TypedDict, total=False):
    precision: str | None
    devices: int
    executor: str | None


class Files(TypedDict, total=False):
    start: Any
    out: Pathlike | None
    resume: bool
    overwrite: bool


class Options(Flow, Sampling, Hardware, Files, total=False):
    """Each can also be given by itself."""


GROUPS = {"flow": Flow, "sampling": Sampling, "hardware": Hardware, "files": Files}


def gathered(groups: Mapping[str, Any], alone: Mapping[str, Any]) -> dict[str, Any]:
    for name in alone.keys() - Options.__annotations__:
        raise TypeError(f"System.scan() got an unexpected keyword argument {name!r}")
    found = dict(alone)
    for group, given in groups.items():
        known = GROUPS[group].__annotations__
        if given is not None and not (isinstance(given, Mapping) and given.keys() <= known.keys()):
            raise InputError(f"`{group}` is a dictionary of {', '.join(known)}, not {given!r}")
        for name in found.keys() & (given or {}):
            raise InputError(f"`{name}` is given twice: by itself, and in `{group}`")
        found |= given or {}
    return found
