"""How W and LW respond to a tangent δ. For an eigenfunction W their ratio is its eigenvalue.

L = -∇² - 2 S′·∇ is what remains of a step along a noise η once its first order, η·∇W, is taken off.
So after one gradient Hutchinson's estimator needs only one value of W for each of its many noises.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva_kernels.gauge import ansatz, frames, group, hmc
from csva_kernels.gauge.ansatz import Trials, TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record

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


def _across(model: TwistedModel) -> float:
    return float(_ACROSS / model.size**0.5)


def _partners(count: int, levels: int) -> NDArray[np.int64]:
    """[tangent, level]: the generators of each tangent's channel."""
    return np.arange(count).reshape(-1, levels).repeat(levels, 0)


@cache
def values_tape(model: TwistedModel) -> Tape:
    links = inputs(model.dimension)
    return record((links, model.smeared_loops(model.links(links))))


def _changes(levels: int, trials: Trials, F: Array) -> Array:
    """[tangent, level]: the change in its channel's W, from the first copy's loops to its own."""
    partners = _partners(len(F) - 1, levels)
    weights, odd = jnp.asarray(trials.weights)[partners, 0], jnp.asarray(trials.odd)[partners]
    return jax.vmap(ansatz.changes, (0, 0, None, 0))(weights, odd, F[0], F[1:])


@kernel(fixed=1)
def _displaced(
    state: TwistedModel, links: Array, w: Array, tangents: Array, along: Array | float
) -> tuple[Array, Array]:
    """(the links and then a copy along each tangent, where their curves along η bend to).

    The mean of η² is the Casimir.
    """
    K, frame = state.size, state.frame
    casimir = K - (state.dimension > 1) / K

    def drifted(step: Array) -> tuple[Array, Array]:
        rest = machine.blank(hmc.trajectory_tape(state), links)
        U, force, _ = hmc.moved(state, w, rest, links, step)[1]
        bend = frames.velocities(frame, frames.components(frame, force, U), U)
        bend -= frame.diagonal * casimir / 2 * U
        if frame.far:  # The mean of ηUη is U/K - tr U.
            trace = K * group.traces(U)[..., None] * np.eye(K).ravel()
            bend += frame.near * frame.far * (U / K - trace.astype(U.dtype))
        return U, U + _across(state) ** 2 * bend

    steps = jnp.asarray(along, links.dtype) * tangents
    return machine.mapped(drifted, jnp.concatenate([jnp.zeros_like(links)[None], steps]))


@kernel(fixed=2)
def _first_order(
    model: TwistedModel, levels: int, copies: Array, trials: Trials
) -> tuple[Array, Array, Array, Trials]:
    """(`Responses.fields`, `_changes` of the fields and of W, the generators).

    Coming back from a kernel, the generators have a row for each replica, so that a GPU can
    multiply the loops by them without reordering those.
    """
    tape, frame, count = hmc.trajectory_tape(model), model.frame, len(copies) - 1
    weights, odd = jnp.asarray(trials.weights)[:, 0], jnp.asarray(trials.odd)

    def on_copy(registers: Registers, task: tuple[Array, Array]) -> tuple[Registers, Any]:
        """Its smeared loops, and the fields of one channel's generators."""
        U, generators = task
        registers, F = machine.run(tape, 1, registers, [U])

        def field(registers: Registers, k: Array) -> tuple[Registers, Array]:
            seeds = ansatz.seeds(weights[k], odd[k], ansatz.listed(F))
            registers, v = machine.run(tape, 2, registers, [seeds])
            return registers, frames.components(frame, v, U)

        registers, fields = machine.each(field, registers, generators)
        return registers, (F, fields)

    partners, channels = _partners(count, levels), count // levels
    places = np.append(np.zeros(channels, int), 1 + np.arange(count))
    tasks = copies[places], jnp.asarray(np.concatenate([partners[::levels], partners]))
    F, fields = machine.each_copy(on_copy, machine.blank(tape, copies[0]), tasks)[1]
    v = fields[:channels].reshape(count, *copies.shape[1:])
    turning = (fields[channels:] - v[partners]).reshape(partners.size, -1)
    if frame.far:
        v = machine.mapped(lambda field: frames.direction(frame, field, copies[0]), v)
    return v, turning, _changes(levels, trials, F[channels - 1 :]), trials


@kernel(fixed=2)
def _with_noise(
    model: TwistedModel,
    levels: int,
    copies: tuple[Array, Array],
    turning: Array,
    seed: Array,
    trials: Trials,
    registers: Registers,
    total: Array,
    number: Array,
) -> tuple[Registers, Array]:
    """Add the `_changes` a step along one more noise, less their first order in that step."""
    (links, bent), key = copies, jax.random.fold_in(group.key_of(seed), number + 1)
    eta = _across(model) * group.z2_noise(key, links[0])
    moved = bent + machine.mapped(partial(frames.velocities, model.frame, eta), links)

    def values(registers: Registers, U: Array) -> tuple[Registers, Array]:
        return machine.run(values_tape(model), 0, registers, [U])

    registers, F = machine.each_copy(values, registers, moved)
    first_order = group.overlaps(turning, eta[None]).reshape(total.shape)
    return registers, total + _changes(levels, trials, F) - first_order


@kernel(fixed=1)
def _overlaps(
    size: int, plain: Array, total: Array, along: Array | float, noises: Array | int
) -> Array:
    """`Responses.overlaps`, from a total over the noises that began with the plain changes."""
    local = 2 * (plain - (total - plain) / noises) * size / _ACROSS**2
    return jnp.stack([plain / size, local / size**2], 1) / along


@routine(fixed=3)
def responses(
    state: TwistedModel,
    model: TwistedModel,
    levels: int,
    links: Array,
    w: Array,
    seed: Array,
    tangents: Array,
    along: Array | float,
    trials: Trials,
    noises: Array | int,
) -> Responses:
    """The responses to a tangent for each generator at rest, as means over so many noises.

    The generators come channel by channel, with `levels` in each.
    """
    copies = _displaced(state, links, w, tangents, along)
    fields, turning, plain, trials = _first_order(model, levels, copies[0], trials)
    registers, trials = machine.blank(values_tape(model), links), Trials(*trials)
    total = fold(
        _with_noise, (model, levels, copies, turning, seed, trials), registers, plain, noises
    )[1]
    return Responses(_overlaps(model.size, plain, total, along, noises), fields)
