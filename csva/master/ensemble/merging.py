"""Joining ensembles. Each replica has its own ψ, so those of one model are simply more replicas."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from csva.errors import InputError
from csva.files.locks import sole_writer
from csva.files.writing import replacing
from csva.master.ansatz.metadata import Metadata
from csva.master.ensemble import file as files
from csva.master.ensemble.file import EnsembleFile

_NAMES = {"truncation": "matrix size", "terms": "terms of the action", "improvement": "action"}
_FOLLOWING = {"action", "flipped", "twist", "smearing", "loops", "generators", "sector", "phase"}
"""These differ whenever the theory, the coupling or the size does, and are then not the cause."""


def _compared(metadata: Metadata) -> dict[str, Any]:
    """What two ensembles must agree on. Without a ψ, the smearing is no part of the weight."""
    unused = {} if metadata.psi.generators else {"smearing": None}
    return metadata.shared() | {"phase": metadata.phase.cold_start} | unused


def _check_pair(first: EnsembleFile, second: EnsembleFile) -> None:
    a, b = _compared(first.metadata), _compared(second.metadata)
    names = f"{first.path.name} and {second.path.name}"
    keys = [key for key in a | b if a.get(key) != b.get(key)]
    if causes := [key for key in keys if key not in {*_FOLLOWING, "tadpole_plaquette"}]:
        parts = (f"{_NAMES.get(key, key)} ({a.get(key)} and {b.get(key)})" for key in causes)
        raise InputError(f"cannot merge {names}: they differ in {', '.join(parts)}")
    if keys:
        raise InputError(
            f"cannot merge {names}: they differ in {', '.join(keys)}. Make one from the other, with"
            " `csva sample --like`"
        )
    streams = {replica.stream for replica in first.metadata.replicas}
    if twice := [x.seed for x in second.metadata.replicas if x.stream in streams]:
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
                    matrices, acceptances = part.read(k, range(first, min(first + block, length)))
                    files.add_draws(raw, place, matrices[None], acceptances[None])
    return EnsembleFile.open(path)
