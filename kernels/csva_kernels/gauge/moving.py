"""The tangents of the Langevin evolution, at a momentum.

A copy of the links on one site cannot hold a wave. So here the steps of `langevin` are
differentiated, and each tangent has a part with cos p·x and one with sin p·x. Only the force,
and an improved frame, reach from one site to another. All else acts on each part alone.
"""

from functools import cache, partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.gauge import ansatz, differences, group, langevin
from csva_kernels.gauge.ansatz import Trials, TwistedModel
from csva_kernels.gauge.group import velocities
from csva_kernels.gauge.langevin import Evolved
from csva_kernels.gauge.waves import with_momentum
from csva_kernels.tape import machine
from csva_kernels.tape.launches import fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import Tape, record

Pair = tuple[Array, Array]
"""Links or a field, and its change along each tangent: [tangent, part, link, ...]."""


@cache
def force_tape(model: TwistedModel) -> Tape:
    links, turn = inputs(model.dimension), inputs(model.dimension)
    seeds, rates = inputs(len(model.loops)), inputs(len(model.loops))
    loops = model.smeared_loops(model.links(links))
    force = model.frame.raised(group.gradient(loops, seeds, links), links)
    along = Derivative(links + seeds, velocities(turn, links) + rates)
    per_tangent = [(turn, along(loops)), (rates, along(force))]
    return record(
        (links, loops), (seeds, force), *with_momentum(per_tangent, links, model.momentum)
    )


@cache
def _update_tape(dimension: int) -> Tape:
    links, step, turn, change = (inputs(dimension) for _ in range(4))
    moved = group.exponential_updates(step, links)
    rates = Derivative(links + step, velocities(turn, links) + change)(moved)
    return record((links + step + turn + change, group.in_algebra(rates, moved)))


@cache
def _transport_tape(dimension: int) -> Tape:
    """The first order of what the noise does to a copy in `langevin`."""
    before, after, turn = (inputs(dimension) for _ in range(3))
    noises = ((V @ U.dagger).stored for U, V in zip(before, after, strict=True))
    moved = [0.5 * x + 0.5 * ((g @ x) @ g.dagger) for g, x in zip(noises, turn, strict=True)]
    return record((before + after + turn, moved))


@cache
def _framed_tape(model: TwistedModel) -> Tape:
    """`_transport_tape` in an improved frame, whose noise reaches the next site."""
    before, noise, turn = (inputs(model.dimension) for _ in range(3))
    after = model.frame.exponential_update(noise, before)
    along = Derivative(before + noise, velocities(turn, before) + langevin.transported(noise, turn))
    per_tangent = [(turn, group.in_algebra(along(after), after))]
    return record((before + noise, after), *with_momentum(per_tangent, before, model.momentum))


def _kicked(model: TwistedModel, start: Pair, noise: Array) -> Pair:
    before, tangents = start
    if not model.frame.far:
        after = langevin.exponential_update(before, noise)
        return after, _by_part(_transport_tape(len(before)), (before, after), tangents)
    tape = _framed_tape(model)
    registers, after = machine.run(tape, 0, machine.blank(tape, before), [before, noise])

    def carried(registers: Registers, tangent: Array) -> tuple[Registers, Array]:
        return machine.run(tape, 1, registers, [tangent])

    moved_tangents = machine.each(carried, registers, tangents)[1]
    return after, moved_tangents.reshape(tangents.shape)


def _by_part(tape: Tape, shared: Pair, *waves: Array) -> Array:
    parts = jnp.stack([x.reshape(-1, *x.shape[2:]) for x in waves], 1)
    return machine.mapped(partial(machine.evaluate, tape, *shared), parts).reshape(waves[0].shape)


def _exponential_update(start: Pair, force: Pair, h: Array) -> Pair:
    (links, tangents), tape = start, _update_tape(len(start[0]))
    step, changes = (h * x for x in force)
    return langevin.exponential_update(links, step), _by_part(
        tape, (links, step), tangents, changes
    )


def _force(model: TwistedModel, w: Array, at: Pair) -> Pair:
    tape, (links, tangents) = force_tape(model), at
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links])
    seeds = partial(ansatz.seeds, model.size * w, False)
    registers, force = machine.run(tape, 1, registers, [seeds(ansatz.listed(out))])

    def change(registers: Registers, tangent: Array) -> tuple[Registers, Array]:
        registers, moved = machine.run(tape, 2, registers, [tangent])
        rates = [seeds(ansatz.listed(x, constant=False)) for x in jnp.split(moved, len(tangent))]
        return machine.run(tape, 3, registers, rates)

    changes = machine.each(change, registers, tangents)[1]
    return force, changes.reshape(tangents.shape)


@kernel(fixed=1)
def _langevin_step(
    model: TwistedModel,
    w: Array,
    seed: Array,
    h: Array,
    registers: Registers,
    carry: tuple[Pair, Pair],
    number: Array,
) -> tuple[Registers, tuple[Pair, Pair]]:
    """The carry is where the step ends, and where it was half way through its drift."""
    links = carry[0][0]
    key, dt = jax.random.fold_in(group.key_of(seed), number), h.astype(links.dtype)
    start = _kicked(model, carry[0], langevin.noise_of(links, key, h, model.frame))

    def slope(force: Pair, _: None) -> tuple[Pair, Pair]:
        force = _force(model, w, _exponential_update(start, force, dt))
        return force, force

    slopes = lax.scan(slope, jax.tree.map(jnp.zeros_like, start), length=2)[1]
    ends = jax.tree.map(lambda x: jnp.stack([2 * x[1], (x[0] + x[1]) / 2]), slopes)
    moved, turned = machine.mapped(lambda force: _exponential_update(start, force, dt), ends)
    return registers, ((moved[0], turned[0]), (moved[1], turned[1]))


@routine(fixed=1)
def evolved(
    model: TwistedModel,
    links: Array,
    w: Array,
    seed: Array,
    tangents: Array,
    h: Array | float,
    steps: Array | int,
) -> Evolved:
    """The links of `langevin.evolved` from the same seed, with tangents that have a momentum."""
    start = (links, tangents)
    onward, observed = fold(_langevin_step, (model, w, seed, h), (), (start, start), steps)[1]
    return Evolved(*onward, *observed)


@kernel(fixed=2)
def fields(model: TwistedModel, raised: bool, links: Array, trials: Trials) -> Array:
    """[generator, part, link, ...]: v = ∇W, or its raised field."""
    tape = differences.fields_tape(model, raised)
    registers, loops = machine.run(tape, 1, machine.blank(tape, links), [links])
    field = partial(differences.field_of, model, raised, ansatz.listed(loops))
    stacked = machine.each(field, registers, trials[:2])[1]
    return stacked.reshape(len(stacked), -1, *links.shape)
