"""Joining ensembles. Each replica has its own ψ, so those of one model are simply more replicas."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from csva.errors import InputError
from csva.files.locks import sole_writer
from csva.files.writing import replacing
from csva.master.ansatz.metadata import Metadata
from csva.master.ensemble import file as files
from csva.master.ensemble.file import EnsembleFile

_NAMES = {"truncation": "matrix size", "terms": "terms of the action", "improvement": "action"}
_FOLLOWING: tuple[str, ...] = (
    "action",
    "flipped",
    "twist",
    "smearing",
    "loops",
    "generators",
    "sector",
)
_FOLLOWING += ("tadpole_plaquette", "scale_shift")
"""These differ whenever the theory, the coupling or the size does, and are then not the cause."""


def _check_pair(first: EnsembleFile, second: EnsembleFile) -> None:
    ours, theirs = first.metadata, second.metadata
    a, b = (own.shared() | {"phase": own.phase.cold_start} for own in (ours, theirs))
    names, keys = (
        f"{first.path.name} and {second.path.name}",
        [key for key in a | b if a.get(key) != b.get(key)],
    )
    if causes := [key for key in keys if key not in (*_FOLLOWING, "phase")]:
        parts = (f"{_NAMES.get(key, key)} ({a.get(key)} and {b.get(key)})" for key in causes)
        raise InputError(f"cannot merge {names}: they differ in {', '.join(parts)}")
    if keys:
        raise InputError(
            f"cannot merge {names}: they differ in {', '.join(keys)}. Make one from the other, with"
            " `csva sample --like`"
        )
    streams = {replica.stream for replica in ours.replicas}
    if twice := [replica.seed for replica in theirs.replicas if replica.stream in streams]:
        raise InputError(
            f"cannot merge {names}: {len(twice)} chains of seed {twice[0]} would be there twice."
            " Give each job its own --seed"
        )


def merged(parts: Sequence[EnsembleFile], path: Path, overwrite: bool) -> EnsembleFile:
    for pair in combinations(parts, 2):
        _check_pair(*pair)
    whole = Metadata.joined([part.metadata for part in parts])
    block = max(files.BLOCK_BYTES * len(whole) // files.draw_bytes(whole), 1)
    chains = [(part, k) for part in parts for k in range(len(part.metadata))]
    with sole_writer(path), replacing(path, overwrite) as temporary:
        temporary.write_bytes(files.empty_file(whole, np.vstack([part.start() for part in parts])))
        with temporary.open("rb+", buffering=0) as raw:
            for place, (part, k) in enumerate(chains):
                length = part.draws[k]
                for first in range(0, length, block):
                    matrices, chances = part.read(k, range(first, min(first + block, length)))
                    files.add_draws(raw, place, matrices[None], chances[None])
    return EnsembleFile.open(path)
