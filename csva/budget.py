"""What long work may use: time, memory, cores and a cache folder."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import platformdirs
import psutil

_LIMITS = ContextVar("limits", default=(math.inf, math.inf))
"""The deadline, and bytes."""
_PROCESS = Path("/proc/self")


class OutOfTime(Exception):
    """The deadline has passed. The blocks built so far stay in the cache."""


@contextmanager
def within(seconds: float, memory: float) -> Iterator[None]:
    """Limit the work in this block to so many seconds and bytes."""
    token = _LIMITS.set((time.monotonic() + seconds, memory))
    try:
        yield
    finally:
        _LIMITS.reset(token)


def check_time() -> None:
    """Raise `OutOfTime` if the deadline of `within` has passed."""
    if time.monotonic() > _LIMITS.get()[0]:
        raise OutOfTime


def _limit_files() -> Iterator[Path]:
    """The files with the memory limits of this process's control group and of those above it."""
    groups, mounts = (
        (_PROCESS / name).read_text(errors="replace").splitlines()
        for name in ("cgroup", "mountinfo")
    )
    joined = {
        controller: Path(path)
        for _, controllers, path in (line.split(":", 2) for line in groups)
        for controller in controllers.split(",")
    }
    for line in mounts:
        mount, _, source = line.partition(" - ")
        (root, place), (kind, *_, options) = mount.split()[3:5], source.split()
        if kind == "cgroup2" and "" in joined:
            group, name = joined[""], "memory.max"
        elif kind == "cgroup" and "memory" in options.split(",") and "memory" in joined:
            group, name = joined["memory"], "memory.limit_in_bytes"
        else:
            continue
        # A container mounts only its own part of the tree.
        below = group.relative_to(root) if group.is_relative_to(root) else Path()
        yield from (Path(place, folder, name) for folder in (below, *below.parents))


def memory_limit() -> float:
    """The least of the machine's memory, the container's or the batch job's, and the budget."""
    limits = [psutil.virtual_memory().total, _LIMITS.get()[1]]
    with suppress(OSError, ValueError):
        for path in _limit_files():
            with suppress(OSError, ValueError):  # "max" is no limit.
                limits.append(int(path.read_text()))
    return min(limits)


def cores() -> int:
    """The number of threads to use: `CSVA_THREADS`, or else every core open to this process."""
    asked = os.environ.get("CSVA_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    """The folder of the compiled equations: `CSVA_CACHE_DIR`, or else the user's own."""
    given = os.environ.get("CSVA_CACHE_DIR")
    return Path(given).expanduser() if given else Path(platformdirs.user_cache_dir("csva"))
