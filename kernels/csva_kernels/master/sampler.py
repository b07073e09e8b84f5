"""Hybrid Monte Carlo for the weight exp(K W), exact whatever the step, and Wilson loops."""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.master import ansatz, group, machine
from csva_kernels.master.ansatz import Loops, Model
from csva_kernels.master.machine import Registers
from csva_kernels.master.polynomials import inputs
from csva_kernels.master.tape import Tape, record

_OUTER_KICK = 0.2
"""Of two leaps, the share of the kick at either end. Leapfrog's 1/4 needs steps 0.57 as long."""


class Position(NamedTuple):
    links: Array
    force: Array
    log_weight: Array


@cache
def trajectory_tape(model: Model) -> Tape:
    """Move the links, then take the gradient of the smeared loops' W, or else of the potential."""
    before, step, links = (inputs(model.dimension) for _ in range(3))
    moving = (before + step, [group.turned(*pair) for pair in zip(step, before, strict=True)])
    site = model.links(links)
    if not model.loops:
        potential = site.weighted(model.potential)
        return record(moving, (links, [potential, *group.trace_gradient(potential, links)]))
    loops, seeds = model.smeared_loops(site), inputs(len(model.loops))
    return record(moving, (links, loops), (seeds, group.gradient(loops, seeds, links)))


def moved(
    model: Model, w: Array, registers: Registers, links: Array, step: Array
) -> tuple[Registers, Position]:
    """exp(step) U, with ∇(K W) and K W there."""
    tape, K = trajectory_tape(model), model.size
    registers, links = machine.run(tape, 0, registers, [links, step])
    registers, out = machine.run(tape, 1, registers, [links])
    if not model.loops:
        force = (K * w).astype(links.dtype) * out[1:]
        return registers, Position(links, force, K * K * w * group.traces(out[0])[0])
    lists = ansatz.listed(out)
    seeds = ansatz.seeds(K * w, False, lists)
    registers, force = machine.run(tape, 2, registers, [seeds])
    # By Euler's theorem the seeds give the quadratic part twice and the linear part once.
    linear = 2 * K * K * (w[-1, :-1] @ group.traces(lists[:-1])[:, 0])
    return registers, Position(links, force, (group.dot(seeds, out) + linear) / 2)


def trajectory(
    model: Model, links: Array, w: Array, seed: Array, step: Array, leaps: Array | int, slack: Array
) -> tuple[Array, Array]:
    """w is the matrix of the model's loops, or without any the factor of the potential."""
    return hybrid(trajectory_tape(model), partial(moved, model, w), links, seed, step, leaps, slack)


def hybrid(
    tape: Tape,
    move: Callable[[Registers, Array, Array], tuple[Registers, Position]],
    links: Array,
    seed: Array,
    step: Array,
    leaps: Array | int,
    slack: Array,
) -> tuple[Array, Array]:
    """(the next links, the chance that they were new ones).

    The step is in units of 1/√K, and the leaps must be even. The slack is an error in the energy,
    over K², that is forgiven. Only 0 is exact, but a start far from equilibrium would never move
    without.
    """
    K = machine.size_of(links)
    kick, jitter, coin = jax.random.split(group.key_of(seed), 3)
    momentum = group.gaussian(kick, links)
    # Trajectories of one length would leave some frequencies where they are.
    length = step / K**0.5 * jax.random.uniform(jitter, minval=0.7, maxval=1.1)

    def leap(
        i: Array, carry: tuple[Registers, Position, Position, Array]
    ) -> tuple[Registers, Position, Position, Array]:
        """The first leap has no length: it finds the starting force with the same code."""
        registers, start, point, p = carry
        dt = jnp.where(i > 0, length, 0).astype(links.dtype)
        early = jnp.where(i % 2, 2 * _OUTER_KICK, 1 - 2 * _OUTER_KICK).astype(links.dtype)
        p += early * dt * point.force
        registers, point = move(registers, point.links, dt * p)
        start = jax.tree.map(lambda a, b: jnp.where(i > 0, a, b), start, point)
        return registers, start, point, p + (1 - early) * dt * point.force

    rest = Position(links, jnp.zeros_like(links), jnp.zeros((), jnp.float64))
    carry = (machine.blank(tape, links), rest, rest, momentum)
    _, start, end, p = lax.fori_loop(0, leaps + 1, leap, carry)
    gain = end.log_weight - start.log_weight - group.dot(p - momentum, p + momentum) / 2
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    taken = jax.random.exponential(coin) > -gain - slack * K * K
    return jnp.where(taken, end.links, start.links), jnp.exp(jnp.minimum(gain, 0))


def fluxes(model: Model, links: Array) -> Array:
    """Q [plane]: the sum of the smeared plaquette's angles, over 2π."""
    return model.size / (2 * jnp.pi) * plaquettes(model, links)[1, :, 1]


def kept_in_sector(sector: Model | None, moved: Array, links: Array) -> tuple[Array, Array]:
    """(the moved links if they have no flux and else the old ones, whether they have none)."""
    allowed = jnp.abs(fluxes(sector, moved)).max() < 0.5 if sector else jnp.array(True)
    return jnp.where(allowed, moved, links), allowed


def chain(
    model: Model,
    sector: Model | None,
    links: Array,
    w: Array,
    seeds: Array,
    step: Array,
    leaps: Array | int,
    slack: Array,
) -> tuple[Array, Array, Array]:
    """A block of draws, from seeds [draw, trajectory], without a return to the host.

    It gives each draw's links, and each trajectory's chance and whether it stayed in its sector.
    """

    def advance(links: Array, seed: Array) -> tuple[Array, tuple[Array, Array]]:
        moved, chance = trajectory(model, links, w, seed, step, leaps, slack)
        moved, allowed = kept_in_sector(sector, moved, links)
        return moved, (chance, allowed)

    def draw(links: Array, own: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        links, found = lax.scan(advance, links, own)
        return links, (links, *found)

    return lax.scan(draw, links, seeds)[1]


@cache
def loops_tape(model: Model, sums: tuple[Loops, ...]) -> Tape:
    links = inputs(model.dimension)
    site = model.links(links)
    return record((links, [site.weighted(loops) for loops in sums]))


def loops(model: Model, sums: tuple[Loops, ...], links: Array) -> Array:
    """[sum, (Re, Im)]: the trace over K of each weighted sum of paths."""
    return group.traces(machine.evaluate(loops_tape(model, sums), links))


@cache
def plaquettes_tape(model: Model) -> Tape:
    links = inputs(model.dimension)
    chain, planes = model.links(links).chain(model.smearing), combinations(range(len(links)), 2)
    paths = [bytes([2 * m, 2 * n, 2 * m + 1, 2 * n + 1]) for m, n in planes]
    return record((links, [site.path(path) for site in (chain[0], chain[-1]) for path in paths]))


def plaquettes(model: Model, links: Array) -> Array:
    """[(plain, smeared), plane, (Re, Im)]: the traces over K."""
    return group.traces(machine.evaluate(plaquettes_tape(model), links)).reshape(2, -1, 2)
