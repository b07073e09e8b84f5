"""The large kernel with its transpose, for reverse derivatives.

JAX would transpose each gather into a scatter, which takes a CPU 25 times as long as the flow, and
is atomic on a GPU. The terms sorted by column and parameter need only the same kernel once more.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jax import Array
from numpy.typing import NDArray

from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement
from csva_kernels.sparse.chunks import SparseFlow, sparse_flow
from csva_kernels.sparse.linear import linear

_SORTING_BYTES = 36
"""For each term, while they are sorted."""


class ReversibleFlow(Module):
    """A `SparseFlow` whose gradient costs about as much as its value."""

    flow: SparseFlow
    transposed: SparseFlow
    """From a weight for each row, to a sum for each column and parameter."""
    size: int = static()
    """Of the state."""

    def __call__(self, state: Array, c: Array) -> Array:
        return _product(self, self.flow.with_monomials(state), c)


@jax.custom_jvp
def _product(matrix: ReversibleFlow, x: Array, c: Array) -> Array:
    return matrix.flow.product(x, c, matrix.size)


def _pushed_forward(fixed: Any, tangents: tuple[Array, Array]) -> Array:
    (matrix, x, c), (dx, dc) = fixed, tangents
    return _product(matrix, dx, c) + _product(matrix, x, dc)


def _pulled_back(fixed: Any, cotangent: Array) -> tuple[Array, Array]:
    matrix, x, c = fixed
    sums = matrix.transposed.product(cotangent, jnp.ones_like(c), len(x) * len(c))
    sums = sums.reshape(len(x), len(c))
    return jnp.matmul(sums, c, precision="highest"), jnp.matmul(x, sums, precision="highest")


@_product.defjvp
def _product_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    out = _product(*primals)
    return out, linear(_pushed_forward, _pulled_back, primals, tuple(tangents[1:]), out)


def transposed_flow(
    terms: NDArray[np.uint32],
    classes: NDArray[Any] | None,
    rows: NDArray[np.int32],
    parameters: NDArray[np.int32],
    coefficients: NDArray[np.floating],
    column_bits: int,
    count: int,
    where: Placement,
) -> SparseFlow:
    """Place the matrix of `sparse_flow` with a row for each column and each of `count` parameters.

    Its columns are the old rows, and its classes stay.
    """
    if _SORTING_BYTES * terms.size > psutil.virtual_memory().available:
        raise MemoryError(f"sorting the terms needs {_SORTING_BYTES * terms.size / 1e9:.0f} GB")
    width = terms.shape[1]
    if classes is None:
        columns, kinds = terms & np.uint32((1 << column_bits) - 1), terms >> column_bits
        arrays = [terms - columns + rows[:, None].astype(np.uint32)]
    else:
        columns, kinds = terms, classes
        arrays = [np.broadcast_to(rows[:, None].astype(np.uint32), terms.shape), classes]
    if (int(columns.max()) + 1) * count >= 1 << 31:
        raise MemoryError("the transposed terms have more than 2³¹ rows")
    real = kinds > 0
    targets = columns[real].astype(np.int32) * np.int32(count) + parameters[kinds[real]]
    del columns, kinds
    lengths = np.bincount(targets)
    order = np.argsort(targets, kind="stable")
    chunk_counts = -(-lengths // width)
    # Each term moves on by the padding of all the rows before its own.
    padding = width * chunk_counts - lengths
    places = np.repeat(np.cumsum(padding) - padding, lengths)
    places += np.arange(len(places))

    def chunked(array: NDArray[Any]) -> NDArray[Any]:
        chunks = np.zeros((chunk_counts.sum(), width), array.dtype)
        chunks.reshape(-1)[places] = array[real][order]
        return chunks

    return sparse_flow(
        chunked(arrays[0]),
        None if classes is None else chunked(arrays[1]),
        np.repeat(np.arange(len(lengths), dtype=np.int32), chunk_counts),
        parameters,
        coefficients,
        np.zeros((0, 1), np.int32),
        column_bits,
        where,
    )
