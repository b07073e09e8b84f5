"""The energy of a Dirac sea, and its curvature along mesons. See docs/method/quarks.md.

The sea is P = (1 - Σ)/2, with Σ = β cos Θ + sin Θ = W β W† and Θ an odd function of D on fat links.
Its energy is tr hP + (κ/2) tr ∂P ∂P, where ∂ is a derivative along a noise in the links.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.fermions import dirac
from csva_kernels.fermions.dirac import Letters
from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel


class Mesons(NamedTuple):
    """[meson, generator, ...]. A generator moves the sea by B = W₁ f S G S f W₂†."""

    signs: Any
    """Of the first quark's mass, against the second's."""
    shapes: Any
    """Which f."""
    mixtures: Any
    """Of smearing depths, for the links in G and S."""
    spreads: Any
    """The steps of `dirac.spread` in S."""
    words: Any
    factors: Any
    used: Any
    """G, as `dirac.spelled` takes it."""
    dressings: Any
    """[2, depth]: the mixtures of two more factors D₁ and D₂."""
    sides: Any
    """How many of those stand before G, and how many after. The mirror image is added."""


def middle(letters: Letters, stack: Array, most_spreads: int, own: Mesons, field: Array) -> Array:
    """S G S of one generator, with G dressed as D₂ G D₁ + D₁ G D₂, or as G D₂ D₁ + D₁ D₂ G."""
    glue = dirac.mixed(stack, own.mixtures)
    dressings = jax.vmap(partial(dirac.mixed, stack))(own.dressings)
    field = dirac.spread(letters, glue, own.spreads, most_spreads, field)

    def add(mirror: Array, total: Array) -> Array:
        before, after = own.sides[mirror], own.sides[1 - mirror]

        def dressed(first: Array | int, n: Array, own: Array) -> Array:
            return dirac.dirac(letters, dressings[(first + n + mirror) % 2], own)

        found = machine.repeated(before, 2, partial(dressed, 0), field)
        found = dirac.spelled(letters, glue, own.words, own.factors, own.used, found)
        return total + machine.repeated(after, 2, partial(dressed, before), found)

    field = machine.repeated(1 + own.sides.any(), 2, add, jnp.zeros_like(field))
    return dirac.spread(letters, glue, own.spreads, most_spreads, field)


def prepared(
    model: TwistedModel, depths: tuple[int, ...], links: Array, seed: Array, letters: Letters
) -> tuple[Array, Array]:
    first, second = jax.random.split(group.key_of(seed))
    stack = dirac.smeared(model, depths, links, first)
    return stack, dirac.noise(second, letters, stack)


@kernel(fixed=3)
def sea_moments(
    model: TwistedModel,
    depths: tuple[int, ...],
    degree: int,
    links: Array,
    seed: Array,
    letters: Letters,
    mixture: Array,
) -> Array:
    """Rows of tr Tₙ, of tr D Tₙ with D on the plain links, of tr Tₙ², and then tr ∂Tₘ ∂Tₙ.

    The energy is quadratic in the coefficients of Σ, so these give it for any Θ and any mass.
    """
    stack, chi = prepared(model, depths, links, seed, letters)
    fat, start = dirac.mixed(stack, mixture), dirac.constant(chi)
    probes = jnp.stack([chi, dirac.dirac(letters, stack[0], start)[0]])

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Any]:
        before, now = carry
        after = jnp.minimum(n, 2).astype(now.dtype) * dirac.dirac(letters, fat, now) - before
        traces = jnp.stack([group.dot(own, now[0]) for own in (*probes, now[0])])
        return (now, after), (traces, now[1].ravel())

    traces, rates = lax.scan(step, (0 * start, start), jnp.arange(1, degree + 1))[1]
    return jnp.concatenate([traces.T, jnp.matmul(rates, rates.T, precision="highest")])


@kernel(fixed=3)
def meson_forms(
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
    mass: Array,
    kappa: Array,
) -> tuple[Array, Array, Array]:
    """[meson, (norm, curvature along B, curvature along BΣ), i, j], tr f G f, and tr (Σ² - 1)².

    The second is for each generator, and holds only for quarks of opposite masses.
    `sea` holds the coefficients [n, half] of Σ, and `shapes` those [shape, (W f, f W†), n, half].
    Charge conjugation makes the two quarks' own energies equal, so only the second's is taken.
    """
    stack, chi = prepared(model, depths, links, seed, letters)
    fat, beta = dirac.mixed(stack, mixture), jnp.repeat(jnp.array([1, -1]), len(chi) // 2)

    def again(field: Array, column: Array) -> tuple[Array, Array]:
        found = dirac.series(letters, fat, sea[None], degree, dirac.constant(*field[column]))[0]
        return found, found

    # Σ acts on χ, and then on ∂Σ χ and on Σ χ. One loop compiles once.
    start = dirac.constant(chi, chi)
    once, twice = lax.scan(again, start, jnp.array([[0, 0], [1, 0]]))[1]
    energy = dirac.dirac(letters, stack[0], once)[0] + (mass * beta)[:, None] * once[0]
    energy = (energy - kappa / 2 * twice[1]).astype(chi.dtype)
    right = dirac.series(letters, fat, shapes[:, 1], degree, dirac.constant(chi, energy))

    def moved(own: Mesons) -> Array:
        field = middle(letters, stack, most_spreads, own, right[own.shapes])
        left = jnp.stack([shapes[own.shapes, 0], shapes[own.shapes, 0, :, ::-1]])
        left = jnp.where(own.signs > 0, left, left[::-1])
        return dirac.series(letters, fat, left, degree, field)

    def forms(own: Mesons) -> tuple[Array, Array]:
        found = machine.mapped(moved, own)
        B, rate, heavy = jnp.moveaxis(found, (2, 1), (0, 1))
        norms, strings, quarks = (
            jax.vmap(group.overlaps)(*pair) for pair in ((B, B), (rate, rate), (B, heavy))
        )
        every = jnp.stack([norms.mean(axis=0), *(quarks + quarks.mT + kappa * strings)])
        return every, group.overlaps(B[1], chi[None])[:, 0]

    found, traces = lax.map(forms, mesons)
    return found, traces, group.dot(twice[2] - chi, twice[2] - chi)
