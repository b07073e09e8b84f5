"""How the symbolic compiler's inner loops become machine code, and run on every core.

Compiled functions allocate nothing: callers hand them their buffers. That lets numba drop
reference counting, which would otherwise cost more than the work on a short word. Shifting
a byte makes it unsigned, and numba mixes that with signed integers in floats: divide instead.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event

from csva import budget
from csva.loops.shortcuts import CalleeCompiler, PromptCache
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

_njit = cast(Any, numba.njit)  # Its stubs lack the options that are used here.
_functions: set[Callable[..., Any]] = set()


def _machine_code_folder() -> Path:
    # numba does not notice a change in a callee's file, so the folder is named after them all.
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("csva-numba")
    return Path(base) / machine_code_version()


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    dispatcher = _dispatcher(function, nogil=True)
    config = cast(Any, numba.config)
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(_machine_code_folder())
    try:
        dispatcher._cache = PromptCache(function)
    except RuntimeError:
        pass  # Nowhere to write: compile in every process.
    finally:
        config.CACHE_DIR = theirs
    return cast(F, dispatcher)


def internal(function: F) -> F:
    """Compile a function that only compiled code calls. It is cached inside its callers."""
    return _internal(function, forceinline=False)


def inlined(function: F) -> F:
    """Like `internal`, for a function so short or so hot that a call would cost too much."""
    return _internal(function, forceinline=True)


def _internal(function: F, forceinline: bool) -> F:
    options = {"no_cpython_wrapper": True, "forceinline": forceinline}
    return cast(F, _dispatcher(function, pipeline_class=CalleeCompiler, **options))


def _dispatcher(function: F, **options: Any) -> Any:
    _functions.add(function)
    return _njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def is_first_use() -> bool:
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
