"""Every replica's Markov chain, by Hybrid Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.master.ansatz.description import Description
from csva.master.hmc.links import Links
from csva.master.hmc.streams import Keys, keys_of
from csva.master.hmc.topology import sector_of
from csva_kernels.gauge import hmc, slab, stacks
from csva_kernels.gauge.ansatz import Model
from csva_kernels.gauge.frames import PLAIN
from csva_kernels.tape.launches import per_replica
from csva_kernels.tape.replicas import Replicas, Resident

_LENGTH = 1.6
"""Of a trajectory: a quarter period of the slowest mode, which hardly depends on the coupling."""
_MOST_LEAPS = 24
"""A bound on the cost at the weakest couplings, where trajectories are then shorter."""


class ChainState(NamedTuple):
    """A tree of arrays with a row for each replica, which stay on the devices."""

    links: Resident
    weights: Resident
    """Of the distribution: the matrix of ln ψ², the action's factor 1/λ, or a slab's umbrella."""
    steps: Resident
    """The integrator's step sizes."""


class Target(NamedTuple):
    """The form of the distribution, and the length of a trajectory."""

    lattice: Model | slab.Slab
    leaps: int
    held: bool = False
    """Whether it vanishes where there is magnetic flux."""

    def trajectory(self) -> Callable[..., tuple[Array, Array, Array]]:
        if isinstance(self.lattice, slab.Slab):
            return partial(slab.trajectory, self.lattice)
        # ψ² does not hold the potential, so all its values share one compiled kernel.
        model = self.lattice
        model = replace(model, potential=(), frame=PLAIN) if model.loops else model
        return partial(hmc.trajectory, model, sector_of(model) if self.held else None)


class Move(NamedTuple):
    """The next state, and sums over the trajectories that led to it."""

    state: ChainState
    chances: Resident
    """That the integrator's error has left each of being accepted."""
    acceptances: Resident
    """The same, but 0 for one that ended outside its sector."""


def leaps_for(step: float) -> int:
    return min(2 * math.ceil(_LENGTH / step / 2 - 0.25), _MOST_LEAPS)


def advance(
    workers: Replicas, target: Target, state: ChainState, keys: Keys, slack: float = 0
) -> Move:
    """By a trajectory for each of the keys [replica, trajectory].

    It is exact without slack, and a replica's outcome depends on no other replica.
    """
    trajectory = target.trajectory()

    def trajectories(links: Array, weights: Array, step: Array) -> tuple[Array, ...]:
        totals: list[Array] = []
        for column in keys.swapaxes(0, 1):
            key = per_replica(column.__getitem__)
            links, *chances = trajectory(links, weights, key, step, target.leaps, float(slack))
            totals = list(map(stacks.added, totals, chances)) if totals else chances
        return links, *totals

    links, chances, acceptances = workers.apply(trajectories, *state)
    return Move(ChainState(links, *state[1:]), chances, acceptances)


def target_of(description: Description) -> Target:
    """ψ², or exp(-S)."""
    design, leaps = description.design, max(replica.leaps for replica in description.replicas)
    if design.theory.hamiltonian:
        return Target(design.model(), leaps, description.phase.held)
    return Target(design.bare, leaps)


def weights_of(description: Description) -> NDArray[np.float64]:
    """[replica, ...]: the matrix of ln ψ, or the factor of a Euclidean action."""
    if description.design.theory.hamiltonian:
        return description.psi.weights
    return np.full(len(description), 1 / description.coupling)


def state_of(workers: Replicas, description: Description, links: Links | Resident) -> ChainState:
    weights = weights_of(description) * (2 if description.design.theory.hamiltonian else 1)
    steps = np.array([replica.step for replica in description.replicas])
    return ChainState(*workers.upload((links, weights, steps)))


def keys_of_draw(description: Description, numbers: NDArray[Any]) -> Keys:
    """[replica, trajectory]: those that lead to the draw of each replica's number."""
    streams = [replica.stream for replica in description.replicas]
    return np.array(
        [
            [keys_of([stream], "draw", number, k)[0] for k in range(description.thinning)]
            for stream, number in zip(streams, numbers.tolist(), strict=True)
        ]
    )
