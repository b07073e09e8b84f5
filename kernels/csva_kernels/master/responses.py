"""How W and LW respond to a tangent δ. For an eigenfunction W their ratio is its eigenvalue.

L = -∇² - 2 S′·∇ is a second difference along noises η. That needs only values of W, so a noise
costs a fifth of what it does with derivatives, and many can be afforded.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.master import ansatz, group, machine, sampler
from csva_kernels.master.ansatz import Model, Trials
from csva_kernels.master.machine import Registers
from csva_kernels.master.polynomials import inputs
from csva_kernels.master.tape import Tape, record

ALONG = 0.005
"""The step along δ. A scalar's energy moves by 1 % with its sign, so the signs must alternate."""
_ACROSS = 0.02
"""The step along η, times √K. It costs 0.1 %, and float32's rounding adds little noise."""


class Responses(NamedTuple):
    """For each generator."""

    overlaps: Array
    """[generator, (δ·∇W / K, δ·∇LW / K², v·v / K)]."""
    fields: Array
    """v = ∇W."""


@cache
def _velocity_tape(dimension: int) -> Tape:
    links, eta = inputs(dimension), inputs(dimension)
    return record((links + eta, group.velocities(eta, links)))


def responses(
    state: Model,
    model: Model,
    batch: int,
    links: Array,
    w: Array,
    seed: Array,
    tangents: Array,
    along: Array,
    trials: Trials,
    noises: Array,
) -> Responses:
    """With a tangent for each generator, at rest, and the mean over so many noises."""
    K, d, key = model.size, model.dimension, group.key_of(seed)
    tape, a = sampler.trajectory_tape(model), _ACROSS / K**0.5
    velocity = partial(machine.evaluate, _velocity_tape(d))
    seeds = partial(jax.vmap(ansatz.seeds), trials.weights[:, 0], trials.odd)

    def drifted(step: Array) -> Array:
        """The links, and where the curves along ±η bend to. The mean of η² is the Casimir."""
        rest = machine.blank(sampler.trajectory_tape(state), links)
        U, force, _ = sampler.moved(state, w, rest, links, step)[1]
        return jnp.stack([U, U + a * a * (velocity(U, force) - (K - (d > 1) / K) / 2 * U)])

    def values(registers: Registers, U: Array) -> tuple[Registers, Array]:
        return machine.run(tape.stages[1], registers, [U])

    def differences(registers: Registers, copies: Array) -> tuple[Registers, Array]:
        """Of each generator's W between its own copy and the first. W is quadratic in F."""
        if batch > 1:
            F = jax.vmap(lambda U: values(registers, U)[1])(copies)
        else:
            registers, F = lax.scan(values, registers, copies)
        slopes = seeds(jax.vmap(ansatz.listed)((F[1:] + F[:1]) / 2))
        return registers, jax.vmap(group.dot)(slopes, F[1:] - F[:1]) / along

    def add(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        """The first call is at the links themselves, and the others in pairs at ±η."""
        eta = a * (-1) ** i * group.probe(jax.random.fold_in(key, (i + 1) // 2), links)
        rates = lax.map(lambda U: velocity(U, eta.astype(U.dtype)), copies)
        registers, found = differences(carry[0], jnp.where(i > 0, bent + rates, copies))
        return registers, carry[1].at[jnp.minimum(i, 1)].add(found)

    steps = jnp.concatenate([jnp.zeros_like(links)[None], along.astype(links.dtype) * tangents])
    copies, bent = lax.map(drifted, steps).swapaxes(0, 1)
    rest = (machine.blank(tape, links), jnp.zeros((2, len(tangents)), jnp.float64))
    registers, (plain, around) = lax.fori_loop(0, 2 * noises + 1, add, rest)
    registers, F = values(registers, links)
    slopes = seeds(jnp.broadcast_to(P := ansatz.listed(F), (len(tangents), *P.shape)))
    v = lax.scan(lambda r, own: machine.run(tape.stages[2], r, [own]), registers, slopes)[1]
    local = (2 * plain - around / noises) / a**2
    return Responses(jnp.stack([plain / K, local / K**2, jax.vmap(group.dot)(v, v) / K], 1), v)
