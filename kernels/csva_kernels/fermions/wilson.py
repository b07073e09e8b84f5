"""Wilson quarks on twisted links, and their mesons' correlators in Euclidean time.

D = m + d - H/2, where H is the sum of (1 ∓ γ) times a hop. A field is [place, (Re, Im) × colour],
as in `dirac`. Time is the first axis, and a frequency q is the phase exp(iq) on its links
(González-Arroyo and Okawa, arXiv:1510.05428).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.fermions import dirac
from csva_kernels.fermions.dirac import Letters
from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel

TOLERANCE, _DIVERGED = 1e-3, 1e3
"""Of the residual, for a source of norm 1."""
_product = partial(jnp.matmul, precision="highest")


class WilsonHops(NamedTuple):
    """1 ∓ γ has rank two, so only two of the four spins are multiplied by a link."""

    sites: Letters
    """[step, site]: the hops without a spin."""
    halves: Letters
    """[term, step, place]: from four spins to two, with the hop."""
    wholes: Letters
    """[step, place]: back to four, from all the steps' halves end to end."""


def _moved(sources: Array, phases: Array, field: Array) -> Array:
    real, imaginary = jnp.split(field[sources], 2, -1)
    cos, sin = (part[..., None].astype(field.dtype) for part in (phases.real, phases.imag))
    return jnp.concatenate([cos * real - sin * imaginary, sin * real + cos * imaginary], -1)


def hopped(hops: WilsonHops, links: Array, frequency: Array, field: Array) -> Array:
    """The hopping term H on a field, for the links [step, 2K, 2K]."""
    first, second = (_moved(hops.halves[0][k], hops.halves[1][k], field) for k in range(2))
    halves = _product(first + second, links).reshape(-1, field.shape[-1])
    turns = [jnp.exp(1j * frequency), jnp.exp(-1j * frequency)] + [1] * (len(links) - 2)
    sources, phases = hops.wholes
    terms = [_moved(sources[k], turn * phases[k], halves) for k, turn in enumerate(turns)]
    return sum(terms[1:], terms[0])


def solved(
    hop: Callable[[Array], Array], diagonals: Array, source: Array, terms: tuple[int, Array | int]
) -> tuple[Array, Array]:
    """([mass, ...]: (diagonal - H/2)⁻¹ on the source, each residual), in (least, most) terms.

    The series in H serves every mass at once, and converges down to the critical one. BiCGStab
    saves only a fifth of its products here, and in float32 often breaks down.
    """
    least = diagonals.min()
    ratios = least / diagonals

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        n, term, total = carry
        weights = (ratios**n / diagonals).astype(term.dtype)[:, None, None]
        return n + 1, hop(term) / (2 * least).astype(term.dtype), total + weights * term

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        n, size = carry[0], jnp.linalg.norm(carry[1])
        return ((n < terms[0]) | (size > TOLERANCE)) & (n < terms[1]) & (size < _DIVERGED)

    empty = jnp.zeros((len(diagonals), *source.shape), source.dtype)
    n, term, total = lax.while_loop(goes_on, step, (jnp.array(0), source, empty))
    return total, ratios**n * jnp.linalg.norm(term)


def _source(hops: WilsonHops, links: Array, steps: int, key: Array) -> Array:
    """A source [site, 2K] of Z₂ noise, spread in space over these links."""
    sources, phases = (table[2:] for table in hops.sites)
    noise = jax.random.rademacher(key, (sources.shape[1], links.shape[-1]), links.dtype)

    def step(_: Array, field: Array) -> Array:
        field += _product(_moved(sources, phases, field), links[2:]).sum(axis=0) / 4
        return field / jnp.linalg.norm(field)

    return lax.fori_loop(0, steps, step, noise / noise.size**0.5)


@kernel(fixed=3)
def propagators(
    model: TwistedModel,
    shape: tuple[int, int],
    spreading: int,
    links: Array,
    seed: Array,
    hops: WilsonHops,
    masses: Array,
    most: Array | int,
) -> tuple[Array, Array]:
    """(overlaps [mass, time, i, j], each mass's largest residual), for a shape (times, columns).

    i and j run over the source's spin, the sink's, and (Re, Im) of the field. The source has each
    of the first `columns` spins in turn, and lies at time 0.
    """
    (times, columns), (first, second) = shape, jax.random.split(group.key_of(seed))
    plain, smooth = dirac.smeared(model, (0, len(model.smearing)), links, first)[:, 0]
    source = _source(hops, smooth, spreading, second)
    frequencies = 2 * jnp.pi * jnp.arange(times) / times

    def solve(task: Array) -> tuple[Array, Array]:
        hop = partial(hopped, hops, plain, frequencies[task // columns])
        b = jnp.kron(jax.nn.one_hot(task % columns, 4, dtype=source.dtype)[:, None], source)
        return solved(hop, masses + model.dimension, b, (2 * times, most))

    tasks = jnp.arange(times * columns)
    fields, residuals = machine.mapped(solve, tasks)
    fields = fields.reshape(times, columns, len(masses), 4, model.size, 2, model.size)

    def overlaps(time: Array) -> Array:
        waves = jnp.stack([jnp.cos(time * frequencies), jnp.sin(time * frequencies)]) / times
        cos, sin = jnp.tensordot(waves.astype(fields.dtype), fields, 1, precision="highest")
        parts = [cos[..., 0, :] - sin[..., 1, :], cos[..., 1, :] + sin[..., 0, :]]
        rows = jnp.stack(parts, 3).swapaxes(0, 1).reshape(len(masses), 8 * columns, -1)
        return jax.vmap(group.overlaps)(rows, rows)

    return lax.map(overlaps, jnp.arange(times)).swapaxes(0, 1), residuals.max(axis=0)
