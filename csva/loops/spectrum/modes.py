"""Normal-mode frequencies, from C δ = ω² L M⁻¹ Lᵀ δ in each channel."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals, fetch, second_variation
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.sectors import neighbour_forms, sector_forms
from csva.theory.channels import Channel
from csva.theory.improvement import PLAIN, Weights
from csva.theory.projectors import Signs, projected
from csva_kernels.placement import Placement

Matrix = NDArray[Any]
"""Real at rest, and otherwise complex."""


class Forms(NamedTuple):
    curvature: Matrix
    """C, of the generators that are even under time reversal."""
    metric: Matrix
    """M, the curvature of the odd ones."""
    bracket: Matrix
    """L."""

    def within(self, columns: Matrix) -> "Forms":
        return Forms(*(columns.conj().T @ form @ columns for form in self))

    @property
    def inertia(self) -> Matrix:
        return self.bracket @ np.linalg.solve(self.metric, self.bracket.conj().T)

    def squared_frequencies(self) -> Reals:
        """Rising. NaN stands for one that is not a real number."""
        try:
            inertia = self.inertia
            if self.is_positive(inertia):
                return scipy.linalg.eigh(self.curvature, inertia, eigvals_only=True)
            squares = np.sort(scipy.linalg.eigvals(self.curvature, inertia))
        except (np.linalg.LinAlgError, ValueError):
            return np.full(len(self.curvature), np.nan)
        real = np.abs(squares.imag) <= np.sqrt(np.finfo(self.curvature.dtype).eps) * np.abs(squares)
        return np.where(real & np.isfinite(squares), squares.real, np.nan)

    def normal_modes(self) -> tuple[Reals, Matrix]:
        """Rising ω², and the columns δ with δ† L M⁻¹ L† δ = 1. NaN unless that form is positive."""
        try:
            return scipy.linalg.eigh(self.curvature, self.inertia)
        except (np.linalg.LinAlgError, ValueError):
            return np.full(len(self.curvature), np.nan), np.full_like(self.curvature, np.nan)

    def own_frequencies(self) -> Reals:
        """The frequency that each generator would have alone."""
        curvature, metric, bracket = (np.abs(form.diagonal()) for form in self)
        return np.sqrt(curvature * metric) / bracket

    def shares(self, modes: Matrix) -> Reals:
        """Of each generator in each column, after Löwdin's symmetric orthogonalisation."""
        inertia = hermitian(self.inertia)
        sizes = np.sqrt(np.abs(inertia.diagonal()))
        values, vectors = np.linalg.eigh(inertia / np.outer(sizes, sizes))
        root = vectors * np.sqrt(np.abs(values)) @ vectors.conj().T
        parts = np.abs(root @ (sizes[:, None] * modes)) ** 2
        return parts / parts.sum(axis=0)

    @staticmethod
    def is_positive(form: Matrix) -> bool:
        return bool(np.linalg.eigvalsh(form)[0] > 0)


def hermitian(form: Matrix) -> Matrix:
    return (form + form.conj().T) / 2


def roots(squares: Reals) -> Reals:
    """The frequencies with these squares, or NaN."""
    return np.sqrt(np.where(squares >= 0, squares, np.nan)).astype(float)


class Sector:
    """The oscillations that some shapes make: glueballs, wrapped strings or mesons."""

    _signs: Signs | None = None

    def __init__(
        self, stage: Stage, basis: Basis, dtype: type, where: Placement, action: Weights = PLAIN
    ) -> None:
        self.basis, self._dtype, self._action = basis, dtype, action
        if action.neighbour:
            self._neighbours = second_variation(neighbour_forms(stage, basis), dtype, where)
        self.forms = second_variation(sector_forms(stage, self.basis), dtype, where)
        self._columns: dict[str, Reals] = {}
        self._layouts = {c: self.basis.representatives(c)[1:] for c in (False, True)}

    def with_action(self, action: Weights) -> Self:
        """The same forms on the device, weighed for another tadpole factor."""
        other = copy(self)
        other._action = action
        return other

    def _whole(self, rows: Reals, conjugation: bool) -> Reals:
        which, relabelled = self._layouts[conjugation]
        return rows[which[:, None], relabelled].astype(self._dtype)

    def loop_forms(self, state: Array, weights: Reals, kinetic: float) -> Forms:
        """The odd generators are the loops themselves, so the plain M is 2 × kinetic × L."""
        rows = fetch(self.forms, state)
        curvature = hermitian(self._whole(np.tensordot(weights, rows[:-1], 1), True))
        bracket = hermitian(self._whole(rows[-1], True))
        metric = 2 * self._action.electric * bracket
        if self._action.neighbour:
            joined = fetch(self._neighbours, state)[0]
            metric = metric + self._action.neighbour * hermitian(self._whole(joined, True))
        return Forms(curvature, kinetic * metric, bracket)

    def meson_forms(self, states: Array, weights: Reals) -> Forms:
        """`states` and `weights` hold the quark's flavour, then the antiquark's."""
        rows = fetch(self.forms, states)
        (even, _), (_, odd) = (
            np.hsplit(half, 2) for half in np.vsplit(np.tensordot(weights, rows[:-1], 1), 2)
        )
        bracket = np.hsplit(np.vsplit(rows[-1], 2)[0], 2)[1]
        curvature, metric = (hermitian(self._whole(form, False)) for form in (even, -odd))
        return Forms(curvature, metric, self._whole(bracket, False))

    def columns(self, channel: Channel) -> Reals:
        if channel.name not in self._columns:
            self._columns[channel.name] = projected(
                self.basis.permutations, channel, self._signs
            ).astype(self._dtype)
        return self._columns[channel.name]

    def frequencies(self, forms: Forms | None, channel: Channel) -> tuple[Reals, bool]:
        """One for each multiplet, and whether the channel's curvatures are positive.

        A frequency that is not real is NaN, as they all are without forms (at λ = ∞).
        """
        columns, degeneracy = self.columns(channel), channel.irrep.dimension
        if forms is None or not columns.size:
            return np.full(columns.shape[1] // degeneracy, np.nan), True
        own = forms.within(columns)
        squares = own.squared_frequencies()[::degeneracy].astype(float)
        stable = own.is_positive(own.curvature) and own.is_positive(own.metric)
        return roots(squares), stable

    def eigenvectors(self, forms: Forms, channel: Channel) -> Matrix:
        """[word, level], for one member of each multiplet. The largest entry is positive."""
        columns = self.columns(channel)
        if not columns.size:
            return columns
        modes = columns @ forms.within(columns).normal_modes()[1][:, :: channel.irrep.dimension]
        # Of entries that symmetry makes equal, the first wins whatever the rounding.
        sizes = np.abs(modes)
        leading = modes[(sizes > 0.999 * sizes.max(axis=0)).argmax(axis=0), range(modes.shape[1])]
        return modes * np.exp(-1j * np.angle(leading))

    def lower_orders(self, columns: Reals) -> list[Reals]:
        """The columns without their highest order, and before that without their highest two."""
        orders = np.array(self.basis.orders)[np.abs(columns).argmax(axis=0)]
        return [columns[:, orders <= order] for order in np.unique(orders)[-3:-1]]
