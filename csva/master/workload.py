"""A call of every kernel, on links like those of a run, to check a device or an executor."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.links import first_links, packed, slab_of, unpacked
from csva.master.hmc.streams import keys_of
from csva.master.hmc.topology import sector_of
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import good_size, twist_eaters
from csva.master.observables.glueballs import TRAINING_NOISES, trials_of
from csva.master.observables.projection import NOISES
from csva.master.observables.static_potential import StaticPotential
from csva.master.quarks.generators import generators_of, shape_coefficients, table_of
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.sea import Seas
from csva.master.quarks.wilson import WilsonLattice
from csva.master.tuning import first_guesses
from csva.theory.channels import channels_named
from csva.theory.theories import theory_named
from csva_kernels.fermions import sea, wilson
from csva_kernels.gauge import (
    energies,
    gradient_flow,
    hmc,
    langevin,
    lines,
    moments,
    moving,
    responses,
    sideways,
    slab,
    variations,
)

COUPLING, MD_STEPS = 1.5, 8
_ROUGHNESS = 0.5
"""Of the links' phases about the twist eaters, which gives a plaquette near 0.6."""
_MOMENTUM = (0.7, 0.3)
_ALONG = 0.2
"""Longer than a run's step, whose rounding is a noise that only the mean over draws removes."""


class Call(NamedTuple):
    """The arguments of `Replicas.map`."""

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...]
    per_replica: tuple[Any, ...]
    shared: tuple[Any, ...] = ()

    def of_one_replica(self, *rows: Any) -> Any:
        return self.function(*self.fixed, *rows, *self.shared)


def ansatz_of(size: int) -> Ansatz:
    return ansatz_at(theory_named("YM2h"), MasterTruncation(size), COUPLING)


def _fields(ansatz: Ansatz, replicas: int, dtype: type) -> tuple[Any, Any]:
    """Links, and the tangent that roughens them, along which every loop changes."""
    K = ansatz.bare.size
    noise = np.random.default_rng(0).normal(size=(replicas, 2, K, K, 2)) @ [1, 1j]
    hermitian = (noise + noise.conj().swapaxes(-1, -2)) / (2 * K**0.5)
    angles, axes = np.linalg.eigh(hermitian)
    turns = axes * np.exp(1j * _ROUGHNESS * angles)[..., None, :] @ axes.conj().swapaxes(-1, -2)
    links = turns @ twist_eaters(ansatz.twist, K)
    return packed(links).astype(dtype), packed(1j * hermitian[:, None]).astype(dtype)


def _quarks(ansatz: Ansatz, links: Any, keys: Any) -> dict[str, Call]:
    lattice = QuarkLattice(ansatz, COUPLING)
    seas, fat = Seas(lattice, 32), np.ones(len(lattice.depths)) / len(lattice.depths)
    theta, fixed = seas.theta(np.zeros(5)), (lattice.model, lattice.depths)
    series = (seas.by_halves(np.sin(theta), np.cos(theta)), shape_coefficients(seas, theta))
    table, hops = (
        table_of([generators_of("rho", lattice)], lattice, fat),
        (lattice.letters, fat / lattice.radius),
    )
    mesons = (
        *series,
        seas.degree,
        *hops,
        table,
        0.1,
        lattice.kappa,
        np.full(lattice.dimension, 0.2),
    )
    return {
        "sea": Call(sea.sea_moments, (*fixed, seas.degree), (links, keys), hops),
        "mesons": Call(sea.meson_forms, (*fixed, int(table.spreads.max())), (links, keys), mesons),
    }


def _euclidean(size: int, links: Any, keys: Any) -> dict[str, Call]:
    """Of three dimensions, with products of these links for the others."""
    theory, each = theory_named("YM3e"), np.ones(len(links))
    first, second = unpacked(links).swapaxes(0, 1)
    three = packed(np.stack([first, second, first @ second @ second], 1))
    layers = slab_of(action_of(theory), size, 2)
    two = np.concatenate([three, three[:, ::-1]], 1)
    umbrella = np.outer(each, [1 / COUPLING, 1, 0.2])
    return {
        "slab": Call(
            hmc.trajectory, (layers, None), (two, umbrella, keys, each / size**0.5), (2, 1.0)
        ),
        "rectangles": Call(slab.rectangles, (layers, 1, 2), (two,)),
    }


def _wilson(size: int, keys: Any, dtype: type) -> Call:
    """At the nearest size that three dimensions have a twist for."""
    truncation = MasterTruncation(good_size(3, size - 1, 1) or size)
    lattice = WilsonLattice(ansatz_at(theory_named("YM3e"), truncation, COUPLING), COUPLING)
    links = first_links(lattice.ansatz, list(map(str, range(len(keys)))), False, dtype)
    fixed = (lattice.model, lattice.shape, lattice.spreading)
    return Call(wilson.propagators, fixed, (links, keys), (lattice.hops, np.array([1.0]), 40))


def calls(size: int, replicas: int, dtype: type) -> dict[str, Call]:
    """Those of a projected scalar and of a ρ in 2+1 dimensions, and then the Euclidean ones."""
    ansatz, keys = ansatz_of(size), keys_of(list(map(str, range(replicas))))
    model, state, (scalar,) = ansatz.model(), ansatz.state(), channels_named("A1+", ansatz.theory)
    guess, each = first_guesses.table()["YM2h"][str(COUPLING)], np.ones(replicas)
    w = np.tensordot(np.outer(each, [guess[word.name] for word in state.words]), state.weights, 1)
    (links, tangents), ratio = _fields(ansatz, replicas, dtype), 4 / COUPLING**2
    draw = (links, w, keys)
    spectral, parts = ansatz.spectral_model(scalar), ansatz.generators(scalar).parts
    every, first = (trials_of(dtype, [scalar] * n, parts[:n], n) for n in (len(parts), 1))
    strings = StaticPotential(ansatz, ansatz.scale.longest_line(ansatz.twist.box))
    mixture = np.ones(len(strings.depths)) / len(strings.depths)
    chain = (links, 2 * w, keys, each / size**0.5)
    return (
        {
            "trajectory": Call(hmc.trajectory, (model, sector_of(model)), chain, (MD_STEPS, 1.0)),
            "gradient": Call(variations.gradient, (model,), (*draw, each / 2), (True, ratio)),
            "metrics": Call(
                variations.metrics, (model,), (links, keys), (state.weights, len(state))
            ),
            "energy": Call(energies.electric, (model, ansatz.action.plaquettes), draw),
            "moments": Call(moments.moments, (spectral,), draw, (every, ratio, TRAINING_NOISES)),
            "diffusion": Call(langevin.evolved, (model,), (*draw, tangents), (0.04 / size, 3)),
            "moving": Call(
                moving.evolved,
                (replace(model, momentum=_MOMENTUM),),
                (*draw, np.stack([tangents, -tangents], 2)),
                (0.04 / size, 2),
            ),
            "responses": Call(
                responses.responses,
                (model, spectral, 1),
                (*draw, tangents, _ALONG * each),
                (first, NOISES[1]),
            ),
            "lines": Call(
                lines.line_forms,
                (strings.model, strings.depths, strings.longest),
                (links, keys),
                (mixture,),
            ),
            "strings": Call(
                lines.wilson_loops,
                (strings.model, strings.depths, strings.longest),
                (links, np.stack([links, links[:, ::-1]], 1)),
                (mixture,),
            ),
            "sideways": Call(sideways.lines_and_loops, (ansatz.bare, (1, 3), 2), (links,)),
            "flow": Call(gradient_flow.flowed, (ansatz.bare, 0.2), (links,)),
            "fields": Call(moving.fields, (spectral, False), (links,), (first,)),
        }
        | _quarks(ansatz, links, keys)
        | _euclidean(size, links, keys)
        | {"wilson": _wilson(size, keys, dtype)}
    )
