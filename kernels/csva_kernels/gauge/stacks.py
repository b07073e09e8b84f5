"""The smallest kernels, by which a measurement arranges what the larger ones give it."""

import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import group
from csva_kernels.tape.launches import kernel


@kernel(fixed=1)
def cast(dtype: str, array: Array) -> Array:
    return array.astype(dtype)


@kernel(fixed=1)
def zeros(count: int, like: Array) -> Array:
    """A stack of so many arrays of zeros, each shaped like this one."""
    return jnp.zeros((count, *like.shape), like.dtype)


@kernel(fixed=2)
def part(start: int, stop: int, stack: Array) -> Array:
    return stack[start:stop]


@kernel(fixed=0)
def _concatenated(stacks: list[Array]) -> Array:
    return jnp.concatenate(stacks)


def joined(stacks: list[Array]) -> Array:
    return _concatenated(stacks) if stacks[1:] else stacks[0]


@kernel(fixed=0)
def added(first: Array, second: Array) -> Array:
    return first + second


@kernel(fixed=0)
def where(condition: Array, first: Array, second: Array) -> Array:
    return jnp.where(condition, first, second)


@kernel(fixed=0)
def squares(stack: Array) -> Array:
    """The squared norm of each item, in float64."""
    return jnp.sum(stack.astype(jnp.float64) ** 2, tuple(range(1, stack.ndim)))


overlaps = kernel(fixed=0)(group.overlaps)
