"""`equinox.filter_jit`, with the compiler's effort matched to the size of the work."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import equinox as eqx
import jax

Out = TypeVar("Out")

_SMALL = 300_000
"""Below so many array entries, optimising takes a CPU longer than a whole scan runs."""
_HASTY = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def jit(function: Callable[..., Out]) -> Callable[..., Out]:
    thorough = eqx.filter_jit(function)
    hasty = eqx.filter_jit(function, compiler_options=_HASTY)  # type: ignore[call-overload]

    @wraps(function)
    def call(*arguments: Any) -> Out:
        size = sum(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))
        return (hasty if size < _SMALL and jax.default_backend() == "cpu" else thorough)(*arguments)

    return call
