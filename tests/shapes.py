"""What a kernel asks of a device, counted from its program without running it."""

from typing import NamedTuple

import jax
import jax.extend


class Shape(NamedTuple):
    products: int
    branches: int
    """Conditionals, and loops of unknown length, at which a GPU would wait for the host."""
    shortened: int
    """Products that leave a GPU free to shorten float32's mantissa."""


def _equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def shape_of(program, arguments):
    products = branches = shortened = 0
    for equation in _equations(jax.make_jaxpr(program)(*arguments).jaxpr):
        branches += equation.primitive.name in ("cond", "while")
        if equation.primitive.name == "dot_general":
            products += 1
            is_single = equation.invars[0].aval.dtype.name in ("float32", "complex64")
            shortened += is_single and "HIGHEST" not in str(equation.params["precision"])
    return Shape(products, branches, shortened)
