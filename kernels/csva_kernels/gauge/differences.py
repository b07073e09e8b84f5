"""The noisy part of the moment M, from generators v = ∇W on either side of the links.

Along a noise η, the first difference of v gives X·X and the second gives v·Lv. They differ by a
divergence, and on smooth links their mean has half the variance of either. A noise costs a fifth of
what it does in `moments`, which needs derivatives for D.
"""

from functools import cache

import jax
import numpy as np
from jax import Array

from csva_kernels.gauge import ansatz, group
from csva_kernels.gauge.ansatz import Trials, TwistedModel
from csva_kernels.gauge.group import overlaps, velocities
from csva_kernels.gauge.waves import with_momentum
from csva_kernels.tape import machine
from csva_kernels.tape.launches import each, fold, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record

_ACROSS = 0.01
"""The step along η, times √K. The error goes as its square, and rounding as the inverse of that."""


@cache
def fields_tape(model: TwistedModel, raised: bool) -> Tape:
    """The tape that moves the links along a step and a drift, and takes each field there."""
    before, step, drift, links = (inputs(model.dimension) for _ in range(4))
    first = velocities(step, before)
    second = zip(velocities(step, first), velocities(drift, before), strict=True)
    moved = [U + a + 0.5 * b + c for U, a, (b, c) in zip(before, first, second, strict=True)]
    loops, seeds = model.smeared_loops(model.links(links)), inputs(len(model.loops))
    v = group.gradient(loops, seeds, links)
    stages = [(seeds, model.frame.raised(v, links) if raised else v)]
    return record(
        (before + step + drift, moved),
        (links, loops),
        *with_momentum(stages, links, model.momentum),
    )


@kernel(fixed=2)
def field_of(
    model: TwistedModel, raised: bool, P: Array, registers: Registers, trial: tuple[Array, Array]
) -> tuple[Registers, Array]:
    """One generator's field, by the last stage of `fields_tape`, after the one that gave P."""
    seeds = [ansatz.seeds(part, trial[1], P) for part in trial[0]]
    return machine.run(fields_tape(model, raised), 2, registers, seeds)


def _across(model: TwistedModel) -> float:
    return float(_ACROSS / model.size**0.5)


@kernel(fixed=1)
def _displaced(
    model: TwistedModel,
    links: Array,
    force: Array,
    seed: Array,
    noise: Array,
    registers: Registers,
    side: Array,
) -> tuple[Registers, Array]:
    """The list P, a step along the noise of this number to the side ±1."""
    tape, a = fields_tape(model, False), _across(model)
    eta = side.astype(links.dtype) * group.z2_noise(
        jax.random.fold_in(group.key_of(seed), noise), links
    )
    registers, moved = machine.run(tape, 0, registers, [links, a * eta, a * a * force])
    registers, loops = machine.run(tape, 1, registers, [moved])
    return registers, ansatz.listed(loops)


@routine(fixed=1)
def _side(
    model: TwistedModel,
    links: Array,
    force: Array,
    seed: Array,
    trials: Trials,
    noise: Array,
    registers: Registers,
    side: Array,
) -> tuple[Registers, Array]:
    registers, P = _displaced(model, links, force, seed, noise, registers, side)
    return each(field_of, (model, False, P), registers, trials[:2], trials.used)


@kernel(fixed=1)
def _added(model: TwistedModel, total: Array, v: Array, sides: Array) -> Array:
    changes = sides.reshape(2, *v.shape) - v
    X = (changes[0] - changes[1]) / 2
    return total + (overlaps(X, X) - overlaps(v, changes.sum(axis=0))) / _across(model) ** 2


@routine(fixed=1)
def _with_noise(
    model: TwistedModel,
    links: Array,
    force: Array,
    v: Array,
    seed: Array,
    trials: Trials,
    registers: Registers,
    total: Array,
    noise: Array,
) -> tuple[Registers, Array]:
    signs = np.array([1, -1])
    registers, sides = each(_side, (model, links, force, seed, trials, noise), registers, signs)
    return registers, _added(model, total, v, sides)


def added_moments(
    model: TwistedModel,
    links: Array,
    force: Array,
    v: Array,
    seed: Array,
    trials: Trials,
    start: Array,
    noises: Array | int,
) -> Array:
    """`start` plus X·X + v·Lv of each noise, for each pair of the fields v. The force is S′."""
    registers = machine.blank(fields_tape(model, False), links)
    return fold(_with_noise, (model, links, force, v, seed, trials), registers, start, noises)[1]
