"""Measurements on a Euclidean slab: a twisted site in space, and a few periodic sites in time."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from csva_kernels.gauge import group, hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.polynomials import ONE, inputs, powers_of
from csva_kernels.tape.stages import Tape, record

_LINE_WEIGHT = 0.4
"""Of the staples, in each step of the lines' smearing."""


@kernel(fixed=1)
def order_parameters(slab: TwistedModel, links: Array) -> Array:
    """(V, Re ℓ, Im ℓ): the traces over K of the potential and of the Polyakov loop."""
    tape = hmc.trajectory_tape(slab)
    out = machine.run(tape, 1, machine.blank(tape, links), [links])[1]
    polyakov, potential = group.traces(out[:2])
    return jnp.concatenate([potential[:1], polyakov])


@cache
def lines_tape(slab: TwistedModel, smearing: int, longest: int) -> Tape:
    """The tape of the lines [layer, axis, length - 1], in the gauge whose links in time are 1.

    The layers go on round the period for half of it.
    """
    links, time = inputs(slab.layers * slab.dimension), slab.dimension - 1
    smeared = slab.links(links).chain([_LINE_WEIGHT] * smearing, range(time))[-1]
    lines, up = [], ONE
    for layer in (np.arange(slab.layers + slab.layers // 2) % slab.layers).tolist():
        for axis in range(time):
            link = (up @ smeared.path(bytes([2 * axis]), layer) @ up.dagger).stored
            lines += powers_of([link], longest)
        up = (up @ smeared.path(bytes([2 * time]), layer)).stored
    return record((links, lines))


@kernel(fixed=3)
def rectangles(slab: TwistedModel, smearing: int, longest: int, links: Array) -> Array:
    """[length - 1, lag]: Wilson loops of two smeared lines, up to half the period apart in time.

    A line's trace is left out. It is a closed string, which lacks the charges' own energy, so
    its share of 1/K² would outlast the rest.
    """
    n, K, axes = slab.layers, slab.size, slab.dimension - 1
    lines = machine.evaluate(lines_tape(slab, smearing, longest), links)
    lines = lines.reshape(-1, axes, longest, 2, K * K).astype(jnp.float64)
    lines -= group.traces(lines)[..., None] * np.eye(K).ravel()
    sums = [jnp.sum(lines[:n] * lines[lag : lag + n], (0, 1, 3, 4)) for lag in range(n // 2 + 1)]
    return jnp.stack(sums, 1) / (n * axes * K)
