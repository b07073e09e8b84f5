"""The noisy part of the moment M, from generators v = ∇W on either side of the links.

Along a noise η, the first difference of v gives X·X and the second gives v·Lv. They differ by a
divergence, and on smooth links their mean has half the variance of either. A noise costs a fifth of
what it does in `moments`, which needs derivatives for D.
"""

from functools import cache

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.master import ansatz, group, machine
from csva_kernels.master.ansatz import Model, Trials
from csva_kernels.master.group import overlaps, velocities
from csva_kernels.master.machine import Registers
from csva_kernels.master.polynomials import inputs
from csva_kernels.master.tape import Tape, record
from csva_kernels.master.waves import with_momentum

SHARED_STAGES = 2
_ACROSS = 0.01
"""The step along η, times √K. The error goes as its square, and rounding as the inverse of that."""


@cache
def fields_tape(model: Model, raised: bool = False) -> Tape:
    """Move the links to second order along a step and a drift, and take each field there."""
    before, step, drift, links = (inputs(model.dimension) for _ in range(4))
    first = velocities(step, before)
    second = zip(velocities(step, first), velocities(drift, before), strict=True)
    moved = [U + a + 0.5 * b + c for U, a, (b, c) in zip(before, first, second, strict=True)]
    loops, seeds = model.smeared_loops(model.links(links)), inputs(len(model.loops))
    v = group.gradient(loops, seeds, links)
    each = [(seeds, model.frame.raised(v, links) if raised else v)]
    return record(
        (before + step + drift, moved), (links, loops), *with_momentum(each, links, model.momentum)
    )


def fields_of(tape: Tape, registers: Registers, loops: Array, trials: Trials, batch: int) -> Array:
    """The last stage of `fields_tape` for each generator, after the one that gave these loops."""
    P = ansatz.listed(loops)

    def field(registers: Registers, trial: tuple[Array, Array]) -> tuple[Registers, Array]:
        seeds = [ansatz.seeds(part, trial[1], P) for part in trial[0]]
        return machine.run(tape, 2, registers, seeds)

    return machine.each(field, registers, trials[:2], trials.used, batch)


def second_moments(
    model: Model,
    batch: int,
    links: Array,
    force: Array,
    v: Array,
    trials: Trials,
    key: Array,
    noises: Array,
) -> Array:
    """X·X + v·Lv for each pair of the fields v, summed over so many noises. The force is S′."""
    tape, a = fields_tape(model), _ACROSS / model.size**0.5

    def changes(registers: Registers, eta: Array) -> tuple[Registers, Array]:
        registers, moved = machine.run(tape, 0, registers, [links, a * eta, a * a * force])
        registers, out = machine.run(tape, 1, registers, [moved])
        return registers, fields_of(tape, registers, out, trials, batch).reshape(v.shape) - v

    def add(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        eta = group.probe(jax.random.fold_in(key, i), links)
        registers, sides = lax.scan(changes, carry[0], jnp.stack([eta, -eta]))
        X = (sides[0] - sides[1]) / 2
        return registers, carry[1] + (overlaps(X, X) - overlaps(v, sides.sum(axis=0))) / a**2

    rest = (machine.blank(tape, links), jnp.zeros((len(v), len(v)), jnp.float64))
    return lax.fori_loop(0, noises, add, rest)[1]
