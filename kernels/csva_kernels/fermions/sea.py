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


class GeneratorTable(NamedTuple):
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


class MesonTraces(NamedTuple):
    """What one noise gives of each meson's generators."""

    forms: Any
    """[meson, (norm, curvature along B, curvature along BΣ), i, j]."""
    ward: Any
    """[meson, i]: tr f G f, for quarks of opposite masses."""
    slopes: Any
    """[meson, (energy, tr βP, tr DP), i]: the derivatives along B, for scalars at rest."""
    defect: Any
    """tr (Σ² - 1)²."""


def _middle(
    letters: Letters, stack: Array, most_spreads: int, generator: GeneratorTable, field: Array
) -> Array:
    """S G S on a field, with G dressed as D₂ G D₁ + D₁ G D₂, or as G D₂ D₁ + D₁ D₂ G."""
    glue = dirac.mixed(stack, generator.mixtures)
    dressings = jax.vmap(partial(dirac.mixed, stack))(generator.dressings)
    field = dirac.spread(letters, glue, generator.spreads, most_spreads, field)

    def add(mirror: Array, total: Array) -> Array:
        before, after = generator.sides[mirror], generator.sides[1 - mirror]

        def dressed(first: Array | int, n: Array, term: Array) -> Array:
            return dirac.dirac(letters, dressings[(first + n + mirror) % 2], term)

        term = machine.repeated(before, 2, partial(dressed, 0), field)
        term = dirac.spelled(
            letters, glue, generator.words, generator.factors, generator.used, term
        )
        return total + machine.repeated(after, 2, partial(dressed, before), term)

    field = machine.repeated(1 + generator.sides.any(), 2, add, jnp.zeros_like(field))
    return dirac.spread(letters, glue, generator.spreads, most_spreads, field)


def _links_and_noise(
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
    """Rows of tr Tₙ, of tr D Tₙ with D on the hop's links, of tr Tₙ², and then tr ∂Tₘ ∂Tₙ.

    The energy is quadratic in the coefficients of Σ, so these give it for any Θ and any mass.
    """
    stack, chi = _links_and_noise(model, depths, links, seed, letters)
    fat, start = dirac.mixed(stack, mixture), dirac.constant(chi)
    probes = jnp.stack([chi, dirac.dirac(letters, stack[0], start)[0]])

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Any]:
        before, now = carry
        after = jnp.minimum(n, 2).astype(now.dtype) * dirac.dirac(letters, fat, now) - before
        traces = jnp.stack([group.dot(probe, now[0]) for probe in (*probes, now[0])])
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
    table: GeneratorTable,
    mass: Array,
    kappa: Array,
    momentum: Array,
) -> MesonTraces:
    """The traces of mesons whose two quarks have the momenta ±p/2 more.

    `sea` holds the coefficients [n, half] of Σ, and `shapes` those [shape, (W f, f W†), n, half].
    Charge conjugation makes the two quarks' own energies equal, so only the second's is taken.
    """
    stack, chi = _links_and_noise(model, depths, links, seed, letters)
    fat, beta = dirac.mixed(stack, mixture), jnp.repeat(jnp.array([1, -1]), len(chi) // 2)
    first, second = letters.boosted(momentum / 2), letters.boosted(-momentum / 2)

    def signed(field: Array, columns: Array) -> tuple[Array, Array]:
        field = dirac.series(second, fat, sea[None], degree, dirac.constant(*field[columns]))[0]
        return field, field

    # Σ acts on χ, and then on ∂Σ χ and on Σ χ. One loop compiles once.
    start = dirac.constant(chi, chi)
    once, twice = lax.scan(signed, start, jnp.array([[0, 0], [1, 0]]))[1]
    hopped, _, hopped_noise = dirac.dirac(second, stack[0], once.at[2].set(chi))
    self_energy = hopped + (mass * beta)[:, None] * once[0] - kappa / 2 * twice[1]
    weighted = dirac.constant(chi, self_energy.astype(chi.dtype))
    right = dirac.series(second, fat, shapes[:, 1], degree, weighted)

    def moved(generator: GeneratorTable) -> Array:
        field = _middle(letters, stack, most_spreads, generator, right[generator.shapes])
        left = jnp.stack([shapes[generator.shapes, 0], shapes[generator.shapes, 0, :, ::-1]])
        left = jnp.where(generator.signs > 0, left, left[::-1])
        return dirac.series(first, fat, left, degree, field)

    def traces(generators: GeneratorTable) -> tuple[Array, Array, Array]:
        B, rate, heavy = jnp.moveaxis(machine.mapped(moved, generators), (2, 1), (0, 1))
        norms, strings, quarks = (
            jax.vmap(group.overlaps)(*pair) for pair in ((B, B), (rate, rate), (B, heavy))
        )
        forms = jnp.stack([norms.mean(axis=0), *(quarks + quarks.mT + kappa * strings)])
        condensate, hopping = (
            -group.overlaps(jnp.stack([beta[:, None] * chi, hopped_noise]), B[0]) / 2
        )
        # The part of h that commutes with Σ has no trace with B. The last term removes its noise.
        energy = (mass * condensate + hopping) / 2 - group.overlaps(once[:1], heavy[0])[0] / 4
        energy += kappa / 4 * group.overlaps(once[1:2], rate[0])[0]
        return forms, group.overlaps(chi[None], B[1])[0], jnp.stack([energy, condensate, hopping])

    forms, ward, slopes = lax.map(traces, table)
    return MesonTraces(forms, ward, slopes, group.dot(twice[2] - chi, twice[2] - chi))
