"""Normal-mode frequencies, from C δ = ω² L M⁻¹ Lᵀ δ in each channel."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals, fetch, second_variation
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.sectors import neighbour_forms, sector_forms
from csva.theory import paths
from csva.theory.channels import Channel
from csva.theory.improvement import PLAIN, Weights
from csva.theory.projectors import Signs, projected
from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import Placement
from csva_kernels.sparse.polynomials import ChainRule

Matrix = NDArray[Any]
"""Real at rest, and otherwise complex. Traced code has JAX's arrays in its place."""
Evaluate = Callable[[ChainRule, Array], Any]
"""`fetch` on the host, and a plain call in traced code."""

_LEAST_OVERLAP, _NOISE_MARGIN = 2e-3, 4
"""A combination of generators is flat if its share of the bracket is below the first, or below so
many times the most negative share, which can only be a truncation error."""


class Forms(NamedTuple):
    curvature: Matrix
    """C, of the generators that are even under time reversal."""
    metric: Matrix
    """M, the curvature of the odd ones."""
    bracket: Matrix
    """L."""

    def within(self, columns: Matrix) -> "Forms":
        return Forms(*(columns.conj().T @ form @ columns for form in self))

    def without_flat(self, columns: Matrix) -> Matrix:
        """The combinations of these columns that move the state, from the one that does so least.

        This is canonical orthogonalisation. The frequency of a flat combination would be a ratio of
        two truncation errors.
        """
        bracket = self.within(columns).bracket
        scales = 1 / np.sqrt(np.abs(bracket.diagonal()))
        overlaps, vectors = np.linalg.eigh(bracket * np.outer(scales, scales))
        is_kept = overlaps > max(_LEAST_OVERLAP, -_NOISE_MARGIN * overlaps[0])
        return columns @ (scales[:, None] * vectors[:, is_kept])

    @property
    def inertia(self) -> Matrix:
        xp = self.metric.__array_namespace__()
        return self.bracket @ xp.linalg.solve(self.metric, self.bracket.conj().T)

    def stable_squares(self) -> Reals:
        """Rising ω², for a positive inertia. For any other NumPy raises, and JAX gives NaN."""
        linalg = self.metric.__array_namespace__().linalg
        root = linalg.cholesky(self.inertia)
        return linalg.eigvalsh(linalg.solve(root, linalg.solve(root, self.curvature).conj().T))

    def squared_frequencies(self) -> Reals:
        """Rising ω², with NaN for one that is not a real number."""
        try:
            with suppress(np.linalg.LinAlgError):
                return self.stable_squares()
            squares = np.sort(scipy.linalg.eigvals(self.curvature, self.inertia))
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

    def diagonal_frequencies(self) -> Reals:
        """The frequency that each generator would have alone."""
        curvature, metric, bracket = (np.abs(form.diagonal()) for form in self)
        return np.sqrt(curvature * metric) / bracket

    def shares(self, modes: Matrix) -> Reals:
        """Each generator's share of each mode, after Löwdin's symmetric orthogonalisation."""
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


class Rows(Module):
    """A sector's forms at rest. The device holds their rows for one word of each orbit."""

    forms: ChainRule
    neighbours: ChainRule | None
    """The part of the inertia that an improved electric energy adds."""
    which: NDArray[np.int64]
    relabelled: NDArray[np.int64]
    """form[i, k] = rows[which[i], relabelled[i, k]]."""
    action: Weights = static()

    def _whole(self, rows: Matrix) -> Matrix:
        return rows[self.which[:, None], self.relabelled]

    def loop_forms(self, evaluate: Evaluate, state: Array, weights: Any, kinetic: Any) -> Forms:
        """The glueballs' forms. The odd generators are loops, so the plain M is 2 kinetic L."""
        rows = evaluate(self.forms, state)
        curvature = hermitian(self._whole(_energy_rows(rows, weights)))
        bracket = hermitian(self._whole(rows[-1]))
        metric = 2 * self.action.electric * bracket
        if self.neighbours:
            joined = evaluate(self.neighbours, state)[0]
            metric = metric + self.action.neighbour * hermitian(self._whole(joined))
        return Forms(curvature, kinetic * metric, bracket)

    def meson_forms(self, evaluate: Evaluate, states: Array, weights: Any) -> Forms:
        """The mesons' forms. `states` and `weights` are the quark's, then the antiquark's."""
        rows = evaluate(self.forms, states)
        energy, a, b = _energy_rows(rows, weights), rows.shape[1] // 2, rows.shape[2] // 2
        even, odd = self._whole(energy[:a, :b]), -self._whole(energy[a:, b:])
        return Forms(hermitian(even), hermitian(odd), self._whole(rows[-1, :a, b:]))


def _energy_rows(rows: Any, weights: Any) -> Matrix:
    """The weighted sum of all terms but the last, which is the bracket."""
    return rows.__array_namespace__().tensordot(weights, rows[:-1], axes=1).astype(rows.dtype)


class Sector:
    """The oscillations that some shapes make: glueballs, wrapped strings or mesons."""

    _signs: Signs | None = None

    def __init__(
        self, stage: Stage, basis: Basis, dtype: type, where: Placement, action: Weights = PLAIN
    ) -> None:
        self.basis, self._dtype, neighbours = basis, dtype, None
        if action.neighbour:
            neighbours = second_variation(neighbour_forms(stage, basis), dtype, where)
        forms = second_variation(sector_forms(stage, basis), dtype, where)
        _, which, relabelled = basis.representatives(not paths.is_bilinear(basis.words[0]))
        self.rows = Rows(forms, neighbours, which, relabelled, action)
        self._columns: dict[str, Reals] = {}

    def with_action(self, action: Weights) -> Self:
        """The same forms on the device, weighed for another tadpole factor."""
        other = copy(self)
        other.rows = replace(self.rows, action=action)
        return other

    def loop_forms(self, state: Array, weights: Reals, kinetic: float) -> Forms:
        return self.rows.loop_forms(fetch, state, weights, kinetic)

    def meson_forms(self, states: Array, weights: Reals) -> Forms:
        return self.rows.meson_forms(fetch, states, weights)

    def columns(self, channel: Channel) -> Reals:
        if channel.name not in self._columns:
            self._columns[channel.name] = projected(
                self.basis.permutations, channel, self._signs
            ).astype(self._dtype)
        return self._columns[channel.name]

    def frequencies(
        self, forms: Forms | None, channel: Channel, columns: Matrix | None = None
    ) -> tuple[Reals, bool]:
        """A frequency for each multiplet, and whether the channel's curvatures are positive.

        A frequency that is not real is NaN, as they all are without forms (at λ = ∞). `columns`
        may give a part of the channel.
        """
        columns = self.columns(channel) if columns is None else columns
        degeneracy = channel.irrep.dimension
        if forms is None or not columns.size:
            return np.full(columns.shape[1] // degeneracy, np.nan), True
        forms = forms.within(columns)
        squares = forms.squared_frequencies()[::degeneracy].astype(float)
        stable = forms.is_positive(forms.curvature) and forms.is_positive(forms.metric)
        return roots(squares), stable

    def eigenvectors(self, forms: Forms, channel: Channel, columns: Matrix) -> Matrix:
        """[word, level] within these columns of the channel, for one member of each multiplet.

        The largest entry of each is positive.
        """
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
