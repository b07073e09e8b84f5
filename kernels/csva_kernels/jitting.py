"""`equinox.filter_jit`, with the compiler's effort matched to the size of the work."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import equinox as eqx
import jax

Out = TypeVar("Out")

_SMALL = 300_000
"""Below so many array entries, optimising takes a CPU longer than a whole scan runs."""
_QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_QUICK_TO_RUN = {"xla_backend_optimization_level": 2}
"""Level 3 makes the gathers of a large flow a quarter slower."""


@cache
def _is_known(name: str, value: int) -> bool:
    """XLA's options are private, and come and go between its versions. They only save time."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except RuntimeError:
        return False
    return True


def jit(function: Callable[..., Out]) -> Callable[..., Out]:
    default = eqx.filter_jit(function)

    @cache  # Not made at import, which must not start JAX.
    def on_cpu(small: bool) -> Callable[..., Out]:
        wanted = _QUICK_TO_COMPILE if small else _QUICK_TO_RUN
        options = {name: value for name, value in wanted.items() if _is_known(name, value)}
        return eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]

    @wraps(function)
    def call(*arguments: Any) -> Out:
        if jax.default_backend() != "cpu":
            return default(*arguments)
        size = sum(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))
        return on_cpu(size < _SMALL)(*arguments)

    return call
