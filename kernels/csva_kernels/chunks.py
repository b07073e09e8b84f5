"""The large kernel: a sparse matrix, its rows cut into chunks of equal width, times a vector.

    out[rows[k]] += Σ_j weights[class of term (k, j)] × x[column of term (k, j)]

A term is one uint32: its column in the low `column_bits` bits and its class above them. If both
do not fit, the classes have an array of their own. Class 0 pads, and has the coefficient 0.
x is the state followed by its monomials. Chunks are taken a page at a time, so the working memory
does not grow with the matrix.
"""

import itertools
import mmap
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from csva_kernels.modules import Module, static
from csva_kernels.placement import ROWS, Placement, padded
from csva_kernels.polynomials import gather, products, scatter_add

PAGE = 1 << 19
"""Cores meet three times a page. A streamed one is copied, and is a quarter as long."""
SEGMENT = 1 << 27
"""The most chunks in one array on one device. Without 64-bit types JAX counts to 2³¹ only."""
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


def _sums(page: Chunks, x: Array, weights: Array, column_bits: int) -> Array:
    total = jnp.zeros(len(page.rows), x.dtype)
    # Unrolled, the sum fuses with the gathers into one pass over the terms.
    for j in range(page.terms.shape[1]):
        term = page.terms[:, j]
        if page.classes is None:
            columns, classes = term & ((1 << column_bits) - 1), term >> column_bits
        else:
            columns, classes = term, page.classes[:, j]
        total += _masked_gather(weights, classes) * _masked_gather(x, columns)
    return total


def _add_resident(out: Array, chunks: Chunks, x: Array, weights: Array, column_bits: int) -> Array:
    # Of a lone page XLA would unpack the indices once for all stages of a step, and read those.
    count = len(chunks.rows)
    pages = max(-(-count // PAGE), 2)
    length = -(-count // pages)

    def add_page(index: Array, out: Array) -> Array:
        start = jnp.minimum(index * length, count - length)
        page = jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, start, length), chunks)
        new = jnp.arange(length, dtype=start.dtype) >= index * length - start  # The last overlaps.
        sums = jnp.where(new, _sums(page, x, weights, column_bits), 0)
        return scatter_add(out, page.rows, sums, sorted=True)

    return jax.lax.fori_loop(0, pages, add_page, out)


def _add_segments(
    out: Array, segments: tuple[Chunks, ...], x: Array, weights: Array, column_bits: int
) -> Array:
    for chunks in segments:
        out = _add_resident(out, chunks, x, weights, column_bits)
    return out


def _fills(host: Chunks) -> Chunks:
    """What pads each array: terms that add nothing, to the last row."""
    return Chunks(0, 0, int(host.rows[-1]))


_streamed: dict[int, Chunks] = {}
_tickets = itertools.count()


def _page_of(ticket: Any, index: Any, *, shapes: tuple[ShapedArray, ...]) -> list[NDArray[Any]]:
    host, length = _streamed[int(ticket)], shapes[0].shape[0]
    rows = slice(int(index) * length, (int(index) + 1) * length)
    page = [
        np.array(padded(array[rows], length, fill))
        for array, fill in zip(host, _fills(host), strict=True)
        if array is not None
    ]
    for array in host:
        _release(array)
    return page


def _call_host(context: Any, *operands: Any, shapes: tuple[ShapedArray, ...]) -> Any:
    def read(ticket: Any, index: Any) -> tuple[NDArray[Any], ...]:
        return tuple(_page_of(ticket, index, shapes=shapes))

    avals = (context.avals_in, context.avals_out)
    return mlir.emit_python_callback(
        context, read, None, operands, *avals, has_side_effect=False, returns_token=False
    )[0]


# `jax.pure_callback` would need a CPU device, which JAX_PLATFORMS=cuda takes away.
_read_page = Primitive("read_page")
_read_page.multiple_results = True
_read_page.def_impl(_page_of)
_read_page.def_abstract_eval(lambda *_, shapes: shapes)
mlir.register_lowering(_read_page, _call_host, cacheable=False)


class Stream(Module):
    """Chunks that stay on the host, usually memory-mapped, and visit the device page by page.

    The compiled code names them by a ticket, so it serves every stream of this shape and keeps
    none of them alive.
    """

    ticket: Array
    pages: int = static()
    shapes: tuple[ShapedArray, ...] = static()

    @classmethod
    def of(cls, host: Chunks, where: Placement) -> "Stream":
        number, length = next(_tickets), min(PAGE // 4, len(host.rows))
        ticket, _streamed[number] = where.replicate(np.array(number, np.int32)), host
        weakref.finalize(ticket, _streamed.pop, number)
        shapes = (ShapedArray((length, *a.shape[1:]), a.dtype) for a in host if a is not None)
        return cls(ticket, -(-len(host.rows) // length), tuple(shapes))

    def add(self, out: Array, x: Array, weights: Array, column_bits: int) -> Array:
        def add_page(index: Array, out: Array) -> Array:
            terms, *classes, rows = _read_page.bind(self.ticket, index, shapes=self.shapes)
            page = Chunks(terms, classes[0] if classes else None, rows)
            return scatter_add(out, rows, _sums(page, x, weights, column_bits), sorted=True)

        return jax.lax.fori_loop(0, self.pages, add_page, out)


def _release(array: Any) -> None:
    """Let go of the pages of a read-only memory map, which the system keeps cached as it can."""
    read_only = array is not None and not array.flags.writeable
    while isinstance(array, np.ndarray):
        array = array.base
    if read_only and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


class SparseFlow(Module):
    """(state, c) -> Σ_a c[a] × (the polynomials of parameter a)(state)."""

    segments: tuple[Chunks, ...]
    parameters: Array
    """Of each class."""
    coefficients: Array
    monomials: Array
    column_bits: int = static()
    stream: Stream | None
    mesh: Mesh | None = static()

    def __call__(self, state: Array, c: Array) -> Array:
        weights = gather(c, self.parameters) * self.coefficients
        x = jnp.concatenate([state, products(state, self.monomials, state.dtype)])
        # Without the barrier XLA recomputes the monomials and the weights for every term.
        x, weights = jax.lax.optimization_barrier((_to_power_of_two(x), _to_power_of_two(weights)))
        out = jnp.zeros_like(state)
        if self.stream:
            return self.stream.add(out, x, weights, self.column_bits)
        if self.mesh is None:
            return _add_segments(out, self.segments, x, weights, self.column_bits)

        def share(segments: tuple[Chunks, ...], out: Array, x: Array, weights: Array) -> Array:
            return jax.lax.psum(_add_segments(out, segments, x, weights, self.column_bits), ROWS)

        whole = PartitionSpec()
        specs = (PartitionSpec(ROWS), whole, whole, whole)
        sharded = jax.shard_map(
            share, mesh=self.mesh, in_specs=specs, out_specs=whole, check_vma=False
        )
        return sharded(self.segments, out, x, weights)


def _placed(host: Chunks, where: Placement) -> Iterator[Chunks]:
    length, fills = SEGMENT * where.devices, _fills(host)
    for start in range(0, len(host.rows), length):
        yield Chunks(
            *(
                None if array is None else where.split(array[start : start + length], fill)
                for array, fill in zip(host, fills, strict=True)
            )
        )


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
    if int(rows[-1]) + len(monomials) >= 1 << 31:
        raise MemoryError("the state and its monomials have more than 2³¹ entries")
    if stream is None:
        size = sum(array.nbytes for array in host if array is not None)
        stream = where.mesh is None and size > _RESIDENT_SHARE * where.capacity()
    segments = () if stream else tuple(_placed(host, where))
    tables = (parameters, coefficients, monomials)
    owners, factors, powers = (where.replicate(np.ascontiguousarray(table)) for table in tables)
    source = Stream.of(host, where) if stream else None
    return SparseFlow(segments, owners, factors, powers, column_bits, source, where.mesh)
