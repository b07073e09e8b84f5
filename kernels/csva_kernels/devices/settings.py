"""The settings of JAX and NumPy under which the kernels run, whatever the caller's own are."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import local
from typing import Any

import jax
import jax.core
import numpy as np

_TRACING: tuple[tuple[Any, object], ...] = (
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    # A GPU would otherwise multiply float32 matrices with a shortened mantissa.
    (jax.default_matmul_precision, "highest"),
)
_SETTINGS: tuple[tuple[Any, object], ...] = (
    *_TRACING,
    (jax.transfer_guard, "allow"),
    (jax.disable_jit, False),
    (jax.no_tracing, False),
    (jax.check_tracer_leaks, False),
    # A trial step may overflow, and is then rejected.
    (jax.debug_nans, False),
    (jax.debug_infs, False),
    # A seed gives the same numbers to everyone.
    (jax.default_prng_impl, "threefry2x32"),
    (jax.threefry_partitionable, True),
    (jax.legacy_prng_key, "allow"),
    (jax.debug_key_reuse, False),
)
_worker = local()


def kernel_settings(x64: bool) -> ExitStack:
    """A context that puts the kernels' settings in force in this thread."""
    with ExitStack() as stack:
        # Called under jit, grad or vmap, the work is a constant and is done at once.
        stack.enter_context(jax.core.eval_context())
        if not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(None))
        stack.enter_context(jax.enable_x64(x64))
        for setting, value in _SETTINGS:
            stack.enter_context(setting(value))
        stack.enter_context(np.errstate(all="warn", under="ignore"))
        return stack.pop_all()


def tracing_settings() -> ExitStack:
    """A context with only the settings that shape a program, for code that the caller traces."""
    with ExitStack() as stack:
        for setting, value in _TRACING:
            stack.enter_context(setting(value))
        return stack.pop_all()


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """A pool whose threads have this thread's settings, which a plain pool's would lack."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def begin() -> None:
        _worker.settings = kernel_settings(x64)  # They end with the thread.
        _worker.settings.enter_context(jax.default_device(device))

    return ThreadPoolExecutor(workers, initializer=begin)
