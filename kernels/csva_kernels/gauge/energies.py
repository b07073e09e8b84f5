"""The electric energy, and Schwinger-Dyson identities whose noise cancels most of an average's.

For any function f, ∇²f + ∇(ln weight)·∇f has the mean zero. With f = ln ψ it turns the electric
energy into the local energy Hψ/ψ, which is constant for an exact ψ. With the plaquette, whose
Laplacian is known, it has no noise of its own.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from csva_kernels.gauge import ansatz, frames, group
from csva_kernels.gauge.ansatz import Loops, TwistedModel
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import Tape, record

NOISES = 3
"""In Hutchinson's estimator of ∇² ln ψ. They cost half a trajectory, and more gain little."""


@cache
def forces_tape(model: TwistedModel, plaquettes: Loops) -> Tape:
    links = inputs(model.dimension)
    site = model.links(links)
    plain, whole = site.weighted(plaquettes), site.weighted(model.potential)
    forces = group.trace_gradient(plain, links) + group.trace_gradient(whole, links)
    return record((links, [plain, *forces]))


def _plaquette_terms(
    model: TwistedModel, plaquettes: Loops, links: Array
) -> tuple[Array, Array, Array]:
    """(∇²P / K², ∇P, ∇V), for the plain action P and the model's V. Each uses two links twice."""
    out = machine.evaluate(forces_tape(model, plaquettes), links)
    laplacian = -group.traces(out[0])[0]
    if model.dimension > 1:
        cosines = np.cos(2 * np.pi * np.add(model.flux, np.transpose(model.flux)) / model.size)
        laplacian = 4 * (laplacian + jnp.sum(group.traces(links) ** 2, -1) @ (cosines.sum(0) - 1))
    plain, whole = jnp.split(out[1:], 2)
    return laplacian, plain, whole


@kernel(fixed=2)
def action_identity(model: TwistedModel, plaquettes: Loops, links: Array, w: Array) -> Array:
    """The plaquette's Schwinger-Dyson identity, over K², for the weight exp(K w V)."""
    laplacian, plain, whole = _plaquette_terms(model, plaquettes, links)
    return laplacian + w * group.dot(plain, whole) / model.size


@cache
def electric_tape(model: TwistedModel) -> Tape:
    links, eta, seeds = inputs(model.dimension), inputs(model.dimension), inputs(len(model.loops))
    loops = model.smeared_loops(model.links(links))
    d_eta = Derivative(links, model.frame.velocities(eta, links))
    return record(
        (links, loops),
        (seeds, group.gradient(loops, seeds, links)),
        (eta, d_eta(loops) + d_eta(d_eta(loops))),
    )


@kernel(fixed=2)
def electric(model: TwistedModel, plaquettes: Loops, links: Array, w: Array, seed: Array) -> Array:
    """(‖D ln ψ‖² / K³, and the identities of ln ψ and of the plaquette), for ψ = exp(K W).

    In an improved frame, ‖∇ ln ψ‖² / K³ follows.
    """
    tape, K, key = electric_tape(model), model.size, group.key_of(seed)
    registers, F = machine.run(tape, 0, machine.blank(tape, links), [links])
    seeds = ansatz.seeds(w, False, ansatz.listed(F))
    registers, v = machine.run(tape, 1, registers, [seeds])

    def add(registers: Registers, total: Array, i: Array) -> tuple[Registers, Array]:
        eta = group.z2_noise(jax.random.fold_in(key, i), links)
        registers, out = machine.run(tape, 2, registers, [eta])
        once, twice = jnp.split(out, 2)
        seed_rates = ansatz.seeds(w, False, ansatz.listed(once, constant=False))
        return registers, total + group.dot(seeds, twice) + group.dot(seed_rates, once)

    total = machine.fold(add, registers, jnp.zeros((), jnp.float64), NOISES)[1]
    laplacian, force, _ = _plaquette_terms(model, plaquettes, links)
    framed = frames.components(model.frame, v, links)
    square = group.dot(framed, framed) / K
    plain = [group.dot(v, v) / K] if model.frame.far else []
    identities = (total / NOISES / K**2 + 2 * square, laplacian + 2 * group.dot(v, force) / K)
    return jnp.stack([square, *identities, *plain])
