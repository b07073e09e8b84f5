"""Every replica's Markov chain, by Hybrid Monte Carlo (HMC), on a line, a site or a slab."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.master import constants
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.links import Links
from csva.master.hmc.streams import Keys, keys_of
from csva.master.hmc.topology import sector_of
from csva_kernels.gauge import hmc, stacks
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.frames import PLAIN
from csva_kernels.tape.launches import per_replica
from csva_kernels.tape.replicas import ReplicaArray, Replicas


class ChainState(NamedTuple):
    """A tree of arrays with a row for each replica, which stay on the devices."""

    links: ReplicaArray
    weights: ReplicaArray
    """Of the distribution: the matrix of ln ψ², the action's factor 1/λ, or a slab's umbrella."""
    steps: ReplicaArray
    """The integrator's step sizes."""


class Target(NamedTuple):
    """The form of the distribution, and the length of a trajectory."""

    model: TwistedModel
    md_steps: int
    fixed_topology: bool = False
    """Whether it vanishes where there is magnetic flux."""

    def trajectory(self) -> Callable[..., tuple[Array, Array, Array]]:
        # ψ² does not hold the potential, so all its values share one compiled kernel.
        model = replace(self.model, potential=(), frame=PLAIN) if self.model.loops else self.model
        return partial(hmc.trajectory, model, sector_of(model) if self.fixed_topology else None)


class Move(NamedTuple):
    """The next state, and sums over the trajectories that led to it."""

    state: ChainState
    metropolis: ReplicaArray
    """The acceptances that the integrator's error has left them."""
    acceptances: ReplicaArray
    """The same, but 0 for one that ended outside its sector."""


def md_steps_for(step: float, length: float = constants.TRAJECTORY_LENGTH) -> int:
    """The even number of molecular-dynamics steps of this size in a trajectory of this length."""
    step = max(step, constants.TRAJECTORY_LENGTH / constants.MOST_MD_STEPS)
    return 2 * math.ceil(length / step / 2 - 0.25)


def advance(
    workers: Replicas, target: Target, state: ChainState, keys: Keys, slack: float = 0
) -> Move:
    """The move by a trajectory for each of the keys [replica, trajectory].

    It is exact without slack, and a replica's outcome depends on no other replica.
    """
    trajectory = target.trajectory()

    def trajectories(links: Array, weights: Array, step: Array) -> tuple[Array, ...]:
        totals: list[Array] = []
        for column in keys.swapaxes(0, 1):
            key = per_replica(column.__getitem__)
            links, *rates = trajectory(links, weights, key, step, target.md_steps, float(slack))
            totals = list(map(stacks.added, totals, rates)) if totals else rates
        return links, *totals

    links, metropolis, acceptances = workers.apply(trajectories, *state)
    return Move(state._replace(links=links), metropolis, acceptances)


def target_of(metadata: Metadata) -> Target:
    """What these replicas sample: ψ², or exp(-S)."""
    ansatz, md_steps = metadata.ansatz, max(replica.md_steps for replica in metadata.replicas)
    if ansatz.theory.hamiltonian:
        return Target(ansatz.model(), md_steps, metadata.phase.fixed_topology)
    return Target(ansatz.bare, md_steps)


def weights_of(metadata: Metadata) -> NDArray[np.float64]:
    """[replica, ...]: the matrix of ln ψ, or the factor of a Euclidean action."""
    if metadata.ansatz.theory.hamiltonian:
        return metadata.psi.weights
    return np.full(len(metadata), 1 / metadata.coupling)


def state_of(workers: Replicas, metadata: Metadata, links: Links | ReplicaArray) -> ChainState:
    weights = weights_of(metadata) * (2 if metadata.ansatz.theory.hamiltonian else 1)
    steps = np.array([replica.step for replica in metadata.replicas])
    return ChainState(*workers.upload((links, weights, steps)))


def keys_of_draw(metadata: Metadata, numbers: NDArray[Any]) -> Keys:
    """[replica, trajectory]: the keys that lead to the draw of each replica's number."""
    streams = [replica.stream for replica in metadata.replicas]
    return np.array(
        [
            [keys_of([stream], "draw", number, k)[0] for k in range(metadata.thinning)]
            for stream, number in zip(streams, numbers.tolist(), strict=True)
        ]
    )
