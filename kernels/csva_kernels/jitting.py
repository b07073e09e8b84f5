"""`equinox.filter_jit`, with the compiler's effort matched to the size of the work."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import equinox as eqx
import jax

Out = TypeVar("Out")

_SMALL = 300_000
"""Below so many array entries, optimising takes a CPU longer than a whole scan runs."""
_QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_QUICK_TO_RUN = {"xla_backend_optimization_level": 2}
"""Level 3 makes the gathers of a large flow a quarter slower."""


def jit(function: Callable[..., Out]) -> Callable[..., Out]:
    default = eqx.filter_jit(function)
    quick_to_compile, quick_to_run = (
        eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]
        for options in (_QUICK_TO_COMPILE, _QUICK_TO_RUN)
    )

    @wraps(function)
    def call(*arguments: Any) -> Out:
        if jax.default_backend() != "cpu":
            return default(*arguments)
        size = sum(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))
        return (quick_to_compile if size < _SMALL else quick_to_run)(*arguments)

    return call
