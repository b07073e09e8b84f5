"""Straight open lines, whose energy above the ground state is κ‖∂_η L‖² / ‖L‖².

A line is the R-th power of a mixture M = Σ α[a] U[a] of one link smeared to several depths. The
trial states are its derivatives in each α[a], which span the line itself and its nearest changes.
"""

from functools import cache, partial

import jax.numpy as jnp
from jax import Array

from csva_kernels.master import group, machine
from csva_kernels.master.ansatz import Model
from csva_kernels.master.machine import Registers
from csva_kernels.master.polynomials import Derivative, Matrix, inputs
from csva_kernels.master.tape import Tape, record


def _smeared(model: Model, depths: tuple[int, ...], links: list[Matrix]) -> list[Matrix]:
    chain = model.links(links).chain(model.smearing)
    return [link for depth in depths for link in chain[depth].matrices]


def _powers(mixed: list[Matrix], longest: int) -> list[Matrix]:
    powers, d = list(mixed), len(mixed)
    while len(powers) < d * longest:
        powers += [(power @ m).stored for power, m in zip(powers[-d:], mixed, strict=True)]
    return powers


@cache
def lines_tape(model: Model, depths: tuple[int, ...], longest: int) -> Tape:
    d = model.dimension
    links, eta, mixed, mixed_eta, own, own_eta = (inputs(d) for _ in range(6))
    smeared = _smeared(model, depths, links)
    lines = Derivative(mixed, own)(_powers(mixed, longest))
    return record(
        (links + eta, smeared + Derivative(links, group.velocities(eta, links))(smeared)),
        (mixed + mixed_eta, []),
        (own + own_eta, lines + Derivative(mixed + own, mixed_eta + own_eta)(lines)),
    )


def line_forms(
    model: Model,
    depths: tuple[int, ...],
    longest: int,
    batch: int,
    links: Array,
    seed: Array,
    mixture: Array,
) -> Array:
    """[length - 1, (L·L / K, ∂_η L·∂_η L / K²), a, b], summed over the axes."""
    tape, K, n = lines_tape(model, depths, longest), model.size, len(depths)
    eta = group.probe(group.key_of(seed), links)
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links, eta])
    smeared = out.reshape(2, n, *links.shape).swapaxes(0, 1)
    mixed = jnp.tensordot(mixture.astype(links.dtype), smeared, 1, precision="highest")
    registers = machine.run(tape, 1, registers, [mixed])[0]

    def lines(registers: Registers, own: Array) -> tuple[Registers, Array]:
        return machine.run(tape, 2, registers, [own])

    found = machine.each(lines, registers, smeared, n, batch)
    found = found.reshape(n, 2, longest, -1).astype(jnp.float64)
    return jnp.einsum("akrx,bkrx->rkab", found, found) / jnp.array([K, K * K])[None, :, None, None]


@cache
def mixing_tape(model: Model, depths: tuple[int, ...]) -> Tape:
    links = inputs(model.dimension)
    return record((links, _smeared(model, depths, links)))


@cache
def powers_tape(dimension: int, longest: int) -> Tape:
    mixed = inputs(dimension)
    return record((mixed, _powers(mixed, longest)))


def wilson_loops(
    model: Model,
    depths: tuple[int, ...],
    longest: int,
    links: Array,
    earlier: Array,
    mixture: Array,
) -> tuple[Array, Array]:
    """(M on these links and then the earlier ones but the last, [length - 1, lag] of L·L′ / K).

    L is a line on these links, and L′ one of the mixtures `earlier`, from the same diffusion.
    """
    smeared = machine.evaluate(mixing_tape(model, depths), links).reshape(-1, *links.shape)
    mixed = jnp.tensordot(mixture.astype(links.dtype), smeared, 1, precision="highest")
    every = jnp.concatenate([mixed[None], earlier])
    found = machine.mapped(partial(machine.evaluate, powers_tape(model.dimension, longest)), every)
    found = found.reshape(len(every), longest, -1).astype(jnp.float64)
    return every[:-1], jnp.einsum("rx,lrx->rl", found[0], found) / model.size
