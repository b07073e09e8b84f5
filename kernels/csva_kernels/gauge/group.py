"""Calculus on the unitary group.

Derivatives are right-invariant: ∂_η f(U) = d/dt f(exp(tη) U), for anti-Hermitian η.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.tape.machine import size_of
from csva_kernels.tape.polynomials import ONE, Matrix, pullback

MatrixField = Sequence[Matrix]
"""A matrix for each link."""


def velocities(eta: MatrixField, links: MatrixField) -> list[Matrix]:
    """ηU for each link."""
    return [(e @ link).stored for e, link in zip(eta, links, strict=True)]


def anti_hermitian(a: Matrix) -> Matrix:
    return (0.5 * a.stored - 0.5 * a.dagger).stored


def in_algebra(changes: MatrixField, links: MatrixField) -> list[Matrix]:
    """The η whose velocities are nearest to these changes of the links' entries."""
    return [anti_hermitian(g @ link.dagger) for g, link in zip(changes, links, strict=True)]


def gradient(
    outputs: Sequence[Matrix], seeds: Sequence[Matrix], links: MatrixField
) -> list[Matrix]:
    """The gradient of Σ Re tr(seed† output) at fixed seeds, in the algebra."""
    return in_algebra(pullback(outputs, seeds, links), links)


def bracket(a: MatrixField, b: MatrixField) -> list[Matrix]:
    """ba - ab on each link, for two fields in the algebra."""
    return [2 * anti_hermitian(y @ x) for x, y in zip(a, b, strict=True)]


def unitarized(a: Matrix) -> Matrix:
    """One Newton-Schulz step towards the nearest unitary matrix. It keeps a norm below 1."""
    return (1.5 * a.stored - 0.5 * ((a @ a.dagger) @ a)).stored


def exponential_update(step: Matrix, link: Matrix) -> Matrix:
    """exp(step) U to sixth order, for a step of norm below 1."""
    square = (step @ step).stored
    cube = (square @ step).stored
    tail = (1 / 6) * ONE + (1 / 24) * step + (1 / 120) * square + (1 / 720) * cube
    return unitarized(link + (step + 0.5 * square + cube @ tail) @ link)


def exponential_updates(steps: MatrixField, links: MatrixField) -> list[Matrix]:
    return [exponential_update(step, link) for step, link in zip(steps, links, strict=True)]


def trace_gradient(potential: Matrix, links: MatrixField) -> list[Matrix]:
    """The gradient of Re tr potential, in the algebra."""
    return gradient([potential], [ONE], links)


def key_of(seed: Array) -> Array:
    """A key from two 32-bit words, whichever generator JAX is set to."""
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def _noise(draws: Array) -> Array:
    """An anti-Hermitian matrix for each link, which is traceless but in the one-plaquette model."""
    d, K, _ = draws.shape
    draws = lax.optimization_barrier(draws)  # Or each use would generate them again.
    real, imaginary = (draws - draws.mT) / 2, (draws + draws.mT) / 2
    if d > 1:
        mean = jnp.trace(draws, axis1=1, axis2=2)[:, None, None] / K
        imaginary -= mean * jnp.eye(K, dtype=draws.dtype)[None]
    return jnp.stack([real, imaginary], 1).reshape(d, 2, K * K)


def gaussian(key: Array, links: Array) -> Array:
    """An element of the algebra for each link, of unit variance in every direction."""
    K = size_of(links)
    # In float32 whatever the links, so that a key gives the same noise in either precision.
    return _noise(jax.random.normal(key, (len(links), K, K), jnp.float32).astype(links.dtype))


def z2_noise(key: Array, links: Array) -> Array:
    """Noise like `gaussian`, from random signs. They make Hutchinson's estimator least noisy."""
    K = size_of(links)
    return _noise(jax.random.rademacher(key, (len(links), K, K), links.dtype))


def traces(matrices: Array) -> Array:
    """[..., (Re, Im)]: the traces over K, in float64."""
    return matrices[..., :: size_of(matrices) + 1].astype(jnp.float64).mean(axis=-1)


def dot(a: Array, b: Array) -> Array:
    return jnp.sum((a * b).astype(jnp.float64))


def overlaps(a: Array, b: Array) -> Array:
    """[i, j]: the inner product of a[i] and b[j], summed in float64."""
    a, b = (x.reshape(len(x), -1).astype(jnp.float64) for x in (a, b))
    return a @ b.T
