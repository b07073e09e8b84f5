"""Limits on time and memory, which long work consults as it goes."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import psutil

_LIMITS = ContextVar("limits", default=(math.inf, math.inf))
"""The deadline, and bytes."""


class OutOfTime(Exception):
    """The deadline has passed. The blocks built so far stay in the cache."""


@contextmanager
def within(seconds: float, memory: float) -> Iterator[None]:
    token = _LIMITS.set((time.monotonic() + seconds, memory))
    try:
        yield
    finally:
        _LIMITS.reset(token)


def check_time() -> None:
    if time.monotonic() > _LIMITS.get()[0]:
        raise OutOfTime


def memory_limit() -> float:
    """The least of the machine's memory, the container's and the budget."""
    limit = min(psutil.virtual_memory().total, _LIMITS.get()[1])
    try:
        return min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return limit
