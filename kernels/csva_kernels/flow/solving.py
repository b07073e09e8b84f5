"""Linear solves inside a compiled step."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_FEW = 100
"""Up to so many unknowns, a whole scan's solves take less time than a CPU needs to load LAPACK.
On a GPU a call to cuSOLVER would keep the step out of a CUDA graph."""


def _eliminated(matrix: Array, vector: Array) -> Array:
    """Gauss and Jordan's method, with partial pivoting."""
    numbers = jnp.arange(len(vector))

    def clear(k: Array, rows: Array) -> Array:
        best = jnp.argmax(jnp.where(numbers >= k, jnp.abs(rows[:, k]), -1))
        pivot, rows = rows[best] / rows[best, k], rows.at[best].set(rows[k])
        return (rows - rows[:, k, None] * pivot).at[k].set(pivot)

    return lax.fori_loop(0, len(vector), clear, jnp.column_stack([matrix, vector]))[:, -1]


def solve(matrix: ArrayLike, vector: ArrayLike) -> Array:
    if not 0 < jnp.size(vector) <= _FEW:
        return jnp.linalg.solve(matrix, vector)
    matrix = jnp.asarray(matrix)
    # A derivative is one more solve, and does not go through the elimination.
    return lax.custom_linear_solve(
        lambda x: jnp.matmul(matrix, x, precision="highest"),
        jnp.asarray(vector),
        solve=lambda _, right: _eliminated(matrix, right),
        transpose_solve=lambda _, right: _eliminated(matrix.T, right),
    )


def damped_solve(matrix: ArrayLike, vector: ArrayLike, cutoff: ArrayLike) -> Array:
    """The solution by a pseudo-inverse in which singular values fade out below the cut-off.

    There 1/σ is replaced by the odd cubic that meets it with the same slope. So the solution is
    smooth even where a singular value passes through zero, and exact if none is below the cut-off.
    """
    left, singular, right = jnp.linalg.svd(matrix)
    ratio = singular / cutoff
    inverse = jnp.where(ratio < 1, ratio * (2 - ratio**2) / cutoff, 1 / singular)
    components = jnp.matmul(jnp.asarray(vector), left, precision="highest")
    return jnp.matmul(inverse * components, right, precision="highest")
