"""The large kernel: a sparse matrix, its rows cut into chunks of equal width, times a vector.

    out[rows[k]] += Σ_j weights[class of term (k, j)] × x[column of term (k, j)]

A term is one uint32: its column in the low `column_bits` bits and its class above them. If both
do not fit, the classes have an array of their own. Class 0 pads, and has the coefficient 0.
x is the state followed by its monomials. Chunks are taken a page at a time, so the working memory
does not grow with the matrix.
"""

import mmap
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from csva_kernels.placement import ROWS, Placement, padded
from csva_kernels.polynomials import gather, products, scatter_add

PAGE = 1 << 17
_RESIDENT_SHARE = 0.6


class Chunks(NamedTuple):
    terms: Any
    classes: Any
    rows: Any


def _to_power_of_two(table: Array) -> Array:
    return jnp.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)))


def _masked_gather(table: Array, indices: Array) -> Array:
    """The mask proves the indices in range, so XLA drops its clamps: a quarter of the time."""
    return gather(table, indices.astype(jnp.int32) & (len(table) - 1))


def _add_page(out: Array, page: Chunks, x: Array, weights: Array, column_bits: int) -> Array:
    total = jnp.zeros(len(page.rows), x.dtype)
    # Unrolled, the sum fuses with the gathers into one pass over the terms.
    for j in range(page.terms.shape[1]):
        term = page.terms[:, j]
        if page.classes is None:
            columns, classes = term & ((1 << column_bits) - 1), term >> column_bits
        else:
            columns, classes = term, page.classes[:, j]
        total += _masked_gather(weights, classes) * _masked_gather(x, columns)
    return scatter_add(out, page.rows, total, sorted=True)


def _add_resident(out: Array, chunks: Chunks, x: Array, weights: Array, column_bits: int) -> Array:
    pages, rest = divmod(len(chunks.rows), PAGE)

    def add(start: Any, length: int, out: Array) -> Array:
        page = jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, start, length), chunks)
        return _add_page(out, page, x, weights, column_bits)

    if pages:
        out = jax.lax.fori_loop(0, pages, lambda i, out: add(i * PAGE, PAGE, out), out)
    return add(pages * PAGE, rest, out) if rest else out


@dataclass(frozen=True, eq=False)
class Stream:
    """Chunks that stay on the host, usually memory-mapped, and visit the device page by page."""

    chunks: Chunks

    @property
    def page(self) -> int:
        return min(PAGE, len(self.chunks.rows))

    def read(self, index: Any) -> Chunks:
        rows = slice(int(index) * self.page, (int(index) + 1) * self.page)
        fills = Chunks(0, 0, int(self.chunks.rows[-1]))
        page = Chunks(
            *(
                a if a is None else np.array(padded(a[rows], self.page, f))
                for a, f in zip(self.chunks, fills, strict=True)
            )
        )
        for array in self.chunks:
            _release(array)
        return page

    def add(self, out: Array, x: Array, weights: Array, column_bits: int) -> Array:
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((self.page, *a.shape[1:]), a.dtype), self.chunks
        )

        def add_page(index: Array, out: Array) -> Array:
            return _add_page(
                out, jax.pure_callback(self.read, shapes, index), x, weights, column_bits
            )

        return jax.lax.fori_loop(0, -(-len(self.chunks.rows) // self.page), add_page, out)


def _release(array: Any) -> None:
    """Let go of the pages of a read-only memory map, which the system keeps cached as it can."""
    read_only = array is not None and not array.flags.writeable
    while isinstance(array, np.ndarray):
        array = array.base
    if read_only and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


class SparseFlow(eqx.Module):
    """(state, c) -> Σ_a c[a] × (the polynomials of parameter a)(state)."""

    chunks: Chunks | None
    parameters: Array
    """Of each class."""
    coefficients: Array
    monomials: Array
    column_bits: int = eqx.field(static=True)
    stream: Stream | None = eqx.field(static=True)
    mesh: Mesh | None = eqx.field(static=True)

    def __call__(self, state: Array, c: Array) -> Array:
        weights = gather(c, self.parameters) * self.coefficients
        x = jnp.concatenate([state, products(state, self.monomials, state.dtype)])
        # Without the barrier XLA recomputes the monomials and the weights for every term.
        x, weights = jax.lax.optimization_barrier((_to_power_of_two(x), _to_power_of_two(weights)))
        out = jnp.zeros_like(state)
        if self.stream:
            return self.stream.add(out, x, weights, self.column_bits)
        assert self.chunks is not None
        if self.mesh is None:
            return _add_resident(out, self.chunks, x, weights, self.column_bits)

        def share(chunks: Chunks, out: Array, x: Array, weights: Array) -> Array:
            return jax.lax.psum(_add_resident(out, chunks, x, weights, self.column_bits), ROWS)

        whole = PartitionSpec()
        specs = (PartitionSpec(ROWS), whole, whole, whole)
        sharded = jax.shard_map(
            share, mesh=self.mesh, in_specs=specs, out_specs=whole, check_vma=False
        )
        return sharded(self.chunks, out, x, weights)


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
    """Place a matrix. Unless `stream` says, it is streamed if one device cannot hold it."""
    host = Chunks(terms, classes, rows)
    if stream is None:
        size = sum(array.nbytes for array in host if array is not None)
        stream = where.mesh is None and size > _RESIDENT_SHARE * where.capacity()
    resident = None
    if not stream:
        own_classes = None if classes is None else where.split(classes, 0)
        resident = Chunks(where.split(terms, 0), own_classes, where.split(rows, int(rows[-1])))
    tables = (parameters, coefficients, monomials)
    owners, factors, powers = (where.replicate(np.ascontiguousarray(table)) for table in tables)
    source = Stream(host) if stream else None
    return SparseFlow(resident, owners, factors, powers, column_bits, source, where.mesh)
