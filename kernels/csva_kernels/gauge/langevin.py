"""Imaginary time: the Langevin evolution dU = (2 S′ dh + √2 dB) U, which exp(-hL) averages over.

Its equilibrium is ψ². A copy that starts a little way along a field v and gets the same noise
ends a little way along the tangent δ, and ⟨δ·∇W⟩ = ⟨v·∇ exp(-hL) W⟩. That correlator is a single
trace, so it self-averages, which ⟨W exp(-hL) W⟩ does not.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import frames, group, hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.frames import PLAIN, Frame
from csva_kernels.gauge.group import MatrixField
from csva_kernels.tape import machine
from csva_kernels.tape.launches import fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import Matrix, inputs
from csva_kernels.tape.stages import Tape, record

_APART = 3e-3
"""Small beside 1, and large beside float32's rounding."""


class Evolved(NamedTuple):
    links: Any
    onward: Any
    """The links and the tangents from which to go on."""
    observed: Any
    """Half way through the last drift, where free modes have their exact variance to O(h²)."""
    tangents: Any
    """There."""


@cache
def _update_tape(dimension: int) -> Tape:
    links, step = inputs(dimension), inputs(dimension)
    return record((links + step, group.exponential_updates(step, links)))


@cache
def _following_tape(dimension: int) -> Tape:
    """The tape of a copy's links, as the noise takes the first ones from `before` to `after`.

    The noise may act on the copy from the left or from the right. Their mean is parallel
    transport, which leaves the least noise in the tangent.
    """
    before, after, copy = (inputs(dimension) for _ in range(3))
    moved = [
        V + 0.5 * ((V @ U.dagger) @ (apart := (C - U).stored)) + 0.5 * (apart @ (U.dagger @ V))
        for U, V, C in zip(before, after, copy, strict=True)
    ]
    return record((before + after + copy, moved))


def transported(noise: MatrixField, apart: MatrixField) -> list[Matrix]:
    """The change in the noise of a copy that lies so far apart: a turn half of the way with it."""
    return [0.5 * x for x in group.bracket(noise, apart)]


@cache
def _framed_tape(frame: Frame, dimension: int) -> Tape:
    """The tape of a copy's links in an improved frame, from the noise itself."""
    before, noise, copy = (inputs(dimension) for _ in range(3))
    apart = group.in_algebra([C - U for U, C in zip(before, copy, strict=True)], before)
    carried_noise = [(x + y).stored for x, y in zip(noise, transported(noise, apart), strict=True)]
    return record((before + noise + copy, frame.exponential_update(carried_noise, copy)))


@cache
def _parting_tape(dimension: int) -> Tape:
    links, change = inputs(dimension), inputs(dimension)
    return record((links + change, group.in_algebra(change, links)))


def exponential_update(links: Array, step: Array) -> Array:
    return machine.evaluate(_update_tape(len(links)), links, step.astype(links.dtype))


def noise_of(links: Array, key: Array, h: Array, frame: Frame = PLAIN) -> Array:
    """The Brownian noise of one step of the time h."""
    # exp(aη) damps a link by 1 - a²K/2 + a⁴K²/12, which must be exp(-hK).
    width = jnp.sqrt(2 * h * (1 - frame.diagonal * h * machine.size_of(links) / 6))
    return (width * group.gaussian(key, links)).astype(links.dtype)


def _drifted(model: TwistedModel, w: Array, h: Array, links: Array) -> Array:
    """[(the links at the end, these links, the step that takes them half way), ...].

    It goes by the midpoint rule.
    """

    def drift(registers: Registers, slopes: Array, _: Array) -> tuple[Registers, Array]:
        registers, point = hmc.moved(model, w, registers, links, h * slopes[1])
        return registers, jnp.stack(
            [slopes[1], frames.raised(model.frame, point.force, point.links)]
        )

    registers = machine.blank(hmc.trajectory_tape(model), links)
    first, second = machine.fold(drift, registers, jnp.zeros((2, *links.shape), links.dtype), 2)[1]
    return jnp.stack([exponential_update(links, 2 * h * second), links, h / 2 * (first + second)])


@kernel(fixed=0)
def _parted(links: Array, fields: Array) -> Array:
    """[copy, ...], each as `_drifted` gives it: the links, and a copy along each field."""
    starts = jnp.concatenate([jnp.zeros_like(links)[None], _APART * fields])
    copies = machine.mapped(partial(exponential_update, links), starts)
    return jnp.stack([copies, copies, jnp.zeros_like(copies)], 1)


@kernel(fixed=1)
def _langevin_step(
    model: TwistedModel,
    w: Array,
    seed: Array,
    h: Array,
    registers: Registers,
    copies: Array,
    number: Array,
) -> tuple[Registers, Array]:
    before, frame = copies[0, 0], model.frame
    following = _framed_tape(frame, len(before)) if frame.far else _following_tape(len(before))
    noise = noise_of(before, jax.random.fold_in(group.key_of(seed), number), h, frame)
    kick = noise if frame.far else exponential_update(before, noise)

    def moved(copy: Array) -> Array:
        noisy = machine.evaluate(following, before, kick, copy)
        return _drifted(model, w, jnp.asarray(h, copy.dtype), noisy)

    return registers, machine.mapped(moved, copies[:, 0])


@kernel(fixed=0)
def _with_tangents(copies: Array) -> Evolved:
    def separated(links: Array) -> tuple[Array, Array]:
        parting = partial(machine.evaluate, _parting_tape(links.shape[1]), links[0])
        return links[0], machine.mapped(parting, (links[1:] - links[0]) / _APART)

    half_way = machine.mapped(lambda copy: exponential_update(copy[1], copy[2]), copies)
    ends, tangents = machine.mapped(separated, jnp.stack([copies[:, 0], half_way]))
    return Evolved(ends[0], tangents[0], ends[1], tangents[1])


@routine(fixed=1)
def evolved(
    model: TwistedModel,
    links: Array,
    w: Array,
    seed: Array,
    fields: Array,
    h: Array | float,
    steps: Array | int,
) -> Evolved:
    """The links after so many steps of h, with the tangent of each field, whose v·v is about K.

    Noise and drift alternate, and each is right to O(h²).
    """
    copies = fold(_langevin_step, (model, w, seed, h), (), _parted(links, fields), steps)[1]
    return Evolved(*_with_tangents(copies))
