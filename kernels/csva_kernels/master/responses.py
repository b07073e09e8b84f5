"""How W and LW respond to a tangent δ. For an eigenfunction W their ratio is its eigenvalue.

L = -∇² - 2 S′·∇ is what remains of a step along a noise η once its first order, η·∇W, is taken off.
So after one gradient a noise needs only one value of W, and many can be afforded.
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
        """The links, and where the curves along η bend to. The mean of η² is the Casimir."""
        rest = machine.blank(sampler.trajectory_tape(state), links)
        U, force, _ = sampler.moved(state, w, rest, links, step)[1]
        return jnp.stack([U, U + a * a * (velocity(U, force) - (K - (d > 1) / K) / 2 * U)])

    def values(registers: Registers, U: Array) -> tuple[Registers, Array]:
        return machine.run(tape, 1, registers, [U])

    def differences(registers: Registers, copies: Array) -> tuple[Registers, Array]:
        """Of each generator's W between its own copy and the first. W is quadratic in F."""
        if batch > 1:
            F = jax.vmap(lambda U: values(registers, U)[1])(copies)
        else:
            registers, F = lax.scan(values, registers, copies)
        slopes = seeds(jax.vmap(ansatz.listed)((F[1:] + F[:1]) / 2))
        return registers, jax.vmap(group.dot)(slopes, F[1:] - F[:1]) / along

    def fields(registers: Registers, U: Array, own: Trials) -> tuple[Registers, Array]:
        registers, F = values(registers, U)

        def field(registers: Registers, trial: tuple[Array, Array]) -> tuple[Registers, Array]:
            seeds = ansatz.seeds(trial[0][0], trial[1], ansatz.listed(F))
            return machine.run(tape, 2, registers, [seeds])

        return registers, machine.each(field, registers, own[:2], len(own.odd), batch)

    def own_field(registers: Registers, own: tuple[Array, ...]) -> tuple[Registers, Array]:
        return fields(registers, own[0], Trials(own[1][None], own[2][None], 1))

    def add(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        """The first call is at the links themselves."""
        eta = a * group.probe(jax.random.fold_in(key, i), links)
        rates = machine.mapped(lambda U: velocity(U, eta), copies)
        registers, found = differences(carry[0], jnp.where(i > 0, bent + rates, copies))
        found -= (i > 0) * group.overlaps(turning, eta[None])[:, 0] / along
        return registers, carry[1].at[jnp.minimum(i, 1)].add(found)

    steps = jnp.concatenate([jnp.zeros_like(links)[None], along.astype(links.dtype) * tangents])
    copies, bent = machine.mapped(drifted, steps).swapaxes(0, 1)
    registers, v = fields(machine.blank(tape, links), copies[0], trials)
    apart = machine.each(own_field, registers, (copies[1:], *trials[:2]), len(tangents), batch)
    turning, rest = apart[:, 0] - v, (registers, jnp.zeros((2, len(tangents)), jnp.float64))
    plain, around = lax.fori_loop(0, noises + 1, add, rest)[1]
    local = 2 * (plain - around / noises) / a**2
    return Responses(jnp.stack([plain / K, local / K**2, jax.vmap(group.dot)(v, v) / K], 1), v)
