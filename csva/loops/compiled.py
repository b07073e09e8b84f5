"""How the symbolic compiler's inner loops become machine code, and run on every core.

Compiled functions allocate nothing: callers hand them their buffers. That lets numba drop
reference counting, which would otherwise cost more than the work on a short word. Shifting
a byte makes it unsigned, and numba mixes that with signed integers in floats: divide instead.

numba optimises and assembles each function together with all that it calls. So the time of a first
use grows with the number of functions above a large one, which `merged` and `Linked` keep small.
"""

import gc
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
import platformdirs
from numba.core import event

from csva import budget
from csva.loops.versions import machine_code_version
from csva.progress import progress

F = TypeVar("F", bound=Callable[..., Any])
Job = TypeVar("Job")
Done = TypeVar("Done")

# Casts for compiled code. Bare literals would each get a specialisation of the callee, and
# an unsigned index spares the check for a negative one.
integer = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
boolean = cast(Callable[[Any], bool], np.bool_)

_njit, _cfunc = cast(Any, numba.njit), cast(Any, numba.cfunc)  # The stubs lack some options.
_functions: set[Callable[..., Any]] = set()


def _machine_code_folder() -> Path:
    # numba does not notice a change in a callee's file, so the folder is named after them all.
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("csva-numba")
    return Path(base) / machine_code_version()


def _cached(compile_with: Callable[..., Any]) -> Any:
    """Have numba cache this function in csva's folder, and all others as before."""
    config = cast(Any, numba.config)
    usual_folder, config.CACHE_DIR = config.CACHE_DIR, str(_machine_code_folder())
    try:
        return compile_with(cache=True)
    except RuntimeError:  # Nowhere to write: compile in every process.
        return compile_with(cache=False)
    finally:
        config.CACHE_DIR = usual_folder


def compiled(function: F) -> F:
    """Compile a function that Python calls, and keep its machine code on disk."""
    return cast(F, _cached(partial(_dispatcher, function, nogil=True)))


class Linked:
    """A large function with many callers, compiled once and called by its symbol, as in C.

    Compiled code calls `symbol`. Python must have called `load` before any such code is loaded.
    """

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function, self._signature = function, signature
        self._name = f"csva{function.__name__}"
        self._machine_code: Any = None
        self._lock = threading.Lock()
        self.symbol: Any = numba.types.ExternalFunction(self._name, signature)

    def load(self) -> None:
        def compile_with(cache: bool) -> Any:
            return _cfunc(self._signature, cache=cache)(self._function)

        with self._lock:
            if self._machine_code is None:
                self._machine_code = _cached(compile_with)
                llvmlite.binding.add_symbol(self._name, self._machine_code.address)


def internal(function: F) -> F:
    """Compile a function that only compiled code calls. It is cached inside its callers."""
    return cast(F, _dispatcher(function, no_cpython_wrapper=True))


def inlined(function: F) -> F:
    """Compile an `internal` function that is so short or hot that a call would cost too much."""
    return cast(F, _dispatcher(function, no_cpython_wrapper=True, forceinline=True))


def merged(function: F) -> F:
    """Compile a function only as a part of its callers, of which it should have one or two."""
    return cast(F, _njit(inline="always")(function))


def _dispatcher(function: F, **options: Any) -> Any:
    _functions.add(function)
    return _njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def is_first_use() -> bool:
    """Whether numba has yet to compile the largest functions on this machine."""
    slowest = ("loops.commute_loops", "orders.within_order")
    return not all(any(_machine_code_folder().rglob(f"{name}*.nbi")) for name in slowest)


@contextmanager
def compiling() -> Iterator[None]:
    """A progress bar over the functions that numba compiles in this block."""
    waiting = set(_functions)

    class Listener(event.Listener):
        def on_start(self, happened: Any) -> None:
            pass

        def on_end(self, happened: Any) -> None:
            waiting.discard(happened.data["dispatcher"].py_func)
            bar.update(len(_functions) - len(waiting) - bar.n)

    with progress("compiling", len(waiting)) as bar:
        with event.install_listener("numba:compile", Listener()):
            yield


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause Python's garbage collector: numba makes millions of objects, and keeps most."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def in_parallel(work: Callable[[Job], Done], jobs: Iterable[Job]) -> Iterator[Done]:
    """`map(work, jobs)` on every core, in order, and never far ahead of the consumer."""
    threads = budget.cores()
    pending: deque[Future[Done]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for job in jobs:
                budget.check_time()
                pending.append(pool.submit(work, job))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@dataclass
class Room:
    """The size of a buffer that compiled code fills. It stays grown for the next use."""

    size: int
    growth: int = 4

    def fit(self, attempt: Callable[[int], Done | None]) -> Done:
        """Try ever larger sizes. `attempt` returns None if it has run out of room."""
        while True:
            size = self.size  # Another thread may grow it meanwhile.
            if (done := attempt(size)) is not None:
                return done
            self.size = self.growth * size


def spans(start: int, stop: int, size: int) -> list[range]:
    """Consecutive ranges of at most `size` that cover start to stop."""
    return [range(first, min(first + size, stop)) for first in range(start, stop, size)]
