"""What a kernel asks of a device, counted from its program without running it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.extend


class Shape(NamedTuple):
    sequential: int
    """Batched products that follow one another."""
    flops: int
    """In those, all together."""
    branches: int
    """Conditionals, and loops of unknown length. The work inside them is counted once."""
    shortened: int
    """Products that leave a GPU free to shorten float32's mantissa."""


def _equations(jaxpr: Any, repeats: int = 1) -> Iterator[tuple[Any, int]]:
    for equation in jaxpr.eqns:
        yield equation, repeats
        times = equation.params["length"] if equation.primitive.name == "scan" else 1
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from _equations(inner, repeats * times)


def shape_of(program: Callable[..., Any], arguments: Sequence[Any]) -> Shape:
    sequential = flops = branches = shortened = 0
    for equation, repeats in _equations(jax.make_jaxpr(program)(*arguments).jaxpr):
        branches += equation.primitive.name in ("cond", "while")
        if equation.primitive.name == "dot_general":
            left, out = equation.invars[0].aval, equation.outvars[0].aval
            summed = math.prod(left.shape[k] for k in equation.params["dimension_numbers"][0][0])
            sequential, flops = sequential + repeats, flops + 2 * repeats * summed * out.size
            is_full = "HIGHEST" in str(equation.params["precision"])
            shortened += left.dtype.name in ("float32", "complex64") and not is_full
    return Shape(sequential, flops, branches, shortened)
