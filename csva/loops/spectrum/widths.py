"""The decay of one level at rest into two others, by the golden rule.

Γ/ħ = 2π Σ ∫ dq/(2π)^d |V|² δ(ω₁(q) + ω₂(-q) - M), over pairs of bands, with ½ for a pair of equal
ones. The one-plaquette model has no momenta, and there the sum of |V|² over the degenerate pairs
is the variance of the level's energy, over ħ.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from csva.errors import InputError
from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.bands import MovingSector
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Matrix
from csva.loops.spectrum.nests import Leg
from csva.loops.spectrum.shell import Shell, refined, shell_of
from csva.loops.spectrum.vertices import Vertices
from csva.progress import progress
from csva.theory import paths
from csva.theory.channels import Channel
from csva.theory.irreps import Irrep
from csva.theory.momentum import Momentum
from csva.theory.projectors import projected

_COARSE = {1: 128, 2: 16, 3: 8, 4: 4}
"""Intervals from 0 to π at which the bands are solutions."""
_VERTICES = 12
"""On the shell of each pair, in more than one dimension."""
_DEGENERATE = 0.1
"""Of the lowest frequency. The one-plaquette model's are its multiples."""


class Band(NamedTuple):
    conjugation: int
    level: int


Pair = tuple[Band, Band]


class Outcome(NamedTuple):
    rates: dict[Pair, float]
    """For each open pair: Γ/ħ, or in the one-plaquette model the variance over ħ."""
    ranges: dict[Pair, tuple[float, float]]
    """Of the energy of every pair that charge conjugation allows."""


class Decays:
    """Among the glueballs or the mesons of one state, on a lattice with no compact axis."""

    def __init__(
        self, stage: Stage, basis: Basis, state: Reals, weights: Reals, kinetic: float
    ) -> None:
        self._basis = basis
        self.vertices_of = partial(Vertices, stage, basis, state, weights, kinetic)
        """Makes the vertices of so many `legs`."""
        lattice, self._mesons = basis.lattice, paths.is_bilinear(basis.words[0])
        self._rest, both = np.zeros(lattice.dimension), 1 + self._mesons
        sector = MovingSector(stage, basis, Momentum.of(lattice, self._rest))
        self.bands = sector.bands(np.tile(state, both), np.tile(weights, both), kinetic)
        trivial = Irrep("A", (1,) + (0,) * (len(lattice.point_group) - 1))
        self._columns = {c: projected(basis.permutations, Channel(trivial, c)) for c in (1, -1)}

    @cached_property
    def vertices(self) -> Vertices:
        return self.vertices_of(legs=3)

    def legs(self, columns: Matrix, levels: slice, momentum: Reals) -> list[Leg]:
        """A leg for each of these levels, among the modes that the columns make."""
        forms = self.bands.at(momentum)
        squares, modes = forms.within(columns).normal_modes()
        solutions = zip(np.sqrt(squares[levels]), (columns @ modes[:, levels]).T, strict=True)
        return [self.vertices.leg(forms, mode, energy, momentum) for energy, mode in solutions]

    def _leaving(self, band: Band, momentum: Reals) -> Leg:
        levels = slice(band.level, band.level + 1)
        return self.vertices.outgoing(*self.legs(self._columns[band.conjugation], levels, momentum))

    def _energies(self, forms: Forms) -> Reals:
        squares = np.concatenate(
            [forms.within(c).normal_modes()[0] for c in self._columns.values()]
        )
        return np.sqrt(np.where(squares > 0, squares, np.nan))

    def _grids(self) -> dict[Band, Reals]:
        d = len(self._rest)
        points = 1 if self._basis.lattice.compact_axes else _COARSE[d] + 1
        axis = np.linspace(0, np.pi, points)
        falling = combinations_with_replacement(axis[::-1], d)
        known = {q: self._energies(self.bands.at(q)) for q in falling}
        table = np.array([known[tuple(sorted(q, reverse=True))] for q in product(axis, repeat=d)])
        if np.isnan(table).any():
            raise InputError(
                "some frequencies are not real here, so there is no width: raise the observable"
                " order, or choose a stronger coupling"
            )
        bands = [
            Band(c, k) for c, columns in self._columns.items() for k in range(columns.shape[1])
        ]
        return dict(zip(bands, table.T.reshape(-1, *[points] * d), strict=True))

    def _shell(self, mismatch: Reals) -> Shell:
        momenta, weights = shell_of(mismatch)
        if self._mesons:  # Adding π along every axis gives the same mesons again.
            weights = weights * np.heaviside(np.pi / 2 - momenta.mean(axis=1), 0.5)
        return Shell(np.sort(momenta[weights > 0]), 2 * np.pi * weights[weights > 0]).thinned(
            _VERTICES
        )

    def _pairs(self, conjugation: int) -> Iterator[tuple[Pair, Reals]]:
        grids = self._grids()
        for one, other in combinations_with_replacement(grids, 2):
            if one.conjugation * other.conjugation == conjugation:
                yield (one, other), grids[one] + grids[other]

    def of(self, channel: Channel, level: int, energy: float) -> Outcome:
        """The rates of one level's decays, as a mean over its multiplet.

        That mean has the symmetry of the lattice, so one wedge of the zone is enough.
        """
        shells, ranges = {}, {}
        pairs = dict(self._pairs(channel.conjugation))
        for pair, total in pairs.items():
            ranges[pair] = low, high = float(total.min()), float(total.max())
            if self._basis.lattice.compact_axes:
                if abs(low - energy) < _DEGENERATE * min(map(np.min, pairs.values())) / 2:
                    shells[pair] = Shell(self._rest[None], np.ones(1))
            elif abs(2 * energy - low - high) < 1.5 * (high - low):
                # The margin is for an extreme that lies off the grid.
                shells[pair] = self._shell(refined(total) - energy)
        shells = {pair: shell for pair, shell in shells.items() if len(shell.weights)}
        if not shells:
            return Outcome({}, ranges)
        size, columns = channel.irrep.dimension, projected(self._basis.permutations, channel)
        parents = self.legs(columns, slice(size * level, size * (level + 1)), self._rest)
        rates = dict.fromkeys(shells, 0.0)
        with progress("vertices", sum(len(shell.weights) for shell in shells.values())) as bar:
            for (one, other), shell in shells.items():
                for q, weight in zip(*shell, strict=True):
                    daughters = self._leaving(one, q), self._leaving(other, -q)
                    squares = [abs(self.vertices.between(p, *daughters)) ** 2 for p in parents]
                    rates[one, other] += float(weight * np.mean(squares)) / (1 + (one == other))
                    bar.update(1)
        return Outcome(rates, ranges)
