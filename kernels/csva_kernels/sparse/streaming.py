"""Arrays that stay on the host, usually memory-mapped, and visit the device page by page."""

import itertools
import mmap
import weakref
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir
from numpy.typing import NDArray

from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement

Page = tuple[NDArray[Any], ...]


def _release(array: Any) -> None:
    """Let go of the pages of a read-only memory map, which the system keeps cached as it can."""
    read_only = not array.flags.writeable
    while isinstance(array, np.ndarray):
        array = array.base
    if read_only and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


def _copied(arrays: Sequence[NDArray[Any]], start: int, length: int) -> Page:
    page = tuple(np.array(array[start : start + length]) for array in arrays)
    for array in arrays:
        _release(array)
    return page


class _Reader:
    """Reads the next page from the disk while the device works on this one."""

    def __init__(self, arrays: Sequence[NDArray[Any]], starts: list[int], length: int) -> None:
        self._arrays, self._length = arrays, length
        self._following = dict(zip(starts, starts[1:] + starts[:1], strict=True))
        self._thread = ThreadPoolExecutor(1, "csva-pages")
        self._ahead: dict[int, Future[Page]] = {}

    def _fetch(self, start: int) -> Future[Page]:
        return self._thread.submit(_copied, self._arrays, start, self._length)

    def page(self, start: int) -> Page:
        fetched, following = self._ahead.get(start) or self._fetch(start), self._following[start]
        self._ahead = {following: self._fetch(following)}
        return fetched.result()


_readers: dict[int, _Reader] = {}
_tickets = itertools.count()


def _page_of(ticket: Any, start: Any, **_: Any) -> Page:
    return _readers[int(ticket)].page(int(start))


def _call_host(context: Any, *operands: Any, **_: Any) -> Any:
    avals = (context.avals_in, context.avals_out)
    return mlir.emit_python_callback(
        context, _page_of, None, operands, *avals, has_side_effect=False, returns_token=False
    )[0]


# `jax.pure_callback` would need a CPU device, which JAX_PLATFORMS=cuda takes away.
_read_page = Primitive("read_page")
_read_page.multiple_results = True
_read_page.def_impl(_page_of)
_read_page.def_abstract_eval(lambda *_, shapes: shapes)
mlir.register_lowering(_read_page, _call_host, cacheable=False)


class Stream(Module):
    """The compiled code names the arrays by a ticket, so it serves every stream of this shape and
    keeps none of them alive."""

    ticket: Array
    shapes: tuple[ShapedArray, ...] = static()

    @classmethod
    def of(
        cls, arrays: Sequence[NDArray[Any]], starts: list[int], length: int, where: Placement
    ) -> "Stream":
        """A stream whose pages have so many lines, and are read in the order of their starts."""
        number = next(_tickets)
        ticket = where.replicate(np.array(number, np.int32))
        _readers[number] = _Reader(arrays, starts, length)
        weakref.finalize(ticket, _readers.pop, number)
        return cls(ticket, tuple(ShapedArray((length, *a.shape[1:]), a.dtype) for a in arrays))

    def page(self, start: Array) -> Sequence[Array]:
        """Each array's lines from this start on."""
        return _read_page.bind(self.ticket, start, shapes=self.shapes)
