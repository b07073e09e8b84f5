"""Sums of many terms into fewer slots, in an order that never changes.

A CPU adds them one after another. A GPU's scatter-add is atomic: its order, and so its rounding,
differs from run to run, and the terms of one slot wait for each other. There the terms of a slot
form a run, which a few rounds of sums of a fixed width add up. On a CPU those would make a flow a
fifth slower.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from csva_kernels.devices.modules import Module, static

_WIDTH = 16
Edges = NDArray[np.integer]
"""Rising. Run k is the entries from edges[k] to before edges[k + 1]."""


def serial_add(total: Array, slots: Array, values: Array, rising: bool = False) -> Array:
    """`total` with each value added to its slot. This is for a CPU only."""
    return total.at[slots].add(
        values, indices_are_sorted=rising, mode="promise_in_bounds", wrap_negative_indices=False
    )


class SerialSums(Module):
    """values -> the sum in each slot."""

    slots: Array
    count: int = static()

    def __call__(self, values: Array) -> Array:
        return serial_add(jnp.zeros(self.count, values.dtype), self.slots, values)


class RunSums(Module):
    """values -> the sum of each run. A round adds up pieces of the runs, and the next those."""

    edges: tuple[Array, ...]
    """Of each round's pieces."""
    widths: tuple[int, ...] = static()
    """Of each round's longest piece."""

    def __call__(self, values: Array) -> Array:
        for edges, width in zip(self.edges, self.widths, strict=True):
            # Without the barrier XLA would compute a value anew for each sum that may read it.
            values = lax.optimization_barrier(values)
            places = edges[:-1, None] + jnp.arange(width, dtype=edges.dtype)
            entries = values.at[places].get(mode="clip", wrap_negative_indices=False)
            values = jnp.where(places < edges[1:, None], entries, 0).sum(axis=1)
        return values


def widths_for(longest: int) -> tuple[int, ...]:
    """The widths of the rounds that add up runs of at most this length."""
    if longest <= _WIDTH:
        return (max(longest, 1),)
    return _WIDTH, *widths_for(-(-longest // _WIDTH))


def rounds(edges: Edges, widths: Sequence[int]) -> list[NDArray[np.int32]]:
    """The edges of each round's pieces, for runs with these edges."""
    if len(widths) == 1:
        return [edges.astype(np.int32)]
    counts = -(-np.diff(edges) // widths[0])
    firsts = np.append(0, np.cumsum(counts))
    starts = np.repeat(edges[:-1] - widths[0] * firsts[:-1], counts)
    starts += widths[0] * np.arange(len(starts))
    return [np.append(starts, edges[-1]).astype(np.int32), *rounds(firsts, widths[1:])]
