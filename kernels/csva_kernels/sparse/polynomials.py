"""Small sets of sparse polynomials, term by term."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import NDArray

from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement
from csva_kernels.sparse.sums import RunSums, SerialSums, rounds, widths_for


def gather(values: Array, indices: Array) -> Array:
    """values[indices], for indices known to be in range."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def products(state: Array, factors: Array, dtype: DTypeLike) -> Array:
    """For factors [n, degree], the n products of those entries of the state."""
    columns = [gather(state, factors[:, k]).astype(dtype) for k in range(factors.shape[1])]
    return math.prod(columns[1:], start=columns[0])


class PaddedPolynomials(Module):
    """An array whose entries are sums of terms coefficients[k] × Π_j state[factors[k, j]]."""

    sums: SerialSums | RunSums
    coefficients: Array
    factors: Array
    shape: tuple[int, ...] = static()

    @classmethod
    def of(
        cls,
        targets: NDArray[np.integer],
        coefficients: NDArray[np.floating],
        factors: NDArray[np.integer],
        shape: tuple[int, ...],
        where: Placement,
    ) -> "PaddedPolynomials":
        """Place the polynomials in which term k belongs to the entry out.flat[targets[k]]."""
        sums: SerialSums | RunSums
        if where.is_cpu:
            sums = SerialSums(where.replicate(targets), math.prod(shape))
        else:
            order = np.argsort(targets, kind="stable")
            coefficients, factors = coefficients[order], factors[order]
            lengths = np.bincount(targets, minlength=math.prod(shape))
            widths = widths_for(int(lengths.max(initial=0)))
            edges = rounds(np.append(0, np.cumsum(lengths)), widths)
            sums = RunSums(tuple(map(where.replicate, edges)), widths)
        return cls(sums, where.replicate(coefficients), where.replicate(factors), shape)

    def __call__(self, state: Array) -> Array:
        """Evaluate in the precision of the coefficients."""
        if not len(self.coefficients):
            return jnp.zeros(self.shape, self.coefficients.dtype)
        terms = self.coefficients * products(state, self.factors, self.coefficients.dtype)
        return self.sums(terms).reshape(self.shape)


class ChainRule(Module):
    """out[t, a, b] = Σ_u outer[t, a, u] inner[u, b]."""

    outer: PaddedPolynomials
    inner: PaddedPolynomials

    def __call__(self, state: Array) -> Array:
        # A GPU would otherwise multiply float32 matrices with a shortened mantissa.
        return jnp.matmul(self.outer(state), self.inner(state), precision="highest")
