"""The energy's second variation along generators v = ∇W, in three parts that converge quickly.

Let L = -∇² - 2 S′·∇, which is (H - E)/κ on W ψ if ψ = exp S is exact. The curvature of the energy
along v is C = κ (⟨W L³ W⟩ + D) / 2, where D vanishes with the error of ψ. With Y = ∂_v S′,
B = br(v, S′), br(a, b) = ba - ab, and X = ∂_η v for the Z₂ noise η of Hutchinson's estimator:

    G = ⟨W L W⟩ = v·v
    M = ⟨W L² W⟩ = X·X - 2 v·Y
    D / 2 = X·(2 ∂_η Y + br(v, ∂_η S′)) - 4 B·Y - 2 B·B - 2 Y·Y + v·∂_v V′/κ

∂_η Y is taken at fixed v. The third moment is dominated by what a finite basis leaks into short
distances, so the GEVP puts M G⁻¹ M in its place: in a complete basis they are equal.
X·X holds most of the noise, so on smooth links `differences` adds cheaper samples of it.

In an improved frame the links move along u, the raised v. With ℒ for the Lie derivative along D_η,

    G = u·v
    M = ℒu·ℒv - 2 DW·∂_u DS
    D / 2 = ℒu·(2 ∂_u ℒS′ + br(u, ℒS′)) - 2 ∂_u DS·∂_u DS + u·∂_u V′/κ
"""

from functools import cache

import jax.numpy as jnp
from jax import Array

from csva_kernels.gauge import ansatz, differences, group
from csva_kernels.gauge.ansatz import Trials, TwistedModel
from csva_kernels.gauge.group import bracket, overlaps, velocities
from csva_kernels.gauge.waves import with_momentum
from csva_kernels.tape import machine
from csva_kernels.tape.launches import each, kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import Tape, record


def _improved_tape(model: TwistedModel, in_state: int) -> Tape:
    d, n, frame = model.dimension, len(model.loops), model.frame
    links, eta, along = (inputs(d) for _ in range(3))
    state, state_eta, state_u, state_both = (inputs(in_state) for _ in range(4))
    seeds, seeds_eta = inputs(n), inputs(n)
    site = model.links(links)
    loops = model.smeared_loops(site)
    dS, v = group.gradient(loops[:in_state], state, links), group.gradient(loops, seeds, links)
    d_eta = Derivative(links + state + seeds, frame.velocities(eta, links) + state_eta + seeds_eta)
    d_u = Derivative(links + state + state_eta, velocities(along, links) + state_u + state_both)
    force = group.trace_gradient(site.weighted(model.potential), links)
    u, Z = frame.raised(v, links), frame.lie(d_eta, dS, eta)
    carried = frame.lie(d_eta, u, eta) + frame.lie(d_eta, v, eta)
    per_generator = [
        (seeds + seeds_eta, u + v + frame.components(v, links) + carried + bracket(u, Z)),
        (along, d_u(loops[:in_state]) + d_u(d_eta(loops[:in_state]))),
        (state_u + state_both, d_u(frame.components(dS, links) + Z + force)),
    ]
    return record(
        (links + eta, loops + d_eta(loops)),
        (state + state_eta, dS),
        *with_momentum(per_generator, links, model.momentum),
    )


@cache
def moments_tape(model: TwistedModel, in_state: int) -> Tape:
    """The tape of the moments' fields. The state is made of the first `in_state` smeared loops."""
    if model.frame.far:
        return _improved_tape(model, in_state)
    d, n = model.dimension, len(model.loops)
    links, eta, u = (inputs(d) for _ in range(3))
    state, state_eta, state_u, state_both = (inputs(in_state) for _ in range(4))
    seeds, seeds_eta = inputs(n), inputs(n)
    site = model.links(links)
    loops = model.smeared_loops(site)
    dS, v = group.gradient(loops[:in_state], state, links), group.gradient(loops, seeds, links)
    d_eta = Derivative(
        links + state + seeds + state_u, velocities(eta, links) + state_eta + seeds_eta + state_both
    )
    d_u = Derivative(links + state, velocities(u, links) + state_u)
    force = group.trace_gradient(site.weighted(model.potential), links)
    moved, X, Y = d_u(loops[:in_state]), d_eta(v), d_u(dS)
    per_generator = [
        (seeds + seeds_eta, v + X + bracket(v, dS) + bracket(v, d_eta(dS))),
        (u, moved + d_eta(moved)),
        (state_u + state_both, Y + d_eta(Y) + d_u(force)),
    ]
    return record(
        (links + eta, loops + d_eta(loops)),
        (state + state_eta, dS),
        *with_momentum(per_generator, links, model.momentum),
    )


@kernel(fixed=1)
def _state(
    model: TwistedModel, links: Array, w: Array, seed: Array
) -> tuple[Registers, list[Array], Array]:
    """The stages that all generators share, which give P with its derivative, and the force S′."""
    K, n, eta = model.size, len(w) // 2, group.z2_noise(group.key_of(seed), links)
    tape = moments_tape(model, n)
    registers, out = machine.run(tape, 0, machine.blank(tape, links), [links, eta])
    lists = ansatz.with_rates(out, len(model.loops))
    of_state = [ansatz.listed(P[:n], constant=k == 0) for k, P in enumerate(lists)]
    registers, force = machine.run(
        tape, 1, registers, [ansatz.seeds(K * w, False, P) for P in of_state]
    )
    return registers, lists, force


@kernel(fixed=1)
def _fields(
    model: TwistedModel,
    w: Array,
    lists: list[Array],
    registers: Registers,
    trial: tuple[Array, Array],
) -> tuple[Registers, Array]:
    """[field, part, link, ...]: the fields of one generator, which `_contracted` names."""
    (weights, odd), n = trial, len(w) // 2
    tape = moments_tape(model, n)

    def by_link(out: Array) -> Array:
        return out.reshape(len(weights), -1, model.dimension, *out.shape[1:]).swapaxes(0, 1)

    seeds = [ansatz.seeds(part, odd, P) for part in weights for P in lists]
    registers, gradients = machine.run(tape, 2, registers, seeds)
    registers, moved = machine.run(tape, 3, registers, [by_link(gradients)[0]])
    rates = [
        ansatz.seeds(model.size * w, False, ansatz.listed(part, constant=False))
        for part in jnp.split(moved, len(moved) // n)
    ]
    registers, pulled = machine.run(tape, 4, registers, rates)
    return registers, jnp.concatenate([by_link(gradients), by_link(pulled)])


@kernel(fixed=1)
def _contracted(
    model: TwistedModel, fields: Array, ratio: Array | float
) -> tuple[Array, Array, Array]:
    """(v, the part X·X of M, and G, the rest of M, and D/2)."""
    if model.frame.far:
        u, v, framed, X, X_v, turned, Y, Y_eta, bent = fields.swapaxes(0, 1)
        noisy, rest, square = overlaps(X, X_v), -2 * overlaps(framed, Y), overlaps(Y, Y)
    else:
        v, X, B, turned, Y, Y_eta, bent = fields.swapaxes(0, 1)
        u, noisy, rest, square = v, overlaps(X, X), -2 * overlaps(v, Y), overlaps(B + Y, B + Y)
    D = overlaps(X, 2 * Y_eta + turned) - 2 * square - model.size**2 * ratio * overlaps(u, bent)
    return v, noisy, jnp.stack([overlaps(u, v), rest, D])


@kernel(fixed=1)
def _forms(size: int, parts: Array, noisy: Array, samples: Array | int) -> Array:
    G, rest, D = parts
    forms = jnp.stack([G / size, (noisy / samples + rest) / size**2, 2 * D / size**3])
    return (forms + forms.mT) / 2


@routine(fixed=1)
def moments(
    model: TwistedModel,
    links: Array,
    w: Array,
    seed: Array,
    trials: Trials,
    ratio: Array | float,
    noises: Array | int,
) -> Array:
    """G/K, M/K² and D/K³ for each pair of generators, with so many more noises on smooth links."""
    registers, lists, force = _state(model, links, w, seed)
    fields = each(_fields, (model, w, lists), registers, trials[:2], trials.used)[1]
    v, noisy, parts = _contracted(model, fields, ratio)
    if not model.smooth:
        return _forms(model.size, parts, noisy, 1)
    noisy = differences.added_moments(model, links, force, v, seed, trials, noisy, noises)
    return _forms(model.size, parts, noisy, 1 + 2 * noises)
