"""Small oscillations at any momentum.

The forms are compiled once, between generators at each distance r. At a state they are then a
table of numbers, and at momentum p its Fourier transform Σ_r exp(i p·r) form[a, b, r].
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from csva.loops.commutators.placed import Placed, vectors_of
from csva.loops.equations.anchored import Anchored, cofactors, values_at
from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Sector, hermitian
from csva.loops.spectrum.sectors import placed_forms
from csva.theory import paths
from csva.theory.momentum import Momentum, turned
from csva_kernels.devices.transfers import download


@dataclass(frozen=True)
class _Hopping:
    """The rows of one form for the representatives of a basis."""

    table: "scipy.sparse.csr_array"
    """[a and b, r]."""
    distances: NDArray[np.float64]
    """[r, axis]."""
    rows: int

    def at(self, momenta: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The Fourier transform, as [a, b, momentum]."""
        transform = self.table @ np.exp(1j * self.distances @ momenta.T)
        return transform.reshape(self.rows, -1, len(momenta))


class Bands:
    """The oscillations about one state."""

    def __init__(self, basis: Basis, energy: _Hopping, bracket: _Hopping, kinetic: float) -> None:
        self.basis, self._energy, self._bracket, self._kinetic = basis, energy, bracket, kinetic
        self._mesons = paths.is_bilinear(basis.words[0])
        _, self._which, self._relabelled = basis.representatives(not self._mesons)
        self._turns = basis.turns_to_representatives(not self._mesons)

    def _whole(self, rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The whole form. The symmetry that takes a word to its row turns the momentum too."""
        return rows[self._which[:, None], self._relabelled, self._turns[:, None]]

    def at(self, momentum: Iterable[float]) -> Forms:
        components = tuple(momentum)
        images = np.array([turned(components, g) for g in self.basis.lattice.point_group])
        energy, bracket = self._energy.at(images), self._bracket.at(images)
        if not self._mesons:
            overlap = hermitian(self._whole(bracket))
            return Forms(hermitian(self._whole(energy)), 2 * self._kinetic * overlap, overlap)
        a, b = len(energy) // 2, len(self.basis.words)
        even, odd = self._whole(energy[:a, :b]), -self._whole(energy[a:, b:])
        return Forms(hermitian(even), hermitian(odd), self._whole(bracket[:a, b:]))


class MovingSector(Sector):
    """A sector at one momentum. Its forms are complex, and always have double precision."""

    def __init__(self, stage: Stage, basis: Basis, momentum: Momentum) -> None:
        self.basis, self.momentum, self._dtype = basis, momentum, np.float64
        self._columns, self._signs = {}, momentum.signs(basis.words)
        self._arrays = placed_forms(stage, basis)

    def bands(self, state: Array | Reals, weights: Reals, kinetic: float = 0) -> Bands:
        """For mesons, `state` and `weights` hold the quark's flavour, then the antiquark's."""
        arrays, state = self._arrays, np.asarray(download(state), float)
        first = Anchored(*(arrays[f"first_{name}"] for name in Anchored._fields))
        last = Placed(*(arrays[f"last_{name}"] for name in Placed._fields))
        values = values_at(state, arrays["references"])
        left, right = int(first.generators.max()) + 1, int(last.generators.max()) + 1
        reach, center_numbers = np.unique(last.centers, return_inverse=True)
        flows = last.coefficients * state[last.factors].prod(axis=1)
        places = (last.rows, last.generators.astype(np.int64) * len(reach) + center_numbers)
        inner = scipy.sparse.csr_array((flows, places), (len(values), right * len(reach)))
        slopes = first.coefficients[:, None] * cofactors(values[first.factors])
        offsets, offset_numbers = np.unique(first.offsets.ravel(), return_inverse=True)
        distances, apart = np.unique(np.add.outer(offsets, reach).ravel(), return_inverse=True)
        lines = (
            np.repeat(first.generators, 3) * len(offsets) + offset_numbers,
            first.factors.ravel(),
        )

        def hopping(of_terms: Reals) -> _Hopping:
            weighted = (slopes * of_terms[first.terms, None]).ravel()
            outer = scipy.sparse.csr_array((weighted, lines), (left * len(offsets), len(values)))
            outer.eliminate_zeros()
            product = (outer @ inner).tocoo()
            (a, i), (b, j) = divmod(product.row, len(offsets)), divmod(product.col, len(reach))
            cells = (a.astype(np.int64) * right + b, apart[i * len(reach) + j])
            table = scipy.sparse.csr_array((product.data, cells), (left * right, len(distances)))
            return _Hopping(table, vectors_of(distances, self.basis.lattice.dimension), left)

        energy, bracket = np.append(weights * arrays["shares"], 0), np.append(0 * weights, 1)
        return Bands(self.basis, hopping(energy), hopping(bracket), kinetic)

    def loop_forms(self, state: Array, weights: Reals, kinetic: float) -> Forms:
        return self.bands(state, weights, kinetic).at(self.momentum.components)

    def meson_forms(self, states: Array, weights: Reals) -> Forms:
        return self.bands(states, weights).at(self.momentum.components)
