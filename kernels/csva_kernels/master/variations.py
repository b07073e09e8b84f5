"""The energy's first and second variations along generators v = ∇W, for the state ψ = exp(K W_ψ).

H = κ E² - (K/λ) Re tr(potential), and `ratio` is K/λ over κK². Noises η and ξ in the
algebra turn each sum over directions into one derivative: X = ∂_η v. Every result is a single
trace, so it self-averages.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from csva_kernels.master import group, machine, petals
from csva_kernels.master.group import bracket, overlaps, velocities
from csva_kernels.master.machine import Registers
from csva_kernels.master.petals import Model
from csva_kernels.master.polynomials import Derivative, inputs
from csva_kernels.master.tape import Tape, record


class Generators(NamedTuple):
    weights: Any
    """[generator, i, j]: the matrices w of `petals`."""
    odd: Array | bool
    """Under charge conjugation. They all are, or none."""
    used: Array | int
    """How many come before the padding."""


def _lists(out: Array, model: Model) -> list[Array]:
    """P and its derivatives, from the petals and theirs."""
    parts = out.reshape(-1, len(model.petals), *out.shape[1:])
    return [petals.listed(part, constant=k == 0) for k, part in enumerate(parts)]


def _by_link(out: Array, model: Model) -> Array:
    return out.reshape(-1, model.dimension, *out.shape[1:])


@cache
def gradient_tape(model: Model) -> Tape:
    d, n = model.dimension, len(model.petals)
    links, eta, seeds, seed_rates, Y, pull = (inputs(k) for k in (d, d, n, n, d, d))
    site = model.links(links)
    loops, force = (
        model.petals_of(site),
        group.trace_gradient(site.weighted(model.potential), links),
    )
    d_eta = Derivative(links + seeds, velocities(eta, links) + seed_rates)
    d_y = Derivative(links, velocities(Y, links))(loops)
    d_pull = Derivative(links, velocities(pull, links))(loops)
    return record(
        (links + eta, loops + d_eta(loops)),
        (seeds + seed_rates, d_eta(group.gradient(loops, seeds, links)) + force),
        (Y + pull, d_y + [a - b for a, b in zip(d_eta(d_y), d_pull, strict=True)]),
    )


def gradient(
    model: Model, links: Array, w: Array, seed: Array, ratio: Array
) -> tuple[Array, Array]:
    """(g, ∇²W_ψ / K²). The energy changes along any W at the rate κK³ Σ w[i, j] g[i, j].

    That rate is κ X·∂_η S′ + v·V′. Both parts are derivatives of W in given directions, so one
    pass forward through the smearing serves every generator.
    """
    tape, K, eta = gradient_tape(model), model.size, group.probe(group.key_of(seed), links)
    registers, out = machine.run(tape.stages[0], machine.blank(tape, links), [links, eta])
    P, P_eta = _lists(out, model)
    seeds = [petals.seeds(w, False, lists) for lists in (P, P_eta)]
    registers, out = machine.run(tape.stages[1], registers, seeds)
    Y, force = _by_link(out, model)
    out = machine.run(tape.stages[2], registers, [Y, (K * ratio).astype(Y.dtype) * force])[1]
    P_y, P_both = (petals.listed(part, constant=False) for part in jnp.split(out, 2))
    half = petals.pair_traces(P_both, P) + petals.pair_traces(P_y, P_eta)
    return (half + half.T) / K**2, group.dot(eta, Y) / K**2


@cache
def metric_tape(model: Model) -> Tape:
    d, n = model.dimension, len(model.petals)
    links, eta, seeds, seed_rates = (inputs(k) for k in (d, d, n, n))
    loops = model.petals_of(model.links(links))
    v = group.gradient(loops, seeds, links)
    d_eta = Derivative(links + seeds, velocities(eta, links) + seed_rates)
    return record((links + eta, loops + d_eta(loops)), (seeds + seed_rates, v + d_eta(v)))


def metrics(model: Model, batch: int, links: Array, seed: Array, generators: Generators) -> Array:
    """v·v / K and X·X / K², for each pair of generators."""
    tape, K, eta = metric_tape(model), model.size, group.probe(group.key_of(seed), links)
    registers, out = machine.run(tape.stages[0], machine.blank(tape, links), [links, eta])
    lists = _lists(out, model)

    def fields(registers: Registers, own: Array) -> tuple[Registers, Array]:
        seeds = [petals.seeds(own, generators.odd, P) for P in lists]
        registers, out = machine.run(tape.stages[1], registers, seeds)
        return registers, _by_link(out, model)

    v, X = machine.each(fields, registers, generators.weights, generators.used, batch).swapaxes(
        0, 1
    )
    return jnp.stack([overlaps(v, v) / K, overlaps(X, X) / K**2])


@cache
def curvature_tape(model: Model, held: int) -> Tape:
    """The state is made of the first `held` petals."""
    d, n = model.dimension, len(model.petals)
    links, eta, xi = (inputs(d) for _ in range(3))
    state, state_eta, state_u = (inputs(held) for _ in range(3))
    own, own_eta, own_xi, own_both = (inputs(n) for _ in range(4))
    site = model.links(links)
    loops, force = (
        model.petals_of(site),
        group.trace_gradient(site.weighted(model.potential), links),
    )
    d_eta = Derivative(links + state + own, velocities(eta, links) + state_eta + own_eta)
    d_xi = Derivative(links + own + own_eta, velocities(xi, links) + own_xi + own_both)
    dS, v = group.gradient(loops[:held], state, links), group.gradient(loops, own, links)
    X, B = d_eta(v), bracket(v, dS)
    # Terms odd in a noise vanish on average, so one product with S″ serves three of the formula.
    noisy = [
        (x + z + 2**0.5 * y).stored for x, z, y in zip(X, bracket(eta, v), d_xi(v), strict=True)
    ]
    balance = 2 * model.size**0.5
    left = [a + 4 / balance * b for a, b in zip(noisy, B, strict=True)]
    right = [a + balance * b for a, b in zip(noisy, v, strict=True)]
    d_right = Derivative(links + state, velocities(right, links) + state_u)
    bent = Derivative(links, velocities(v, links))(force)
    fields = [*v, *X, *d_xi(X), *B, *bracket(v, d_eta(dS)), *bent, *left]
    return record(
        (links + eta + xi, loops + d_eta(loops) + d_xi(loops) + d_xi(d_eta(loops))),
        (state + state_eta, []),
        (own + own_eta + own_xi + own_both, d_right(loops[:held]) + fields),
        (state_u, d_right(dS)),
    )


def curvature_along(
    model: Model,
    batch: int,
    links: Array,
    w: Array,
    generators: Generators,
    noises: tuple[Array, Array],
    ratio: Array,
) -> Array:
    """G/K and C/κK³ for each pair of generators. The frequencies solve 2κ C δ = ω² G δ.

    C is the second derivative of the energy as each configuration moves to exp(t v(U)) U. Along the
    flow of v it would differ by a gradient, which vanishes in the exact ground state.

    With Z = X + br(η, v), B = br(v, S′) and br(a, b) = ba - ab, C/κ is the symmetric part of

        ½ ‖∂_ξ∂_η v‖² - Z·∂_Z S′ - 2 X·∂_X S′ + X·br(v, ∂_η S′) - 4 B·∂_v S′ - 2 B·B + v·∂_v V′/κ.
    """
    K, n = model.size, len(w) // 2
    tape = curvature_tape(model, n)
    registers, out = machine.run(tape.stages[0], machine.blank(tape, links), [links, *noises])
    lists = _lists(out, model)
    held = [petals.listed(lists[k][:n], constant=k == 0) for k in range(2)]
    state = [petals.seeds(K * w, False, P) for P in held]
    registers = machine.run(tape.stages[1], registers, state)[0]

    def fields(registers: Registers, own: Array) -> tuple[Registers, Array]:
        seeds = [petals.seeds(own, generators.odd, P) for P in lists]
        registers, out = machine.run(tape.stages[2], registers, seeds)
        rates = petals.seeds(K * w, False, petals.listed(out[:n], constant=False))
        registers, right = machine.run(tape.stages[3], registers, [rates])
        return registers, _by_link(jnp.concatenate([out[n:], right]), model)

    found = machine.each(fields, registers, generators.weights, generators.used, batch)
    v, X, XX, B, turned, bent, left, right = found.swapaxes(0, 1)
    C = overlaps(XX, XX) / 2 - overlaps(left, right) + overlaps(X, turned) - 2 * overlaps(B, B)
    C -= K * K * ratio * overlaps(v, bent)
    return jnp.stack([overlaps(v, v) / K, (C + C.T) / (2 * K**3)])


def curvature(
    model: Model,
    batch: int,
    links: Array,
    w: Array,
    seed: Array,
    generators: Generators,
    ratio: Array,
) -> Array:
    """`curvature_along` two random directions."""
    eta, xi = (group.probe(key, links) for key in jax.random.split(group.key_of(seed)))
    return curvature_along(model, batch, links, w, generators, (eta, xi), ratio)
