"""Staggered quarks on twisted links: hops, paths, and Chebyshev series of the Dirac operator.

A quark has a colour and a place. The place is a site, on which the hops act as matrices whose twist
cancels the links', and a spin, whose anticommuting matrices give each plaquette its -1. The mass
matrix β is +1 on the first half of the places, and -1 on the rest.

A field is [column, place, (Re, Im) × colour]. Its second column is the derivative of its first
along a noise in the links. Any further columns are moved without their derivatives.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import Tape, record


class Letters(NamedTuple):
    """[letter, place]: the 2d steps, and then the d spin matrices, which have no link."""

    sources: Any
    """The place from which each takes the field."""
    phases: Any

    def boosted(self, momentum: Array) -> "Letters":
        """The letters of a quark that has this momentum more: each step gains exp(±ip)."""
        angles = jnp.concatenate([jnp.stack([momentum, -momentum], 1).ravel(), 0 * momentum])
        return Letters(self.sources, self.phases * jnp.exp(1j * angles)[:, None])


@cache
def smeared_tape(model: TwistedModel, depths: tuple[int, ...]) -> Tape:
    links, eta = inputs(model.dimension), inputs(model.dimension)
    chain = model.links(links).chain(model.smearing)
    stack = [link for depth in depths for link in chain[depth].matrices]
    velocities = model.frame.velocities(eta, links)
    return record((links + eta, stack + Derivative(links, velocities)(stack)))


def smeared(model: TwistedModel, depths: tuple[int, ...], links: Array, key: Array) -> Array:
    """The smeared links as real matrices [depth, (value, derivative), step, 2K, 2K].

    They act on colour from the right.
    """
    K, d = model.size, model.dimension
    out = machine.evaluate(smeared_tape(model, depths), links, group.z2_noise(key, links))
    real, imaginary = jnp.moveaxis(out.reshape(2, len(depths), d, 2, K, K), (3, 1), (0, 1))
    back = jnp.block([[real, -imaginary], [imaginary, real]])
    return jnp.stack([back.mT, back], 3).reshape(len(depths), 2, 2 * d, 2 * K, 2 * K)


def mixed(stack: Array, mixture: Array) -> Array:
    return jnp.tensordot(mixture.astype(stack.dtype), stack, 1, precision="highest")


def noise(key: Array, letters: Letters, like: Array) -> Array:
    """Z₂ noise [place, 2K] of norm 1, whose ⟨χ, A χ⟩ is Hutchinson's estimator of tr A/N."""
    shape = (letters.sources.shape[1], like.shape[-1])
    return jax.random.rademacher(key, shape, like.dtype) / (shape[0] * shape[1]) ** 0.5


def constant(value: Array, *others: Array) -> Array:
    """The field of a column that does not depend on the links."""
    return jnp.stack([value, jnp.zeros_like(value), *others])


def _hopped(sources: Array, phases: Array, links: Array, field: Array) -> Array:
    """The sum of these letters on a field: one product for values, and one for derivatives."""
    columns, places, width = field.shape
    moved = field[:, sources.T].reshape(columns, places, -1, 2, width // 2)
    cos, sin = (part.T[None, :, :, None].astype(field.dtype) for part in (phases.real, phases.imag))
    real, imaginary = moved[..., 0, :], moved[..., 1, :]
    phased = jnp.stack([cos * real - sin * imaginary, sin * real + cos * imaginary], -2)
    phased, (value, rate) = phased.reshape(columns, places, -1), links.reshape(2, -1, width)
    out = jnp.matmul(phased, value, precision="highest")
    return out.at[1].add(jnp.matmul(phased[0], rate, precision="highest"))


def dirac(letters: Letters, links: Array, field: Array) -> Array:
    """D on a field, where D is half the sum of the steps."""
    steps = links.shape[1]
    return _hopped(letters.sources[:steps], letters.phases[:steps] / 2, links, field)


def spelled(
    letters: Letters, links: Array, words: Array, factors: Array, used: Array, field: Array
) -> Array:
    """Σ factor × word, over the first `used[0]` words, which have `used[1]` letters each."""
    steps, width = links.shape[1], links.shape[-1]
    plain = constant(jnp.eye(width, dtype=links.dtype))[:, None]
    table = jnp.concatenate([links, plain], 1)

    def add(k: Array, total: Array) -> Array:
        def step(n: Array, moved: Array) -> Array:
            letter = words[k, n][None]
            link = table[:, jnp.minimum(letter, steps)]
            return _hopped(letters.sources[letter], letters.phases[letter], link, moved)

        return total + factors[k].astype(field.dtype) * machine.repeated(
            used[1], words.shape[1], step, field
        )

    return machine.repeated(used[0], len(words), add, jnp.zeros_like(field))


def spread(letters: Letters, links: Array, count: Array, most: int, field: Array) -> Array:
    """Apply 1 - Σ sin²p/d so often. Steps of two sites treat every taste and spin alike."""
    steps, product = links.shape[1], partial(jnp.matmul, precision="highest")
    sources, phases, (value, rate) = letters.sources[:steps], letters.phases[:steps], links
    twice = jnp.take_along_axis(sources, sources, 1)
    phases = phases * jnp.take_along_axis(phases, sources, 1) / steps
    doubled = jnp.stack([product(value, value), product(value, rate) + product(rate, value)])

    def step(_: Array, before: Array) -> Array:
        return (before - _hopped(twice, phases, doubled, before)) / 2

    return machine.repeated(count, most, step, field)


def series(
    letters: Letters, links: Array, coefficients: Array, degree: Array, field: Array
) -> Array:
    """[function, ...]: Σ c[function, n, half] Tₙ(D) on a field, with one c for each half of β."""
    halves = (len(field), 2, -1)

    def term(n: Array, chebyshev: Array) -> Array:
        factors = coefficients[:, n, None, :, None].astype(chebyshev.dtype)
        return factors * chebyshev.reshape(1, *halves)

    def step(n: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, now, total = carry
        after = jnp.minimum(n + 1, 2).astype(now.dtype) * dirac(letters, links, now) - before
        return now, after, total + term(n + 1, after)

    start = (jnp.zeros_like(field), field, term(jnp.asarray(0), field))
    total = machine.repeated(degree - 1, coefficients.shape[1] - 1, step, start)[2]
    return total.reshape(-1, *field.shape)
