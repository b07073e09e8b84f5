"""The cubic term of a Dirac sea's energy, which is the vertex of three mesons.

A sea near Σ is Σ √(1 - Y²) + Y, for a Y that anticommutes with Σ. That has no cubic term itself,
so the energy's is -(κ/8) tr ∂Y ∂(ΣY²). A normal mode joins the flavours a and b by
Y = W_a Σ (x + y β_a) f S G S f W_b†, summed over its generators.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.fermions import dirac
from csva_kernels.fermions import sea as quarks
from csva_kernels.fermions.dirac import Letters
from csva_kernels.fermions.sea import Mesons
from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape.launches import kernel


@kernel(fixed=3)
def vertex(
    model: TwistedModel,
    depths: tuple[int, ...],
    most_spreads: int,
    links: Array,
    seed: Array,
    sea: Array,
    shapes: Array,
    degree: Array,
    letters: Letters,
    mixture: Array,
    mesons: Mesons,
    amplitudes: Array,
    signs: Array,
) -> Array:
    """(Re, Im) of tr ∂Y₀ ∂(Σ Y₁ Y₂) and its two cyclic images.

    Meson k has the amplitudes [k, generator, (x, y)], and joins flavour k to the next. The signs
    are those of the flavours' masses. The other arguments are as in `quarks.meson_forms`.
    """
    stack, chi = quarks.prepared(model, depths, links, seed, letters)
    fat, beta = dirac.mixed(stack, mixture), jnp.repeat(jnp.array([1, -1]), len(chi) // 2)

    def series(coefficients: Array, flavour: Array, field: Array) -> Array:
        own = jnp.where(signs[flavour % 3] > 0, coefficients, coefficients[..., ::-1])
        return dirac.series(letters, fat, own, degree, field)

    def meson(k: Array, field: Array) -> Array:
        right = series(shapes[:, 1], k + 1, field)

        def add(total: Array, generator: tuple[Mesons, Array]) -> tuple[Array, None]:
            own, (x, y) = generator
            weights = (x + y * signs[k] * beta).astype(total.dtype)[:, None]
            moved = quarks.middle(letters, stack, most_spreads, own, right[own.shapes])
            return total.at[own.shapes].add(weights * moved), None

        generators = jax.tree.map(lambda every: every[k], (mesons, amplitudes))
        parts = lax.scan(add, jnp.zeros_like(right), generators)[0]
        return lax.map(lambda own: series(own[0], k, own[1])[0], (shapes[:, :1], parts)).sum(axis=0)

    def trace(k: Array) -> Array:
        pair = lax.fori_loop(0, 2, lambda n, own: meson((k + 2 - n) % 3, own), dirac.constant(chi))
        found = meson(k, dirac.constant(series(sea[None], k + 1, pair)[0, 1]))[1]
        real, imaginary = jnp.split(chi, 2, -1)
        return group.overlaps(jnp.stack([chi, jnp.hstack([-imaginary, real])]), found[None])[:, 0]

    return lax.map(trace, jnp.arange(3)).sum(axis=0)
