"""The one way from a device to the host."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

_tallies: list[list[int]] = []


def download(tree: Any) -> Any:
    """The same tree of NumPy arrays. Every process must ask for an array that spans several."""

    def whole(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or leaf.is_fully_addressable or leaf.is_fully_replicated:
            return leaf
        from jax.experimental import multihost_utils

        return multihost_utils.process_allgather(leaf, tiled=True)

    size = sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
    for tally in _tallies:
        tally.append(size)
    with jax.transfer_guard_device_to_host("allow"):
        return jax.tree.map(np.asarray, jax.device_get(jax.tree.map(whole, tree)))


@contextmanager
def counting_downloads() -> Iterator[list[int]]:
    """A list that gains the bytes of each download, from any thread."""
    tally: list[int] = []
    _tallies.append(tally)
    try:
        yield tally
    finally:
        _tallies[:] = [other for other in _tallies if other is not tally]
