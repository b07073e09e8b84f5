"""Joining the other processes of a distributed run."""

import atexit
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from csva.cli import launchers
from csva.errors import InputError, LostProcessError, OutOfMemoryError


def _arguments(text: str) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`, from the flag or else from the launcher."""
    if not text:
        return launchers.from_launcher()
    match = re.fullmatch(r"(\S+:\d+),\s*(\d+),\s*(\d+)", text.strip())
    if not (match and int(match[2]) < int(match[3])):
        raise InputError(f"--distributed takes HOST:PORT,RANK,SIZE with RANK from 0, not {text!r}")
    return launchers.at_address(match[1], int(match[2]), int(match[3]))


def _keep_stdout_for_the_result() -> None:
    """The libraries that connect the processes greet on it."""
    sys.stdout = open(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)


def join(flags: Namespace) -> tuple[int, int]:
    """Join the other processes, if any, and return this one's rank and the number of devices."""
    if flags.distributed is None:
        return 0, flags.devices or 1
    arguments = _arguments(flags.distributed)
    import jax

    from csva.scan.devices import device_count

    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    _keep_stdout_for_the_result()
    try:
        jax.distributed.initialize(**arguments)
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
