"""The one loop over a run's work, which pauses after each block so that the work can be stored."""

import time
from collections.abc import Iterable, Iterator

from csva_kernels.tape.replicas import Replicas

BLOCK_SECONDS = 2
"""The work that a kill can lose, unless one step takes longer."""
_WORK_PER_PAUSE = 10
"""Blocks grow where storing is slow, so that it takes no larger share of the time."""


def blocks(
    steps: Iterable[object], workers: Replicas, most: float = float("inf")
) -> Iterator[None]:
    """Take the steps, which are updates of a tuning or draws, and pause after each block of them.

    The first block is one step, so that a file appears at once. No block has more than `most`.
    """
    taken, due = 0, 0.0
    for _ in steps:
        taken += 1
        if workers.agreed(taken >= most or time.monotonic() >= due):
            paused = time.monotonic()
            yield
            now = time.monotonic()
            taken, due = 0, now + max(BLOCK_SECONDS, _WORK_PER_PAUSE * (now - paused))
