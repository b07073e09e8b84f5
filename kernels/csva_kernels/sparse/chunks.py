"""The large kernel: a sparse matrix, its rows cut into chunks of equal width, times a vector.

    out[rows[k]] += Σ_j weights[class of term (k, j)] × x[column of term (k, j)]

A term is one uint32: its column in the low `column_bits` bits and its class above them. If both
do not fit, the classes have an array of their own. Class 0 pads, and has the coefficient 0.
x is the state followed by its monomials. Chunks are taken a page at a time, so the working memory
does not grow with the matrix.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import ROWS, Placement
from csva_kernels.sparse.pages import ParallelPages, SerialPages, page_starts
from csva_kernels.sparse.polynomials import gather, products
from csva_kernels.sparse.streaming import Stream
from csva_kernels.sparse.sums import Edges

PAGE = 1 << 19
"""Chunks in a CPU's page, whose sums stay in its cache."""
LARGE_PAGE = 1 << 21
"""And in an accelerator's, where each page costs launches or a call to the host: 64 MB."""
SEGMENT = 1 << 27
"""The most chunks in one array on one device. Without 64-bit types JAX counts to 2³¹ only."""
_WORKING_STATES = 32
"""A solve holds about so many vectors of the state's size."""

Chunks = Sequence[Array]
"""The terms [chunk, j], and then their classes if those have an array of their own."""


def _to_power_of_two(table: Array) -> Array:
    return jnp.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)))


def _masked_gather(table: Array, indices: Array) -> Array:
    """The mask proves the indices in range, so XLA drops its clamps: a quarter of the time."""
    return gather(table, indices.astype(jnp.int32) & (len(table) - 1))


def _chunk_sums(chunks: Chunks, x: Array, weights: Array, column_bits: int) -> Array:
    terms, *separate_classes = chunks
    total = jnp.zeros(len(terms), x.dtype)
    # Unrolled, the sum fuses with the gathers into one pass over the terms.
    for j in range(terms.shape[1]):
        term = terms[:, j]
        if separate_classes:
            columns, classes = term, separate_classes[0][:, j]
        else:
            columns, classes = term & ((1 << column_bits) - 1), term >> column_bits
        total += _masked_gather(weights, classes) * _masked_gather(x, columns)
    return total


class Segment(Module):
    """Chunks that stay on the devices, or a stream of them from the host."""

    source: tuple[Array, ...] | Stream
    pages: SerialPages | ParallelPages

    def page(self, start: Array) -> Sequence[Array]:
        if isinstance(self.source, Stream):
            return self.source.page(start)
        return [lax.dynamic_slice_in_dim(a, start, self.pages.length) for a in self.source]


class SparseFlow(Module):
    """(state, c) -> Σ_a c[a] × (the polynomials of parameter a)(state)."""

    segments: tuple[Segment, ...]
    parameters: Array
    """Of each class."""
    coefficients: Array
    monomials: Array
    column_bits: int = static()
    mesh: Mesh | None = static()

    def __call__(self, state: Array, c: Array) -> Array:
        return self.product(self.with_monomials(state), c, len(state))

    def with_monomials(self, state: Array) -> Array:
        return jnp.concatenate([state, products(state, self.monomials, state.dtype)])

    def product(self, x: Array, c: Array, size: int) -> Array:
        """The matrix, of so many rows and weighted by c, times x."""
        weights = gather(c, self.parameters) * self.coefficients
        # Without the barrier XLA recomputes the monomials and the weights for every term.
        x, weights = lax.optimization_barrier((_to_power_of_two(x), _to_power_of_two(weights)))

        def rows(segments: tuple[Segment, ...], x: Array, weights: Array) -> Array:
            out = jnp.zeros(size, x.dtype)
            chunk_sums = partial(_chunk_sums, x=x, weights=weights, column_bits=self.column_bits)
            for segment in segments:
                out = segment.pages.add(out, segment.page, chunk_sums)
            return out

        if self.mesh is None:
            return rows(self.segments, x, weights)
        whole = PartitionSpec()
        sharded = jax.shard_map(
            lambda *share: lax.psum(rows(*share), ROWS),
            mesh=self.mesh,
            in_specs=(PartitionSpec(ROWS), whole, whole),
            out_specs=whole,
            check_vma=False,
        )
        return sharded(self.segments, x, weights)


def _row_edges(chunks: Sequence[NDArray[Any]], rows: NDArray[np.int32]) -> Edges:
    """The edges of each row's chunks, without the zeros that pad the last row."""
    edges = np.searchsorted(rows, np.arange(int(rows[-1]) + 2, dtype=rows.dtype))
    edges[-1] = edges[-2] + np.nonzero(chunks[-1][edges[-2] :])[0].max(initial=-1) + 1
    return edges


def _segments(
    chunks: list[NDArray[Any]], rows: NDArray[np.int32], where: Placement, stream: bool
) -> Iterator[Segment]:
    step, fills = SEGMENT * where.devices, [0] * len(chunks)
    if where.is_cpu:
        chunks, fills = [*chunks, rows], [*fills, int(rows[-1])]
    else:
        row_edges = _row_edges(chunks, rows)
    for first in range(0, len(rows), step):
        arrays = [array[first : first + step] for array in chunks]
        share = -(-len(arrays[0]) // where.devices)
        pages: SerialPages | ParallelPages
        if where.is_cpu:
            starts, length = page_starts(share, PAGE)
            pages = SerialPages.of(starts, length, where)
        else:
            starts, length = page_starts(share, LARGE_PAGE)
            pages = ParallelPages.of(row_edges - first, starts, length, where)
        if stream:
            yield Segment(Stream.of(arrays, starts, length, where), pages)
        else:
            yield Segment(tuple(map(where.split, arrays, fills)), pages)


def sparse_flow(
    terms: NDArray[np.uint32],
    classes: NDArray[Any] | None,
    rows: NDArray[np.int32],
    parameters: NDArray[np.int32],
    coefficients: NDArray[np.floating],
    monomials: NDArray[np.int32],
    column_bits: int,
    where: Placement,
    stream: bool | None = None,
) -> SparseFlow:
    """Place a matrix. Unless `stream` says, it is streamed if one device has no room for it."""
    chunks, size = [terms] if classes is None else [terms, classes], int(rows[-1]) + 1
    if size + len(monomials) > 1 << 31:
        raise MemoryError("the state and its monomials have more than 2³¹ entries")
    if stream is None:
        # x is padded, and a step holds it before and after that.
        working = (_WORKING_STATES * size + 3 * len(monomials)) * coefficients.itemsize
        tables = monomials.nbytes + rows.nbytes // (1 if where.is_cpu else 4)
        needed = sum(array.nbytes for array in chunks) + tables + working
        stream = where.mesh is None and needed > where.room()
    return SparseFlow(
        tuple(_segments(chunks, rows, where, stream)),
        where.replicate(np.ascontiguousarray(parameters)),
        where.replicate(coefficients),
        where.replicate(np.ascontiguousarray(monomials)),
        column_bits,
        where.mesh,
    )
