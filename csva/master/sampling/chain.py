"""One step of every replica's Markov chain, by Hybrid Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.analysis.estimates import Reals
from csva.master.model.description import Description
from csva.master.sampling.links import Links
from csva.master.sampling.sectors import is_free_of_flux
from csva.master.sampling.streams import Keys, keys_of
from csva_kernels.master import sampler
from csva_kernels.master.ansatz import Model
from csva_kernels.master.replicas import Replicas

_LENGTH = 1.6
"""Of a trajectory: a quarter period of the slowest mode, which hardly depends on the coupling."""
_MOST_LEAPS = 24
"""A bound on the cost at the weakest couplings, where trajectories are then shorter."""


class Target(NamedTuple):
    """The weight exp(K W) of each replica, and how its trajectories are integrated."""

    model: Model
    weights: Reals
    """[replica, ...]: of W, as `sampler.trajectory` takes them."""
    steps: Reals
    leaps: NDArray[np.int64]
    held: bool = False
    """Whether the weight vanishes where there is magnetic flux."""


class Chains(NamedTuple):
    links: Links
    acceptance: Reals
    """The chance that the integrator's error left the last step."""
    allowed: NDArray[np.bool_] | bool = True
    """Whether it stayed in its sector."""


def leaps_for(step: float) -> int:
    return min(2 * math.ceil(_LENGTH / step / 2 - 0.25), _MOST_LEAPS)


def step(workers: Replicas, keys: Keys, links: Links, target: Target, slack: float = 0) -> Chains:
    """It is exact without slack, and a replica's outcome depends on no other replica."""
    own = (links, target.weights, keys, target.steps, target.leaps)
    moved, acceptance = workers.map(sampler.trajectory, (target.model,), own, (float(slack),))
    if not target.held:
        return Chains(moved, acceptance)
    allowed = is_free_of_flux(workers, target.model, moved)
    return Chains(np.where(allowed[:, None, None, None], moved, links), acceptance, allowed)


def target_of(description: Description) -> Target:
    """ψ², or exp(-S)."""
    design, replicas = description.design, description.replicas
    steps, leaps = np.array([r.step for r in replicas]), np.array([r.leaps for r in replicas])
    if design.theory.hamiltonian:
        return Target(design.model(), 2 * description.weights, steps, leaps, description.phase.held)
    return Target(design.bare, np.full(len(steps), 1 / description.coupling), steps, leaps)


def next_draw(
    workers: Replicas, description: Description, links: Links, numbers: NDArray[np.int64]
) -> Chains:
    """Each replica's draw of this number, from the one before it."""
    target, chances = target_of(description), []
    pairs = list(zip(description.replicas, numbers.tolist(), strict=True))
    for k in range(description.thinning):
        keys = np.concatenate([keys_of([own.stream], "draw", number, k) for own, number in pairs])
        links, acceptance, allowed = step(workers, keys, links, target)
        chances.append(acceptance * allowed)
    return Chains(links, np.mean(chances, axis=0))
