"""Minimising along geodesics with an optax optimiser, and no curvature."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from csva.loops.flow.landscape import Geodesic, Landscape, weigh
from csva.loops.flow.problem import FlowStep, Position, Problem, Stopped
from csva_kernels.devices.jitting import jit
from csva_kernels.devices.transfers import download
from csva_kernels.flow import stepping

_MOST_ITERATIONS = 3000
DEFAULT = optax.sgd(0.15, momentum=0.7, nesterov=True)


@jit
def propose(
    optimizer: optax.GradientTransformation,
    memory: optax.OptState,
    travelled: Array,
    landscape: Landscape,
    state: Array,
    weights: Array,
    units: Array,
    signs: Array,
) -> tuple[Array, Array, optax.OptState]:
    """(gradient, displacement, the optimiser's new memory).

    Coordinates are recentred after each step; the optimiser sees their running sum. A line
    search gets the energy at the end of a geodesic, whose slope along it is the gradient there.
    """

    def gradient_at(there: Array) -> Array:
        return signs * units * weigh(weights, landscape.derivatives.gradient(there))

    def reach(parameters: Array) -> Array:
        return stepping.fixed_steps(
            Geodesic(landscape.flow, units * (parameters - travelled)), state, 4
        )

    def energy(parameters: Array) -> Array:
        there = reach(jax.lax.stop_gradient(parameters))
        offset = parameters - jax.lax.stop_gradient(parameters)
        return landscape.energy(there, weights) + jnp.sum(gradient_at(there) * offset)

    gradient = gradient_at(state)
    extras = {"value": landscape.energy(state, weights), "grad": gradient, "value_fn": energy}
    update = optax.with_extra_args_support(optimizer).update
    displacement, memory = update(gradient, memory, travelled, **extras)
    return gradient, jnp.asarray(displacement), memory


def _minimize(
    problem: Problem, optimizer: optax.GradientTransformation, state: Array, s: float
) -> Array:
    # Euclidean fermions sit at a saddle: the directions that curve down are climbed.
    signs = np.sign(np.diag(problem.base_curvature))
    travelled = np.zeros_like(problem.units)
    memory = optimizer.init(jnp.asarray(travelled))
    for _ in range(_MOST_ITERATIONS):
        arguments = (problem.landscape, state, problem.line.at(s), problem.units, signs)
        *proposal, memory = propose(optimizer, memory, travelled, *arguments)
        gradient, displacement = download(proposal)
        size = float(np.linalg.norm(gradient))
        if size < problem.settings.tolerance:
            return state
        state = problem.move(state, displacement, s)
        travelled = travelled + displacement
    raise Stopped(
        f"the optimiser has not reached the gradient tolerance {problem.settings.tolerance:g}"
        f" after {_MOST_ITERATIONS} steps (the gradient is {size:.1e})",
        s,
    )


def descend(problem: Problem, targets: Sequence[float], position: Position) -> Iterator[FlowStep]:
    optimizer = problem.settings.optimizer or DEFAULT
    state = position.state
    for s in targets:
        state = _minimize(problem, optimizer, state, s)
        yield FlowStep(Position(s, state), state)
