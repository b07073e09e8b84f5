"""Straight lines, and the Wilson loops that two of them make when they lie side by side.

A line is smeared only across the axis that parts it from the other. So it is the same operator
whether the two are parted in space or in imaginary time.
"""

from functools import cache

import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record


@cache
def sideways_tape(model: TwistedModel, lengths: tuple[int, ...], farthest: int) -> Tape:
    """The tape of the lines [axis, length, how far the line is carried sideways]."""
    d, lines = model.dimension, []
    site = model.links(links := inputs(d))
    for along, across in ((axis, (axis + 1) % d) for axis in range(d)):
        smeared = site.chain(model.smearing, [axis for axis in range(d) if axis != across])[-1]
        for line in (bytes([2 * along]) * length for length in lengths):
            for y in range(farthest + 1):
                there, back = bytes([2 * across]) * y, bytes([2 * across + 1]) * y
                carried = smeared.path(there) @ smeared.path(line) @ smeared.path(back)
                lines.append(smeared.phase(there + line + back) * carried)
    return record((links, lines))


@kernel(fixed=3)
def lines_and_loops(
    model: TwistedModel, lengths: tuple[int, ...], farthest: int, links: Array
) -> tuple[Array, Array]:
    """(the lines [axis, length, ...], their loops in space [length, distance from 0])."""
    lines = machine.evaluate(sideways_tape(model, lengths, farthest), links)
    lines = lines.reshape(model.dimension, len(lengths), farthest + 1, -1)
    loops = jnp.sum((lines[:, :, :1] * lines).astype(jnp.float64), axis=-1)
    return lines[:, :, 0], loops.mean(axis=0) / model.size


@kernel(fixed=0)
def loops_in_time(lines: list[Array]) -> Array:
    """[length, time, time]: the traces over K of the lines at two times, as means over the axes."""
    stack = jnp.stack(lines).astype(jnp.float64)
    axes, entries = stack.shape[1], stack.shape[-1] // 2
    return jnp.einsum("saLx,taLx->Lst", stack, stack) / (axes * entries**0.5)
