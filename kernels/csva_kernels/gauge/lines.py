"""The static potential: a straight open line L lies κ‖∂_η L‖² / ‖L‖² above the ground state.

A line is the R-th power of a mixture M = Σ α[a] U[a] of one link smeared to several depths. The
trial states are its derivatives in each α[a], which span the line itself and its nearest changes.
"""

from functools import cache, partial

import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import ONE, ZERO, Derivative, Matrix, inputs, powers_of
from csva_kernels.tape.stages import Tape, record

_MODES = ((0, 1, -1, 0), (0, 1, -3, 2))
"""The coefficients of u(1 - u) and u(1 - u)(1 - 2u), which stand for sin πu and sin 2πu."""


def _smeared(model: TwistedModel, depths: tuple[int, ...], links: list[Matrix]) -> list[Matrix]:
    chain = model.links(links).chain(model.smearing)
    return [link for depth in depths for link in chain[depth].matrices]


@cache
def lines_tape(model: TwistedModel, depths: tuple[int, ...], longest: int) -> Tape:
    d = model.dimension
    links, eta, mixed, mixed_eta, change, change_eta = (inputs(d) for _ in range(6))
    smeared = _smeared(model, depths, links)
    lines = Derivative(mixed, change)(powers_of(mixed, longest))
    return record(
        (links + eta, smeared + Derivative(links, model.frame.velocities(eta, links))(smeared)),
        (mixed + mixed_eta, []),
        (change + change_eta, lines + Derivative(mixed + change, mixed_eta + change_eta)(lines)),
    )


@kernel(fixed=3)
def line_forms(
    model: TwistedModel,
    depths: tuple[int, ...],
    longest: int,
    links: Array,
    seed: Array,
    mixture: Array,
) -> Array:
    """The correlation matrices [length - 1, (L·L / K, ∂_η L·∂_η L / K²), a, b], over all axes."""
    tape, K, n = lines_tape(model, depths, longest), model.size, len(depths)
    eta = group.z2_noise(group.key_of(seed), links)
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links, eta])
    smeared = out.reshape(2, n, *links.shape).swapaxes(0, 1)
    mixed = jnp.tensordot(mixture.astype(links.dtype), smeared, 1, precision="highest")
    registers = machine.run(tape, 1, registers, [mixed])[0]

    def lines(registers: Registers, change: Array) -> tuple[Registers, Array]:
        return machine.run(tape, 2, registers, [change])

    states = machine.each(lines, registers, smeared)[1]
    states = states.reshape(n, 2, longest, -1).astype(jnp.float64)
    return (
        jnp.einsum("akrx,bkrx->rkab", states, states) / jnp.array([K, K * K])[None, :, None, None]
    )


@cache
def mixing_tape(model: TwistedModel, depths: tuple[int, ...]) -> Tape:
    links = inputs(model.dimension)
    return record((links, _smeared(model, depths, links)))


def _excited_lines(
    model: TwistedModel, mixed: list[Matrix], axis: int, powers: list[Matrix]
) -> list[Matrix]:
    """[length - 1, mode]: the lines along this axis, with one link at a time moved sideways.

    The weights are polynomials in its place, so four growing sums serve all the lengths.
    """
    along, up = bytes([2 * axis]), 2 * ((axis + 1) % model.dimension)
    site, lines = model.links(mixed), []
    moved = site.path(bytes([up, *along, up + 1])) - site.path(bytes([up + 1, *along, up]))
    sums = [ZERO] * len(_MODES[0])
    for R, before in enumerate([ONE, *powers[:-1]], 1):
        last = (before @ moved).stored
        sums = [
            (total @ mixed[axis] + (R - 0.5) ** m * last).stored for m, total in enumerate(sums)
        ]
        for mode in _MODES:
            terms = (weight / R**m * sums[m] for m, weight in enumerate(mode) if weight)
            lines.append(sum(terms, ZERO))
    return lines


@cache
def strings_tape(model: TwistedModel, longest: int) -> Tape:
    """The tape of the flux tube's operators [level, length - 1, axis]."""
    d, mixed = model.dimension, inputs(model.dimension)
    powers = powers_of(mixed, longest)
    axes = [_excited_lines(model, mixed, axis, powers[axis::d]) for axis in range(d)]
    modes = range(len(_MODES))
    excited = [lines[R * len(modes) + k] for k in modes for R in range(longest) for lines in axes]
    return record((mixed, powers + excited))


@kernel(fixed=3)
def wilson_loops(
    model: TwistedModel,
    depths: tuple[int, ...],
    longest: int,
    links: Array,
    earlier: Array,
    mixture: Array,
) -> tuple[Array, Array]:
    """(M on these links and the earlier ones but the last, [level, length - 1, lag] of L·L′/K).

    L is a line on these links, and L′ one of the mixtures `earlier`, from the same diffusion. Above
    the lowest level, a line holds one quantum of a standing wave.
    """
    smeared = machine.evaluate(mixing_tape(model, depths), links).reshape(-1, *links.shape)
    mixed = jnp.tensordot(mixture.astype(links.dtype), smeared, 1, precision="highest")
    mixtures = jnp.concatenate([mixed[None], earlier])
    lines = machine.mapped(partial(machine.evaluate, strings_tape(model, longest)), mixtures)
    lines = lines.reshape(len(mixtures), 1 + len(_MODES), longest, -1).astype(jnp.float64)
    return mixtures[:-1], jnp.einsum("nrx,lnrx->nrl", lines[0], lines) / model.size
