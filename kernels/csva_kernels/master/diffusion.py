"""Imaginary time: the diffusion dU = (2 S′ dh + √2 dB) U, which exp(-hL) averages over.

Its equilibrium is ψ². A copy that starts a little way along a field v and gets the same noise
ends a little way along the tangent δ, and ⟨δ·∇W⟩ = ⟨v·∇ exp(-hL) W⟩. That correlator is a single
trace, so it self-averages, which ⟨W exp(-hL) W⟩ does not.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.master import frames, group, machine, sampler
from csva_kernels.master.ansatz import Model
from csva_kernels.master.frames import PLAIN, Frame
from csva_kernels.master.group import Field
from csva_kernels.master.machine import Registers
from csva_kernels.master.polynomials import Matrix, inputs
from csva_kernels.master.tape import Tape, record

_APART = 3e-3
"""Small beside 1, and large beside float32's rounding."""


class Diffused(NamedTuple):
    links: Any
    onward: Any
    """The links and the tangents from which to go on."""
    observed: Any
    """Half way through the last drift, where free modes have their exact variance to O(h²)."""
    tangents: Any
    """There."""


@cache
def _turning_tape(dimension: int) -> Tape:
    links, step = inputs(dimension), inputs(dimension)
    return record((links + step, [group.turned(*pair) for pair in zip(step, links, strict=True)]))


@cache
def _following_tape(dimension: int) -> Tape:
    """A copy's links, as the noise takes the first ones from `before` to `after`.

    The noise may act on the copy from the left or from the right. Their mean is parallel
    transport, which leaves the least noise in the tangent.
    """
    before, after, copy = (inputs(dimension) for _ in range(3))
    moved = [
        V + 0.5 * ((V @ U.dagger) @ (apart := (C - U).stored)) + 0.5 * (apart @ (U.dagger @ V))
        for U, V, C in zip(before, after, copy, strict=True)
    ]
    return record((before + after + copy, moved))


def transported(noise: Field, apart: Field) -> list[Matrix]:
    """The change in the noise of a copy that lies so far apart: a turn half of the way with it."""
    return [0.5 * x for x in group.bracket(noise, apart)]


@cache
def _framed_tape(frame: Frame, dimension: int) -> Tape:
    """The same in an improved frame, from the noise itself."""
    before, noise, copy = (inputs(dimension) for _ in range(3))
    apart = group.in_algebra([C - U for U, C in zip(before, copy, strict=True)], before)
    own = [(x + y).stored for x, y in zip(noise, transported(noise, apart), strict=True)]
    return record((before + noise + copy, frame.turned(own, copy)))


@cache
def _parting_tape(dimension: int) -> Tape:
    links, change = inputs(dimension), inputs(dimension)
    return record((links + change, group.in_algebra(change, links)))


def turned(links: Array, step: Array) -> Array:
    return machine.evaluate(_turning_tape(len(links)), links, step.astype(links.dtype))


def noise_of(links: Array, key: Array, h: Array, frame: Frame = PLAIN) -> Array:
    """Of one step."""
    # exp(aη) damps a link by 1 - a²K/2 + a⁴K²/12, which must be exp(-hK).
    width = jnp.sqrt(2 * h * (1 - frame.own * h * machine.size_of(links) / 6))
    return (width * group.gaussian(key, links)).astype(links.dtype)


def _drifted(model: Model, w: Array, h: Array, links: Array) -> Array:
    """[(at the end, half way), ...], by the midpoint rule."""

    def force(carry: tuple[Registers, Array], _: None) -> tuple[tuple[Registers, Array], Array]:
        registers, point = sampler.moved(model, w, carry[0], links, h * carry[1])
        drift = frames.raised(model.frame, point.force, point.links)
        return (registers, drift), drift

    rest = (machine.blank(sampler.trajectory_tape(model), links), jnp.zeros_like(links))
    first, second = lax.scan(force, rest, length=2)[1]
    return machine.mapped(
        partial(turned, links), jnp.stack([2 * h * second, h / 2 * (first + second)])
    )


def diffused(
    model: Model,
    links: Array,
    w: Array,
    seed: Array,
    fields: Array,
    h: Array,
    steps: Array,
) -> Diffused:
    """After so many steps of h, with the tangent of each of the fields, whose v·v is about K.

    Noise and drift alternate, and each is right to O(h²).
    """
    d, key, frame = model.dimension, group.key_of(seed), model.frame
    following = _framed_tape(frame, d) if frame.far else _following_tape(d)

    def step(i: Array, copies: Array) -> Array:
        before = copies[0, 0]
        noise = noise_of(before, jax.random.fold_in(key, i), h, frame)
        kick = noise if frame.far else turned(before, noise)

        def moved(copy: Array) -> Array:
            noisy = machine.evaluate(following, before, kick, copy)
            return _drifted(model, w, h.astype(links.dtype), noisy)

        return machine.mapped(moved, copies[:, 0])

    starts = jnp.concatenate([jnp.zeros_like(links)[None], _APART * fields])
    copies = machine.mapped(partial(turned, links), starts)
    copies = lax.fori_loop(0, steps, step, jnp.stack([copies, copies], 1))

    def with_tangents(own: Array) -> tuple[Array, Array]:
        parting = partial(machine.evaluate, _parting_tape(d), own[0])
        return own[0], machine.mapped(parting, (own[1:] - own[0]) / _APART)

    ends, tangents = machine.mapped(with_tangents, copies.swapaxes(0, 1))
    return Diffused(ends[0], tangents[0], ends[1], tangents[1])
