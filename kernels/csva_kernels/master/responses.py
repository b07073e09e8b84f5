"""How W and LW respond to a tangent δ. For an eigenfunction W their ratio is its eigenvalue.

L = -∇² - 2 S′·∇ is what remains of a step along a noise η once its first order, η·∇W, is taken off.
So after one gradient a noise needs only one value of W, and many can be afforded.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.master import ansatz, frames, group, machine, sampler
from csva_kernels.master.ansatz import Model, Trials
from csva_kernels.master.machine import Registers

ALONG = 0.01
"""The step along δ. A scalar's energy moves by about 1 % with its sign, so the signs must
alternate. At half this step, float32's rounding is about a tenth of a response's variance."""
_ACROSS = 0.02
"""The step along η, times √K. It costs 0.1 %, and float32's rounding adds little noise."""


class Responses(NamedTuple):
    overlaps: Array
    """[tangent, (δ·∇W / K, δ·∇LW / K²), each generator W of the tangent's channel]."""
    fields: Array
    """v = ∇W of each generator, raised."""


def responses(
    state: Model,
    model: Model,
    batch: int,
    levels: int,
    links: Array,
    w: Array,
    seed: Array,
    tangents: Array,
    along: Array,
    trials: Trials,
    noises: Array,
) -> Responses:
    """With a tangent for each generator, at rest, and the mean over so many noises.

    The generators come channel by channel, with `levels` in each.
    """
    K, d, key = model.size, model.dimension, group.key_of(seed)
    tape, a = sampler.trajectory_tape(model), _ACROSS / K**0.5
    frame, casimir = model.frame, K - (d > 1) / K
    partners = np.arange(len(tangents)).reshape(-1, levels).repeat(levels, 0)
    weights, odd = jnp.asarray(trials.weights)[partners], jnp.asarray(trials.odd)[partners]

    def drifted(step: Array) -> Array:
        """The links, and where the curves along η bend to. The mean of η² is the Casimir."""
        rest = machine.blank(sampler.trajectory_tape(state), links)
        U, force, _ = sampler.moved(state, w, rest, links, step)[1]
        bend = frames.velocities(frame, frames.components(frame, force, U), U)
        bend -= frame.own * casimir / 2 * U
        if frame.far:  # The mean of ηUη is U/K - tr U.
            trace = K * group.traces(U)[..., None] * np.eye(K).ravel()
            bend += frame.near * frame.far * (U / K - trace.astype(U.dtype))
        return jnp.stack([U, U + a * a * bend])

    def values(registers: Registers, U: Array) -> tuple[Registers, Array]:
        return machine.run(tape, 1, registers, [U])

    def differences(registers: Registers, copies: Array) -> tuple[Registers, Array]:
        """Of each W between its channel's copies and the first. W is quadratic in F."""
        if batch > 1:
            F = jax.vmap(lambda U: values(registers, U)[1])(copies)
        else:
            registers, F = lax.scan(values, registers, copies)

        def changes(w: Array, odd: Array, own: Array) -> Array:
            slopes = jax.vmap(ansatz.seeds, (0, 0, None))(w, odd, ansatz.listed((own + F[0]) / 2))
            return jax.vmap(group.dot, (0, None))(slopes, own - F[0])

        return registers, jax.vmap(changes)(weights[:, :, 0], odd, F[1:]).ravel() / along

    def fields(registers: Registers, U: Array, own: Trials) -> tuple[Registers, Array]:
        registers, F = values(registers, U)

        def field(registers: Registers, trial: tuple[Array, Array]) -> tuple[Registers, Array]:
            seeds = ansatz.seeds(trial[0][0], trial[1], ansatz.listed(F))
            registers, v = machine.run(tape, 2, registers, [seeds])
            return registers, frames.components(frame, v, U)

        return registers, machine.each(field, registers, own[:2], len(own.odd), batch)

    def own_field(registers: Registers, own: tuple[Array, ...]) -> tuple[Registers, Array]:
        return fields(registers, own[0], Trials(own[1], own[2], levels))

    def add(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        """The first call is at the links themselves."""
        eta = a * group.probe(jax.random.fold_in(key, i), links)
        rates = machine.mapped(partial(frames.velocities, frame, eta), copies)
        registers, found = differences(carry[0], jnp.where(i > 0, bent + rates, copies))
        found -= (i > 0) * group.overlaps(turning, eta[None])[:, 0] / along
        return registers, carry[1].at[jnp.minimum(i, 1)].add(found)

    steps = jnp.concatenate([jnp.zeros_like(links)[None], along.astype(links.dtype) * tangents])
    copies, bent = machine.mapped(drifted, steps).swapaxes(0, 1)
    registers, v = fields(machine.blank(tape, links), copies[0], trials)
    apart = machine.each(own_field, registers, (copies[1:], weights, odd), len(tangents), batch)
    turning = (apart - v[partners]).reshape(partners.size, -1)
    rest = (registers, jnp.zeros((2, partners.size), jnp.float64))
    plain, around = lax.fori_loop(0, noises + 1, add, rest)[1].reshape(2, *partners.shape)
    local = 2 * (plain - around / noises) / a**2
    if frame.far:
        v = machine.mapped(lambda own: frames.direction(frame, own, copies[0]), v)
    return Responses(jnp.stack([plain / K, local / K**2], 1), v)
