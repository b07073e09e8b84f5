"""A meson's generators: a bilinear G between two shapes f(D), which spread the quarks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.master.quarks.bilinears import Bilinear, bilinear_of, bilinears_of
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.sea import Seas
from csva.statistics.estimates import Reals
from csva.theory.channels import Channel
from csva.theory.momentum import Momentum
from csva_kernels.fermions.sea import GeneratorTable

GENERATORS, CORE = 8, 4
"""For each meson. The first so many are the core, against which the basis's shift is taken."""
CHIRAL, NARROW, WIDE = range(3)
"""The shapes: √cos Θ, and two Gaussians of D."""
_WIDTHS = (1.6, 3.5)
"""Of those Gaussians, over √σ."""
_SPREAD = 0.14
"""Steps of spreading, times σ/d. Thirteen more generators of these kinds lower the π and the ρ of
QCD2h at λ = 2 by under 0.3 %."""


class Generator(NamedTuple):
    bilinear: Bilinear
    shape: int
    depth: int | None = None
    """Which of the smearing depths G is on. None is the sea's own links."""
    spread: int = 0
    dressings: tuple[int | None, int | None] = (None, None)
    """The depths of two more factors of D, which tie the quarks to the field between them."""
    sides: tuple[int, int] = (0, 0)
    """How many of those stand before G, and how many after."""

    def inverted(self, dimension: int) -> "Generator":
        """Its image under the inversion of space, which serves the opposite momentum."""
        return self._replace(bilinear=self.bilinear.inverted(dimension))


def shape_coefficients(seas: Seas, theta: Reals) -> Reals:
    """The Chebyshev coefficients [shape, (W f, f W†), n, half], with W = cos Θ/2 - β sin Θ/2."""
    x, scale = seas.nodes, seas.lattice.scale
    shapes = np.array([np.cos(theta) ** 0.5, *(np.exp(-((x / w / scale) ** 2)) for w in _WIDTHS)])
    plain, with_beta = shapes * np.cos(theta / 2), shapes * np.sin(theta / 2)
    return np.stack([seas.by_halves(plain, -with_beta), seas.by_halves(plain, with_beta)], 1)


def series_for(seas: Seas, sea: Reals) -> tuple[Reals, Reals, int]:
    """The coefficients of one sea's Σ and of its shapes, and the degree that they need."""
    theta = seas.theta(sea)
    sign, shapes = seas.by_halves(np.sin(theta), np.cos(theta)), shape_coefficients(seas, theta)
    return sign, shapes, max(map(seas.needed, (sign, shapes)))


def _family(bilinears: Sequence[Bilinear], lattice: QuarkLattice) -> list[Generator]:
    """The generators of a meson with these operators. A pion's first is the chiral rotation."""
    first, deepest = bilinears[0], len(lattice.depths) - 1
    steps = max(round(_SPREAD * lattice.dimension / lattice.scale**2), 1)
    generators = [Generator(bilinear, CHIRAL) for bilinear in bilinears]
    generators += [
        Generator(first, CHIRAL, deepest, 2 * steps),
        Generator(first, CHIRAL, dressings=(deepest, None), sides=(2, 0)),
        Generator(first, WIDE),
        Generator(first, NARROW, max(deepest - 1, 0), 2 * steps),
        Generator(first, CHIRAL, dressings=(deepest, deepest), sides=(2, 0)),
        Generator(first, NARROW, deepest, steps),
        Generator(first, CHIRAL, dressings=(deepest, None), sides=(1, 1)),
    ]
    return generators[:GENERATORS]


def generators_of(
    meson: str | Channel, lattice: QuarkLattice, momentum: Momentum | None = None
) -> list[Generator]:
    """The generators of a meson, whose spin points along its momentum, or at rest along x.

    A moving pion mixes with the axial vector, whose core follows its own generators.
    """
    d = lattice.dimension
    if isinstance(meson, Channel):
        return _family(bilinears_of(meson, d, momentum), lattice)
    direction = np.array(momentum.components) if momentum else np.eye(d)[0]
    polarisation = (direction / np.linalg.norm(direction)).tolist()
    generators = _family([bilinear_of(meson, polarisation)], lattice)
    if meson == "pi" and momentum and d > 1:
        generators += _family([bilinear_of("a1", polarisation)], lattice)[:CORE]
    return generators


def table_of(
    mesons: Sequence[Sequence[Generator]], lattice: QuarkLattice, fat: Reals
) -> GeneratorTable:
    """The generators of these mesons as arrays, which are padded to the longest bilinear."""
    every = [generator for generators in mesons for generator in generators]
    used = np.array([(len(g.bilinear.terms), len(g.bilinear.terms[0][0])) for g in every])
    count, length = np.maximum(used.max(axis=0), 1)
    words, factors = np.zeros((len(every), count, length), np.int32), np.zeros((len(every), count))
    for k, generator in enumerate(every):
        for n, (word, factor) in enumerate(generator.bilinear.terms):
            words[k, n, : len(word)], factors[k, n] = list(word), factor

    def mixture(depth: int | None) -> Reals:
        return fat if depth is None else np.eye(len(lattice.depths))[depth]

    rows = GeneratorTable(
        signs=[g.bilinear.sign for g in every],
        shapes=[g.shape for g in every],
        mixtures=[mixture(g.depth) for g in every],
        spreads=[g.spread for g in every],
        words=words,
        factors=factors,
        used=used,
        dressings=[list(map(mixture, g.dressings)) for g in every],
        sides=[g.sides for g in every],
    )
    return GeneratorTable._make(np.reshape(x, (len(mesons), -1, *np.shape(x)[1:])) for x in rows)
