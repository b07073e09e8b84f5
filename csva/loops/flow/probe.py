"""The few entries of a state that a point reports or judges, without downloading the rest."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from csva.loops.flow.landscape import Reals, fetch
from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement, padded
from csva_kernels.sparse.polynomials import gather

_FEWEST = 1 << 10
"""Columns are padded to a power of two from here, so that another word seldom needs a program."""


class Reading(NamedTuple):
    values: Reals
    """As long as the state, with NaN wherever it was not read."""
    largest_loop: int
    """The column of the loop of the largest size, which is among those read."""


class Columns(Module):
    """state -> its entries at these columns, and the column and the value of its largest loop."""

    columns: Array
    loops: int = static()

    def __call__(self, state: Array) -> tuple[Array, Array, Array]:
        largest = jnp.argmax(jnp.abs(state[: self.loops]))
        return gather(state, self.columns), largest, state[largest]


class Probe:
    def __init__(self, columns: Iterable[ArrayLike], loops: int, where: Placement) -> None:
        """The state begins with so many loops."""
        wanted = np.unique(np.concatenate([[0], *map(np.ravel, columns)]).astype(np.int32))
        self._columns = padded(wanted, max(1 << (len(wanted) - 1).bit_length(), _FEWEST), 0)
        self.placed = Columns(where.replicate(self._columns), loops)

    def __call__(self, state: Array) -> Reading:
        return self.reading(fetch(self.placed, state), len(state))

    def reading(self, fetched: tuple[Any, Any, Any], size: int) -> Reading:
        """The reading of a state of this size, from what `placed` has given for it."""
        entries, largest, value = fetched
        values = np.full(size, np.nan, entries.dtype)
        values[self._columns], values[largest] = entries, value
        return Reading(values, int(largest))
