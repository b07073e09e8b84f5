"""Hybrid Monte Carlo for the weight exp(K W), exact whatever the step, and Wilson loops."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import ansatz, group
from csva_kernels.gauge.ansatz import Loops, TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record

_OUTER_KICK = 0.2
"""Omelyan's parameter, for two leaps. Leapfrog's 1/4 needs steps 0.57 as long."""


class Position(NamedTuple):
    links: Array
    force: Array
    log_weight: Array


@cache
def trajectory_tape(model: TwistedModel) -> Tape:
    """Move the links, then take the gradient of the smeared loops' W, or else of the potential."""
    before, step, links = (inputs(model.dimension) for _ in range(3))
    moving = (
        before + step,
        [group.exponential_update(*pair) for pair in zip(step, before, strict=True)],
    )
    site = model.links(links)
    if not model.loops:
        potential = site.weighted(model.potential)
        return record(moving, (links, [potential, *group.trace_gradient(potential, links)]))
    loops, seeds = model.smeared_loops(site), inputs(len(model.loops))
    return record(moving, (links, loops), (seeds, group.gradient(loops, seeds, links)))


def moved(
    model: TwistedModel, w: Array, registers: Registers, links: Array, step: Array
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


Move = Callable[..., tuple[Registers, Position]]
"""Like `moved`, from a lattice, the parameters of its weight, registers, links and a step."""
Flight = tuple[tuple[Array, Array], tuple[Array, Array, Array], Array]
"""The first links and their log weight, the present `Position`, and the momentum."""


@kernel(fixed=0)
def _refreshed(links: Array, seed: Array, step: Array) -> tuple[Flight, Array, Array]:
    """(a flight that has yet to find its force, a leap's length, the accept step's threshold)."""
    kick, jitter, coin = jax.random.split(group.key_of(seed), 3)
    # Trajectories of one length would leave some frequencies where they are.
    length = step / machine.size_of(links) ** 0.5
    length *= jax.random.uniform(jitter, minval=0.7, maxval=1.1)
    zero, momentum = jnp.zeros((), jnp.float64), group.gaussian(kick, links)
    flight = (links, zero), (links, jnp.zeros_like(links), zero), momentum
    return flight, length, jax.random.exponential(coin)


@kernel(fixed=2)
def _leap(
    move: Move,
    lattice: Hashable,
    parameters: Any,
    length: Array,
    registers: Registers,
    flight: Flight,
    number: Array,
) -> tuple[Registers, Flight]:
    """The first leap has no length: it finds the starting force with the same code."""
    start, (links, force, _), p = flight
    dt = jnp.where(number > 0, length, 0).astype(links.dtype)
    early = jnp.where(number % 2, 2 * _OUTER_KICK, 1 - 2 * _OUTER_KICK).astype(links.dtype)
    p += early * dt * force
    registers, (links, force, weight) = move(lattice, parameters, registers, links, dt * p)
    start = jax.tree.map(partial(jnp.where, number > 0), start, (links, weight))
    return registers, (start, (links, force, weight), p + (1 - early) * dt * force)


@kernel(fixed=0)
def _accepted(
    flight: Flight, momentum: Array, threshold: Array, slack: Array
) -> tuple[Array, Array]:
    (start, start_weight), (end, _, end_weight), p = flight
    gain = end_weight - start_weight - group.dot(p - momentum, p + momentum) / 2
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    taken = threshold > -gain - slack * start.shape[-1]
    return jnp.where(taken, end, start), jnp.exp(jnp.minimum(gain, 0))


def hmc(
    move: Move,
    lattice: Hashable,
    tape: Tape,
    parameters: Any,
    links: Array,
    seed: Array,
    step: Array,
    md_steps: Array | int,
    slack: Array | float,
) -> tuple[Array, Array]:
    """(the links after one trajectory, the chance that they were new ones), within a routine.

    The step is in units of 1/√K, and the leaps must be even. The slack is an error in the energy,
    over K², that is forgiven. Only 0 is exact, but a start far from equilibrium would never move
    without.
    """
    first, length, threshold = _refreshed(links, seed, step)
    arguments, registers = (move, lattice, parameters, length), machine.blank(tape, links)
    last = fold(_leap, arguments, registers, first, md_steps + 1)[1]
    return _accepted(last, first[2], threshold, slack)


@routine(fixed=2)
def trajectory(
    model: TwistedModel,
    sector: TwistedModel | None,
    links: Array,
    w: Array,
    seed: Array,
    step: Array,
    md_steps: Array | int,
    slack: Array | float,
) -> tuple[Array, Array, Array]:
    """(the next links, the chance of `hmc`, that chance if they stayed in the sector and else 0).

    w is the matrix of the model's loops, or without any the factor of the potential.
    """
    proposed, chance = hmc(
        moved, model, trajectory_tape(model), w, links, seed, step, md_steps, slack
    )
    if sector is None:
        return proposed, chance, chance
    links, allowed = kept_in_sector(sector, proposed, links)
    return links, chance, _if_allowed(chance, allowed)


@kernel(fixed=0)
def _if_allowed(chance: Array, allowed: Array) -> Array:
    return chance * allowed


@kernel(fixed=1)
def fluxes(model: TwistedModel, links: Array) -> Array:
    """Q [plane]: the sum of the smeared plaquette's angles, over 2π."""
    return model.size / (2 * jnp.pi) * plaquettes(model, links)[1, :, 1]


@kernel(fixed=1)
def kept_in_sector(sector: TwistedModel, moved: Array, links: Array) -> tuple[Array, Array]:
    """(the moved links if they have no flux and else the old ones, whether they have none)."""
    allowed = jnp.abs(fluxes(sector, moved)).max() < 0.5
    return jnp.where(allowed, moved, links), allowed


@cache
def loops_tape(model: TwistedModel, sums: tuple[Loops, ...]) -> Tape:
    links = inputs(model.dimension)
    site = model.links(links)
    return record((links, [site.weighted(loops) for loops in sums]))


@kernel(fixed=2)
def loops(model: TwistedModel, sums: tuple[Loops, ...], links: Array) -> Array:
    """[sum, (Re, Im)]: the trace over K of each weighted sum of paths."""
    return group.traces(machine.evaluate(loops_tape(model, sums), links))


@cache
def plaquettes_tape(model: TwistedModel) -> Tape:
    links = inputs(model.dimension)
    chain, planes = model.links(links).chain(model.smearing), combinations(range(len(links)), 2)
    paths = [bytes([2 * m, 2 * n, 2 * m + 1, 2 * n + 1]) for m, n in planes]
    return record((links, [site.path(path) for site in (chain[0], chain[-1]) for path in paths]))


@kernel(fixed=1)
def plaquettes(model: TwistedModel, links: Array) -> Array:
    """[(plain, smeared), plane, (Re, Im)]: the traces over K."""
    return group.traces(machine.evaluate(plaquettes_tape(model), links)).reshape(2, -1, 2)
