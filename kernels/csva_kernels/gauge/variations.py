"""The energy's first variation along generators v = ∇W, for the state ψ = exp(K W_ψ).

H = κ E² - (K/λ) Re tr(potential), and `ratio` is K/λ over κK². Hutchinson's estimator
turns each sum over directions into one derivative along a Z₂ noise η: X = ∂_η v. Every result is a
single trace, so it self-averages.
"""

from functools import cache

import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import ansatz, group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.group import overlaps, velocities
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import Tape, record


def _by_link(out: Array, model: TwistedModel) -> Array:
    return out.reshape(-1, model.dimension, *out.shape[1:])


@cache
def gradient_tape(model: TwistedModel) -> Tape:
    d, n, frame = model.dimension, len(model.loops), model.frame
    links, eta, drift, Y, pull = (inputs(d) for _ in range(5))
    seeds, seeds_eta, seeds_twice = (inputs(n) for _ in range(3))
    site = model.links(links)
    loops = model.smeared_loops(site)
    v = group.gradient(loops, seeds, links)
    force = group.trace_gradient(site.weighted(model.potential), links)
    # As η changes at the rate `drift`, 2 DS, a second derivative is D² + 2 DS·D.
    d_eta = Derivative(
        links + eta + seeds + seeds_eta,
        frame.velocities(eta, links) + drift + seeds_eta + seeds_twice,
    )
    if frame.far:
        X = frame.lie(d_eta, v, eta)
        twice, turn = frame.lie(d_eta, X, eta), [frame.near * x for x in group.bracket(eta, X)]
    else:  # The brackets of the Lie derivatives cancel in the mean.
        X, turn = d_eta(v), []
        twice = d_eta(X)
    d_y, d_pull = (Derivative(links, velocities(x, links))(loops) for x in (Y, pull))
    return record(
        (links + eta, loops + d_eta(loops)),
        (seeds + seeds_eta, frame.components(v, links) + X + force + turn),
        (drift, d_eta(d_eta(loops))),
        (seeds_twice, twice),
        (Y + pull, d_y + [a - b for a, b in zip(d_eta(d_y), d_pull, strict=True)]),
    )


@kernel(fixed=1)
def gradient(
    model: TwistedModel,
    links: Array,
    w: Array,
    seed: Array,
    local: Array,
    some: Array,
    ratio: Array,
) -> Array:
    """g: along any W the energy changes at the rate κK³ Σ w[i, j] g[i, j].

    That rate is κ X·∂_η S′ + v·V′, or by parts v·∇(Hψ/ψ), and `local` is the second form's share.
    The first is linear in ψ's coefficients, and so leads back from anywhere. The second vanishes
    on every configuration for an exact ψ, and so has less noise. Both are derivatives of W in
    given directions, so one pass forward through the smearing serves every generator.
    `some` says whether any replica has a share of the second, which takes a third of the time.
    """
    tape, K, eta = gradient_tape(model), model.size, group.z2_noise(group.key_of(seed), links)
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links, eta])
    P, P_eta = ansatz.with_rates(out, len(model.loops))
    seeds = [ansatz.seeds(w, False, lists) for lists in (P, P_eta)]
    registers, out = machine.run(tape, 1, registers, seeds)
    v, X, force, *turn = _by_link(out, model)
    registers, out = machine.run(tape, 2, registers, [2 * K * v], some)
    twice = ansatz.seeds(w, False, ansatz.listed(out, constant=False))
    registers, kinetic = machine.run(tape, 3, registers, [twice], some)
    directions = [(1 - local) * X, local * kinetic + K * ratio * force]
    if turn:
        directions[1] += (1 - local) * turn[0]
    out = machine.run(tape, 4, registers, [x.astype(v.dtype) for x in directions])[1]
    P_y, P_both = (ansatz.listed(part, constant=False) for part in jnp.split(out, 2))
    half = ansatz.pair_traces(P_both, P) + ansatz.pair_traces(P_y, P_eta)
    return (half + half.T) / K**2


@cache
def metric_tape(model: TwistedModel) -> Tape:
    d, n = model.dimension, len(model.loops)
    links, eta, seeds, seed_rates = (inputs(k) for k in (d, d, n, n))
    loops = model.smeared_loops(model.links(links))
    v = group.gradient(loops, seeds, links)
    d_eta = Derivative(links + seeds, model.frame.velocities(eta, links) + seed_rates)
    fields = model.frame.components(v, links) + d_eta(v)
    return record((links + eta, loops + d_eta(loops)), (seeds + seed_rates, fields))


@kernel(fixed=1)
def metrics(model: TwistedModel, links: Array, seed: Array, weights: Array, used: Array) -> Array:
    """v·v / K and X·X / K², for each pair of the first `used` generators."""
    tape, K, eta = metric_tape(model), model.size, group.z2_noise(group.key_of(seed), links)
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links, eta])
    lists = ansatz.with_rates(out, len(model.loops))

    def fields(registers: Registers, w: Array) -> tuple[Registers, Array]:
        seeds = [ansatz.seeds(w, False, P) for P in lists]
        registers, out = machine.run(tape, 1, registers, seeds)
        return registers, _by_link(out, model)

    v, X = machine.each(fields, registers, weights, used)[1].swapaxes(0, 1)
    return jnp.stack([overlaps(v, v) / K, overlaps(X, X) / K**2])
