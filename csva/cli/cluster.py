"""Joining the other processes of a distributed run."""

import os
import re
import sys
from argparse import Namespace

from csva.errors import InputError


def _address(text: str) -> tuple[str, int, int] | tuple[()]:
    """The arguments of `jax.distributed.initialize`. Without any it asks Slurm or MPI."""
    match = re.fullmatch(r"(\S+:\d+),\s*(\d+),\s*(\d+)", text.strip())
    if text and not (match and int(match[2]) < int(match[3])):
        raise InputError(f"--distributed takes HOST:PORT,RANK,SIZE with RANK from 0, not {text!r}")
    return (match[1], int(match[3]), int(match[2])) if match else ()


def join(flags: Namespace) -> tuple[int, int]:
    """(this process's rank, the number of devices)."""
    if flags.distributed is None:
        return 0, flags.devices or 1
    arguments = _address(flags.distributed)
    import jax

    # The libraries that connect the processes greet on stdout, which belongs to the result.
    sys.stdout = open(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(*arguments)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes: {error}") from None
    if flags.devices not in (None, str(jax.device_count())):
        raise InputError(f"a distributed run uses all of its {jax.device_count()} devices")
    return jax.process_index(), jax.device_count()
