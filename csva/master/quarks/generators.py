"""A meson's generators: a bilinear G between two shapes f(D), which spread the quarks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csva.master.quarks.bilinears import Bilinear, bilinear_of, bilinears_of
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.sea import Seas
from csva.statistics.estimates import Reals
from csva.theory.channels import Channel
from csva_kernels.fermions.sea import Mesons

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


def shape_coefficients(seas: Seas, theta: Reals) -> Reals:
    """[shape, (W f, f W†), n, half], with W = cos Θ/2 - β sin Θ/2."""
    x, scale = seas.nodes, seas.lattice.scale
    shapes = np.array([np.cos(theta) ** 0.5, *(np.exp(-((x / w / scale) ** 2)) for w in _WIDTHS)])
    plain, turned = shapes * np.cos(theta / 2), shapes * np.sin(theta / 2)
    return np.stack([seas.by_halves(plain, -turned), seas.by_halves(plain, turned)], 1)


def generators_of(meson: str | Channel, lattice: QuarkLattice) -> list[Generator]:
    """The pion's first is the chiral rotation."""
    d, deepest = lattice.dimension, len(lattice.depths) - 1
    along_x = np.eye(d)[0].tolist()
    first, *others = (
        [bilinear_of(meson, along_x)] if isinstance(meson, str) else bilinears_of(meson, d)
    )
    steps = max(round(_SPREAD * d / lattice.scale**2), 1)
    every = [Generator(own, CHIRAL) for own in (first, *others)]
    every += [
        Generator(first, CHIRAL, deepest, 2 * steps),
        Generator(first, CHIRAL, dressings=(deepest, None), sides=(2, 0)),
        Generator(first, WIDE),
        Generator(first, NARROW, max(deepest - 1, 0), 2 * steps),
        Generator(first, CHIRAL, dressings=(deepest, deepest), sides=(2, 0)),
        Generator(first, NARROW, deepest, steps),
        Generator(first, CHIRAL, dressings=(deepest, None), sides=(1, 1)),
    ]
    return every[:GENERATORS]


def table_of(mesons: Sequence[Sequence[Generator]], lattice: QuarkLattice, fat: Reals) -> Mesons:
    """Padded to the longest bilinear."""
    every = [generator for own in mesons for generator in own]
    used = np.array([(len(g.bilinear.terms), len(g.bilinear.terms[0][0])) for g in every])
    count, length = np.maximum(used.max(axis=0), 1)
    words, factors = np.zeros((len(every), count, length), np.int32), np.zeros((len(every), count))
    for k, generator in enumerate(every):
        for n, (word, factor) in enumerate(generator.bilinear.terms):
            words[k, n, : len(word)], factors[k, n] = list(word), factor

    def mixture(depth: int | None) -> Reals:
        return fat if depth is None else np.eye(len(lattice.depths))[depth]

    columns = (
        [g.bilinear.sign for g in every],
        [g.shape for g in every],
        [mixture(g.depth) for g in every],
        [g.spread for g in every],
        words,
        factors,
        used,
        [list(map(mixture, g.dressings)) for g in every],
        [g.sides for g in every],
    )
    shaped = [np.reshape(x, (len(mesons), -1, *np.shape(x)[1:])) for x in columns]
    return Mesons._make(shaped)
