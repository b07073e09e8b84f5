"""Hybrid Monte Carlo (HMC), exact whatever the step, with fixed topology, and Wilson loops.

The weight is exp(K W), where W is made of the model's smeared loops or, without any, is w tr V for
its potential V. A slab's also has the umbrella exp(-K² k |ℓ - x|² / 2), which holds its Polyakov
loop ℓ near x.
"""

from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from csva_kernels.gauge import ansatz, group
from csva_kernels.gauge.ansatz import Loops, TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record

_OMELYAN = 0.2
"""The parameter of Omelyan's integrator, which takes the molecular-dynamics steps in pairs.
Leapfrog's 1/4 needs steps 0.57 as long."""


class WeightedLinks(NamedTuple):
    links: Array
    force: Array
    """The gradient of the log weight."""
    log_weight: Array


def _in_time(model: TwistedModel) -> slice:
    """The places of a slab's links along its last axis."""
    return slice(model.dimension - 1, None, model.dimension)


@cache
def trajectory_tape(model: TwistedModel) -> Tape:
    """The tape that updates the links, and then finds the weight's loops and their gradient."""
    before, step, links = (inputs(model.layers * model.dimension) for _ in range(3))
    update = (before + step, group.exponential_updates(step, before))
    site = model.links(links)
    if model.loops:
        loops, seeds = model.smeared_loops(site), inputs(len(model.loops))
        return record(update, (links, loops), (seeds, group.gradient(loops, seeds, links)))
    potential = site.weighted(model.potential)
    action = [potential, *group.trace_gradient(potential, links)]
    if model.layers == 1:
        return record(update, (links, action))
    polyakov, seed = site.path(bytes([2 * model.dimension - 2]) * model.layers), inputs(1)
    pull = group.gradient([polyakov], seed, links[_in_time(model)])
    return record(update, (links, [polyakov, *action]), (seed, pull))


def force_products(model: TwistedModel) -> int:
    """The matrix products in one step of the molecular dynamics, which is the unit of all costs."""
    return sum(stage.products for stage in trajectory_tape(model).stages)


def moved(
    model: TwistedModel, w: Array, registers: Registers, links: Array, step: Array
) -> tuple[Registers, WeightedLinks]:
    """exp(step) U, with the force and the log weight there.

    w is the matrix of the smeared loops, the factor of the potential, or for a slab (w, k, x).
    """
    tape, K = trajectory_tape(model), model.size
    registers, links = machine.run(tape, 0, registers, [links, step])
    registers, out = machine.run(tape, 1, registers, [links])
    if model.loops:
        lists = ansatz.listed(out)
        seeds = ansatz.seeds(K * w, False, lists)
        registers, force = machine.run(tape, 2, registers, [seeds])
        # By Euler's theorem the seeds give the quadratic part twice and the linear part once.
        linear = 2 * K * K * (w[-1, :-1] @ group.traces(lists[:-1])[:, 0])
        return registers, WeightedLinks(links, force, (group.dot(seeds, out) + linear) / 2)
    factor, action = (w, out) if model.layers == 1 else (w[0], out[1:])
    force = (K * factor).astype(links.dtype) * action[1:]
    log_weight = K * K * factor * group.traces(action[0])[0]
    if model.layers > 1:
        stiffness, stretch = w[1], group.traces(out[0]) - w[2] * np.array([1, 0])
        seed = -K * stiffness * stretch[None, :, None] * np.eye(K).ravel()
        registers, pull = machine.run(tape, 2, registers, [seed.astype(links.dtype)])
        force = force.at[_in_time(model)].add(pull)
        log_weight -= K * K * stiffness * stretch @ stretch / 2
    return registers, WeightedLinks(links, force, log_weight)


Dynamics = tuple[tuple[Array, Array], tuple[Array, Array, Array], Array]
"""A trajectory's first links and their log weight, its present `WeightedLinks`, its momentum."""


@kernel(fixed=0)
def _refreshed(links: Array, seed: Array, step: Array) -> tuple[Dynamics, Array, Array]:
    """(dynamics with a new momentum and no force yet, the time step, the Metropolis threshold)."""
    kick, jitter, coin = jax.random.split(group.key_of(seed), 3)
    # Trajectories of one length would leave some frequencies where they are.
    time_step = step / machine.size_of(links) ** 0.5
    time_step *= jax.random.uniform(jitter, minval=0.7, maxval=1.1)
    zero, momentum = jnp.zeros((), jnp.float64), group.gaussian(kick, links)
    dynamics = (links, zero), (links, jnp.zeros_like(links), zero), momentum
    return dynamics, time_step, jax.random.exponential(coin)


@kernel(fixed=1)
def _md_step(
    model: TwistedModel,
    w: Array,
    time_step: Array,
    registers: Registers,
    dynamics: Dynamics,
    number: Array,
) -> tuple[Registers, Dynamics]:
    """The dynamics a step later. Step 0 has no length: it finds the first force by this code."""
    start, (links, force, _), p = dynamics
    dt = jnp.where(number > 0, time_step, 0).astype(links.dtype)
    early = jnp.where(number % 2, 2 * _OMELYAN, 1 - 2 * _OMELYAN).astype(links.dtype)
    p += early * dt * force
    registers, (links, force, log_weight) = moved(model, w, registers, links, dt * p)
    start = jax.tree.map(partial(jnp.where, number > 0), start, (links, log_weight))
    return registers, (start, (links, force, log_weight), p + (1 - early) * dt * force)


@kernel(fixed=0)
def _metropolis(
    dynamics: Dynamics, first_momentum: Array, threshold: Array, slack: Array
) -> tuple[Array, Array]:
    """(the last links if they are accepted and else the first, the acceptance min(1, exp -ΔH))."""
    (start, start_weight), (end, _, end_weight), p = dynamics
    gain = end_weight - start_weight - group.dot(p - first_momentum, p + first_momentum) / 2
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    is_accepted = threshold > -gain - slack * start.shape[-1]
    return jnp.where(is_accepted, end, start), jnp.exp(jnp.minimum(gain, 0))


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
    """(the next links, the acceptance, the same but 0 if the trajectory has left the sector).

    w is that of `moved`. The step is in units of 1/√K, and the number of steps must be even. The
    slack is an error in the energy, over K², that is forgiven. Only 0 is exact, but a start far
    from equilibrium would never move without.
    """
    first, time_step, threshold = _refreshed(links, seed, step)
    registers = machine.blank(trajectory_tape(model), links)
    last = fold(_md_step, (model, w, time_step), registers, first, md_steps + 1)[1]
    proposed, acceptance = _metropolis(last, first[2], threshold, slack)
    if sector is None:
        return proposed, acceptance, acceptance
    links, is_allowed = kept_in_sector(sector, proposed, links)
    return links, acceptance, _if_allowed(acceptance, is_allowed)


@kernel(fixed=0)
def _if_allowed(acceptance: Array, is_allowed: Array) -> Array:
    return jnp.where(is_allowed, acceptance, 0)


@cache
def _smeared_plaquettes_tape(model: TwistedModel) -> Tape:
    links = inputs(model.dimension)
    site, planes = model.links(links).chain(model.smearing)[-1], combinations(range(len(links)), 2)
    plaquettes = [site.path(bytes([2 * m, 2 * n, 2 * m + 1, 2 * n + 1])) for m, n in planes]
    return record((links, plaquettes))


@kernel(fixed=1)
def fluxes(model: TwistedModel, links: Array) -> Array:
    """The topological charge Q of each plane: the sum of its smeared plaquette's angles over 2π."""
    traces = group.traces(machine.evaluate(_smeared_plaquettes_tape(model), links))
    return model.size / (2 * jnp.pi) * traces[:, 1]


@kernel(fixed=1)
def kept_in_sector(sector: TwistedModel, moved: Array, links: Array) -> tuple[Array, Array]:
    """(the moved links if they have no flux and else the old ones, whether they have none)."""
    is_allowed = jnp.abs(fluxes(sector, moved)).max() < 0.5
    return jnp.where(is_allowed, moved, links), is_allowed


@cache
def loops_tape(model: TwistedModel, sums: tuple[Loops, ...]) -> Tape:
    links = inputs(model.dimension)
    site = model.links(links)
    return record((links, [site.weighted(loops) for loops in sums]))


@kernel(fixed=2)
def loops(model: TwistedModel, sums: tuple[Loops, ...], links: Array) -> Array:
    """[sum, (Re, Im)]: the trace over K of each weighted sum of paths."""
    return group.traces(machine.evaluate(loops_tape(model, sums), links))
