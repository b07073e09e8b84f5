"""One step of every replica's Markov chain, by Hybrid Monte Carlo."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.analysis.estimates import Reals
from csva.master.model.description import Description
from csva.master.sampling.links import Links
from csva.master.sampling.sectors import sector_of
from csva.master.sampling.streams import Keys, keys_of
from csva_kernels.master import sampler
from csva_kernels.master.ansatz import Model
from csva_kernels.master.frames import PLAIN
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
    leaps: int
    held: bool = False
    """Whether the weight vanishes where there is magnetic flux."""


class Chains(NamedTuple):
    links: Links
    """[replica, draw, ...]."""
    acceptance: Reals
    """[replica, draw, trajectory]: the chance that the integrator's error left."""
    allowed: NDArray[np.bool_]
    """Whether it stayed in its sector."""


def leaps_for(step: float) -> int:
    return min(2 * math.ceil(_LENGTH / step / 2 - 0.25), _MOST_LEAPS)


def step(workers: Replicas, keys: Keys, links: Links, target: Target, slack: float = 0) -> Chains:
    """With keys [replica, draw, trajectory].

    It is exact without slack, and a replica's outcome depends on no other replica.
    """
    # ψ² does not hold the potential, so all its values share one compiled kernel.
    model = replace(target.model, potential=(), frame=PLAIN) if target.model.loops else target.model
    fixed = (model, sector_of(model) if target.held else None)
    own, shared = (links, target.weights, keys, target.steps), (target.leaps, float(slack))
    return Chains(*workers.map(sampler.chain, fixed, own, shared))


def target_of(description: Description) -> Target:
    """ψ², or exp(-S)."""
    design, replicas = description.design, description.replicas
    steps, leaps = np.array([r.step for r in replicas]), max(r.leaps for r in replicas)
    if design.theory.hamiltonian:
        return Target(design.model(), 2 * description.weights, steps, leaps, description.phase.held)
    return Target(design.bare, np.full(len(steps), 1 / description.coupling), steps, leaps)


def next_draws(
    workers: Replicas, description: Description, links: Links, first: NDArray[np.int64], count: int
) -> tuple[Links, Reals]:
    """[replica, draw]: the links and the acceptance of so many draws, from each replica's first."""
    keys = [
        keys_of([own.stream], "draw", number, k)
        for own, start in zip(description.replicas, first.tolist(), strict=True)
        for number in range(start, start + count)
        for k in range(description.thinning)
    ]
    shape = (len(description), count, description.thinning, 2)
    found = step(workers, np.reshape(keys, shape), links, target_of(description))
    return found.links, np.mean(found.acceptance * found.allowed, axis=2)


def next_draw(
    workers: Replicas, description: Description, links: Links, numbers: NDArray[np.int64]
) -> tuple[Links, Reals]:
    links, chances = next_draws(workers, description, links, numbers, 1)
    return links[:, 0], chances[:, 0]
