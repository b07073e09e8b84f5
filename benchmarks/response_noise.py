"""What control variates and a second level could take off the noise of a projected scalar mass.

A response is δ·∇LW over δ·∇W. It scatters with the noises η that stand for the Laplacian in L,
and with the configuration. Each scheme is given its best coefficient, so its gain is a bound.
"""

import argparse
import logging
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import csva
from csva.analysis.estimates import Estimate, Reals, controlled, pseudovalues
from csva.master.observables.projection import NOISES, Projection, followed
from csva.master.observables.series import Draw, Series
from csva.master.sampling.links import Links
from csva.results.text.notation import with_error
from csva_kernels.master import ansatz, energies, frames, group, machine, sampler
from csva_kernels.master.ansatz import Model

STEP, PROBES = 1e-3, 4


def curvatures(model: Model, links: Array, tangent: Array, seed: Array, w: Array) -> Array:
    """[noise, scheme, W]: δ·∇ of a second difference, over K². The links must be in float64.

    The schemes are η, η with its first link's sign turned, and the bend η²U of the curve along η.
    """
    tape, a = sampler.trajectory_tape(model), STEP / model.size**0.5
    blank = machine.blank(tape, links)

    def values(U: Array) -> Array:
        F = machine.run(tape, 1, blank, [U])[1]
        return jnp.tensordot(w, ansatz.pair_traces(ansatz.listed(F), ansatz.listed(F)))

    def differences(eta: Array, U: Array) -> Array:
        turned = eta.at[0].multiply(-1)
        one, other = (frames.velocities(model.frame, x, U) for x in (eta, turned))
        bend = frames.velocities(model.frame, eta, one)
        at = lax.map(values, U + jnp.stack([0 * U, one, -one, other, -other, bend]))
        return jnp.stack([at[1] + at[2] - 2 * at[0], at[3] + at[4] - 2 * at[0], at[5] - at[0]])

    def along(key: Array) -> Array:
        eta = a * group.probe(key, links)
        both = lax.map(lambda U: differences(eta, U), copies)
        return (both[1] - both[0]) / STEP / (a * model.size) ** 2

    moved = frames.velocities(model.frame, tangent, links)
    copies = jnp.stack([links, links + STEP * moved])
    return lax.map(along, jax.random.split(group.key_of(seed), PROBES))


def crossing(state: Model, model: Model, links: Array, psi: Array, w: Array) -> Array:
    """2 S′·∇W / K²."""
    forces = (
        sampler.moved(own, x, machine.blank(sampler.trajectory_tape(own), links), links, 0 * links)
        for own, x in ((state, psi), (model, w))
    )
    return 2 * group.dot(*(point.force for _, point in forces)) / model.size**3


class Found(NamedTuple):
    """[replica, response, ...]."""

    overlaps: Reals
    curvatures: Reals
    identities: Reals
    """Lf, for f = ln ψ, the plaquette and W."""


def examined(
    own: Projection, draw: Draw, series: Series, links: Links, tangents: Links, number: int
) -> Any:
    description, run, design = draw.description, draw.hardware.workers.map, own.glueballs.design
    model, trials = followed(own.glueballs, series, own.glueballs.channels, np.float64)
    state, w, keys = design.model(), trials.weights[0, 0], draw.keys("examined", number)
    depths = np.array([depth for depth, _ in model.loops])
    shallow = [np.r_[depths <= most, depths <= most, True] for most in np.unique(depths)[:-1]]
    weights = np.array([w, *(w * np.outer(kept, kept) for kept in shallow)])
    wide = (links.astype(float), tangents[:, 0].astype(float), keys)
    found = description.unit * run(curvatures, (model,), wide, (weights,))
    plaquettes, every = design.action.plaquettes, np.array([w] * len(links), links.dtype)
    psi = run(energies.electric, (state, plaquettes), (links, description.weights, keys), (8,))
    mine = run(energies.electric, (model, plaquettes), (links, every, keys), (8,))
    drift = run(crossing, (state, model), (links, description.weights, every))
    identities = np.c_[psi[:, 1:], mine[:, 1] - 2 * mine[:, 0] + drift]
    return found, identities, np.unique(depths)


def sampled(theory: str, coupling: float, size: int, samples: int) -> tuple[Found, Reals]:
    """With the depths of smearing that W uses."""
    rows: list[tuple[Reals, ...]] = []
    depths: list[int] = []
    responses = Projection._responses

    def watched(
        own: Projection, draw: Draw, series: Series, links: Links, tangents: Links, when: Any
    ) -> Any:
        found = responses(own, draw, series, links, tangents, when)
        if when[1] == 2:
            *more, depths[:] = examined(own, draw, series, links, tangents, when[0])
            rows.append((found[0][:, 0, :, 0], *more))
        return found

    system = csva.build(theory, representation="master", matrix_size=size)
    with patch.object(Projection, "_responses", watched):
        system.scan(coupling, spectrum="0++", project=True, samples=samples, seed=1)
    found = Found(*(np.stack(own, 1) for own in zip(*rows, strict=True)))
    return found, np.array(depths)


def shown(moments: Reals, function: Any) -> str:
    """A function of the means of each replica's moments."""
    found = Estimate(pseudovalues(moments, function))
    return with_error(found.value, found.error)


def covariances(*samples: Reals) -> Reals:
    """[replica, a, b] among the noises of one configuration."""
    swings = np.array(samples) - np.mean(samples, axis=-1, keepdims=True)
    return np.einsum("arcn,brcn->rab", swings, swings) / swings.shape[2] / (PROBES - 1)


def left(C: Reals) -> Any:
    """The share of the first variance that its regression on the second leaves."""
    return 1 - C[0, 1] ** 2 / C[0, 0] / C[1, 1]


def two_levels(C: Reals, cost: float) -> Any:
    """Giles's optimum for a coarse level of this cost, which the fine one gives for nothing."""
    return (left(C) ** 0.5 + (cost * (1 - left(C))) ** 0.5) ** 2


def report(found: Found, depths: Reals) -> None:
    plain, local = np.moveaxis(found.overlaps, -1, 0)
    eta, turned, bend = np.moveaxis(found.curvatures[..., 0], -1, 0)
    residual = local / local.mean() - plain / plain.mean()
    noise = covariances(eta)[:, 0, 0].mean() / NOISES[1] / local.mean() ** 2
    print(f"a response scatters by {residual.std():.1%}, and by {noise**0.5:.1%} from its noises")
    print("| scheme | variance × cost, of today's |", "|---|---|", sep="\n")
    halves = covariances(eta, (eta + turned) / 2)
    print(f"| a noise for each link | {shown(halves, lambda C: 2 * C[1, 1] / C[0, 0])} |")
    print(f"| the bend as a control | {shown(covariances(eta, bend), left)} |")
    for k, depth in enumerate(depths[:-1], 1):
        C, cost = covariances(eta, found.curvatures[..., 0, k]), (depth + 1) / (depths[-1] + 1)
        gain = shown(C, lambda C, cost=cost: two_levels(C, cost))
        print(f"| a coarse level, of {depth} steps in {depths[-1]} | {gain} |")
    rest = controlled(residual, list(np.moveaxis(found.identities, -1, 0)))
    variances = np.c_[rest.var(axis=1), residual.var(axis=1)]
    share = shown(variances, lambda own: own[0] / own[1])
    print(f"| Schwinger-Dyson controls, on a response | {share} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("theory", nargs="?", default="YM2h")
    parser.add_argument("coupling", nargs="?", type=float, default=1.5)
    parser.add_argument("--matrix-size", type=int, default=55)
    parser.add_argument("--samples", type=int, default=12)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    report(*sampled(flags.theory, flags.coupling, flags.matrix_size, flags.samples))


if __name__ == "__main__":
    main()
