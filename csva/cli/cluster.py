"""Joining the other processes of a distributed run."""

import atexit
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from csva.errors import InputError, LostProcessError, OutOfMemoryError


def _address(text: str) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`. Without any it asks the launcher."""
    match = re.fullmatch(r"(\S+:\d+),\s*(\d+),\s*(\d+)", text.strip())
    if text and not (match and int(match[2]) < int(match[3])):
        raise InputError(f"--distributed takes HOST:PORT,RANK,SIZE with RANK from 0, not {text!r}")
    if not match:
        return {}
    return {
        "coordinator_address": match[1],
        "process_id": int(match[2]),
        "num_processes": int(match[3]),
    }


def _launcher() -> str | None:
    """JAX's name for it. Left to guess, JAX may also query a cloud's servers."""
    marks = {"ompi": "OMPI_MCA_orte_hnp_uri", "slurm": "SLURM_LOCALID"}
    return next((name for name, variable in marks.items() if variable in os.environ), None)


def join(flags: Namespace) -> tuple[int, int]:
    """(this process's rank, the number of devices)."""
    if flags.distributed is None:
        return 0, flags.devices or 1
    arguments, launcher = _address(flags.distributed), _launcher()
    if not (arguments or launcher):
        raise InputError("outside Slurm and Open MPI, --distributed needs HOST:PORT,RANK,SIZE")
    import jax

    from csva.scan.devices import device_count

    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    # The libraries that connect the processes greet on stdout, which belongs to the result.
    sys.stdout = open(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(**arguments, cluster_detection_method=launcher or "deactivate")
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes: {error}") from None
    devices = device_count()
    if flags.devices not in (None, str(devices)):
        raise InputError(f"a distributed run uses all of its {devices} devices")
    return jax.process_index(), devices


@contextmanager
def leaving_alone(flags: Namespace) -> Iterator[None]:
    """As it exits JAX waits for the other processes, which after these errors do not come."""
    try:
        yield
    except (LostProcessError, OutOfMemoryError):
        if flags.distributed is not None:
            atexit.register(os._exit, 2)  # It runs before JAX's own.
        raise
