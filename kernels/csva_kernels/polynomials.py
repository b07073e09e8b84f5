"""Small sets of sparse polynomials, term by term."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from csva_kernels.modules import Module, static


def gather(values: Array, indices: Array) -> Array:
    """values[indices], for indices known to be in range."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter_add(total: Array, indices: Array, values: Array, sorted: bool = False) -> Array:
    place = total.at[indices]
    return place.add(
        values, indices_are_sorted=sorted, mode="promise_in_bounds", wrap_negative_indices=False
    )


def products(state: Array, factors: Array, dtype: DTypeLike) -> Array:
    """For factors [n, degree], the n products of those entries of the state."""
    columns = [gather(state, factors[:, k]).astype(dtype) for k in range(factors.shape[1])]
    return math.prod(columns[1:], start=columns[0])


class Polynomials(Module):
    """out.flat[targets[k]] += coefficients[k] × Π_j state[factors[k, j]]."""

    targets: Array
    coefficients: Array
    factors: Array
    shape: tuple[int, ...] = static()

    def __call__(self, state: Array) -> Array:
        """Evaluate in the precision of the coefficients."""
        out = jnp.zeros(math.prod(self.shape), self.coefficients.dtype)
        if len(self.targets):
            terms = self.coefficients * products(state, self.factors, out.dtype)
            out = scatter_add(out, self.targets, terms)
        return out.reshape(self.shape)


class ChainRule(Module):
    """out[t, a, b] = Σ_u outer[t, a, u] inner[u, b]."""

    outer: Polynomials
    inner: Polynomials

    def __call__(self, state: Array) -> Array:
        # A GPU would otherwise multiply float32 matrices with a shortened mantissa.
        return jnp.matmul(self.outer(state), self.inner(state), precision="highest")
