"""The devices on which a scan runs, and the processes that hold them."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import jax

from csva.errors import CsvaError, InputError
from csva.scan import forks
from csva.scan.settings import Settings
from csva_kernels.devices.placement import Placement

_PATIENCE_MS = 14 * 86_400_000
"""Longer than any job. A process that dies is noticed by its heartbeat."""
_meetings = itertools.count()
log = logging.getLogger("csva")


def device_count() -> int:
    """The number of devices. This starts JAX, or says why it cannot start."""
    forks.check()
    try:
        return len(jax.devices())
    except (RuntimeError, AssertionError) as error:  # It asserts when there is no GPU at all.
        asked = jax.config.values["jax_platforms"]
        raise InputError(
            f"JAX cannot start{f' on {asked}' if asked else ''}: {str(error) or 'no such device'}."
            " JAX_PLATFORMS=cpu runs on the CPU"
        ) from error


def placement(settings: Settings) -> Placement:
    """The devices that the settings ask for, which must be there."""
    present = device_count()
    if settings.devices > present:
        raise InputError(
            f"{settings.devices} devices were asked for, but JAX has {present}"
            " (JAX_NUM_CPU_DEVICES splits a CPU)"
        )
    if spans_processes(settings):
        _warn_of_deadlock()
    return Placement.on(settings.devices)


@cache
def _warn_of_deadlock() -> None:
    if jax.default_backend() == "cpu" and jax.__version_info__ >= (0, 12):
        log.warning(
            "with JAX 0.12, scans across CPU processes have been seen to hang in their first step:"
            " if this one does, install 'jax<0.12'"
        )


def spans_processes(settings: Settings) -> bool:
    return settings.devices > 1 and jax.process_count() > 1


@contextmanager
def together(settings: Settings) -> Iterator[None]:
    """The processes of a scan leave this block at once, and if one fails in it they all do.

    A collective operation is no place to wait: the first gives up after 30 s.
    """
    if not spans_processes(settings):
        yield
        return
    from jax._src.distributed import global_state  # Its barrier has no public name.

    client, name = global_state.client, f"csva-{next(_meetings)}"
    assert client is not None
    try:
        yield
    except Exception as error:
        rank = jax.process_index()
        client.key_value_set(f"{name}/{rank}", f"in process {rank}: {str(error) or repr(error)}")
        client.wait_at_barrier(name, _PATIENCE_MS)
        raise
    client.wait_at_barrier(name, _PATIENCE_MS)
    for _, failure in client.key_value_dir_get(name):
        raise CsvaError(failure)
