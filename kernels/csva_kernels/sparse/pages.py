"""The pages in which a sparse matrix's chunks are taken, and how their sums join the rows.

Every array of a set of pages runs over them. The last page overlaps the one before, so that all
have one length, and it skips what that has added.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement, padded
from csva_kernels.sparse.sums import Edges, RunSums, rounds, serial_add, widths_for

Read = Callable[[Array], Sequence[Array]]
"""From a page's first chunk to its part of each array."""
ChunkSums = Callable[[Sequence[Array]], Array]


def page_starts(count: int, longest: int) -> tuple[list[int], int]:
    """The first chunks and the length of the pages that cover so many chunks."""
    # Of a lone page XLA would unpack the indices once for all stages of a step, and read those.
    length = -(-count // max(-(-count // longest), 2))
    return [min(start, count - length) for start in range(0, count, length)], length


def _on_each_device(numbers: Sequence[int], where: Placement) -> Array:
    return where.split(np.tile(np.array(numbers, np.int32), where.devices))


class SerialPages(Module):
    """A CPU's pages, whose last array is each chunk's row."""

    starts: Array
    skipped: Array
    length: int = static()

    @classmethod
    def of(cls, starts: list[int], length: int, where: Placement) -> "SerialPages":
        skipped = [number * length - start for number, start in enumerate(starts)]
        return cls(_on_each_device(starts, where), _on_each_device(skipped, where), length)

    def add(self, out: Array, read: Read, chunk_sums: ChunkSums) -> Array:
        def add_page(out: Array, page: SerialPages) -> tuple[Array, None]:
            *chunks, rows = read(page.starts)
            new = jnp.arange(self.length, dtype=page.skipped.dtype) >= page.skipped
            return serial_add(out, rows, jnp.where(new, chunk_sums(chunks), 0), rising=True), None

        return lax.scan(add_page, out, self)[0]


class ParallelPages(Module):
    """An accelerator's pages, each of which adds to a stretch of rows at once."""

    starts: Array
    first_rows: Array
    row_sums: RunSums
    length: int = static()

    @classmethod
    def of(
        cls, row_edges: Edges, starts: list[int], length: int, where: Placement
    ) -> "ParallelPages":
        """The pages of each device in turn. The edges count from the first one's first chunk."""
        share, rows = starts[-1] + length, len(row_edges) - 1
        begins = (share * np.arange(where.devices)[:, None] + starts).ravel()
        ends = begins + length
        unread = np.append(0, ends[:-1])
        first_rows = np.searchsorted(row_edges, unread, "right") - 1
        stretch = int(np.clip((np.searchsorted(row_edges, ends) - first_rows).max(), 1, rows))
        first_rows = np.minimum(first_rows, rows - stretch)
        widths = widths_for(min(int(np.diff(row_edges).max()), length))
        by_page = [
            rounds(np.clip(row_edges[first : first + stretch + 1], low, end) - begin, widths)
            for first, low, begin, end in zip(first_rows, unread, begins, ends, strict=True)
        ]

        def stacked(tables: Sequence[Edges]) -> Array:
            longest = max(2, *map(len, tables))
            return where.split(np.array([padded(table, longest, table[-1]) for table in tables]))

        return cls(
            _on_each_device(starts, where),
            where.split(first_rows.astype(np.int32)),
            RunSums(tuple(map(stacked, zip(*by_page, strict=True))), widths),
            length,
        )

    def add(self, out: Array, read: Read, chunk_sums: ChunkSums) -> Array:
        def add_page(out: Array, page: ParallelPages) -> tuple[Array, None]:
            rows = page.row_sums(chunk_sums(read(page.starts)))
            rows += lax.dynamic_slice_in_dim(out, page.first_rows, len(rows))
            return lax.dynamic_update_slice_in_dim(out, rows, page.first_rows, 0), None

        return lax.scan(add_page, out, self)[0]
