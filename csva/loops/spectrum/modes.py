"""Normal-mode frequencies, from C δ = ω² L M⁻¹ Lᵀ δ in each channel."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jax import Array

from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals, evaluate, second_variation
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.sectors import sector_forms
from csva.theory.channels import Channel
from csva.theory.projectors import projected
from csva_kernels.placement import Placement


class Forms(NamedTuple):
    curvature: Reals
    """C, of the generators that are even under time reversal."""
    metric: Reals
    """M, the curvature of the odd ones."""
    bracket: Reals
    """L."""

    def within(self, columns: Reals) -> "Forms":
        return Forms(*(columns.T @ form @ columns for form in self))

    def squared_frequencies(self) -> Reals:
        """Rising. NaN stands for one that is not a real number."""
        try:
            inertia = self.bracket @ np.linalg.solve(self.metric, self.bracket.T)
            if self.is_positive(inertia):
                return scipy.linalg.eigh(self.curvature, inertia, eigvals_only=True)
            squares = np.sort(scipy.linalg.eigvals(self.curvature, inertia))
        except (np.linalg.LinAlgError, ValueError):
            return np.full(len(self.curvature), np.nan)
        real = np.abs(squares.imag) <= np.sqrt(np.finfo(self.curvature.dtype).eps) * np.abs(squares)
        return np.where(real & np.isfinite(squares), squares.real, np.nan)

    @staticmethod
    def is_positive(form: Reals) -> bool:
        return bool(np.linalg.eigvalsh(form)[0] > 0)


def _symmetrized(form: Reals) -> Reals:
    return (form + form.T) / 2


class Sector:
    """The oscillations that some shapes make: glueballs, wrapped strings or mesons."""

    def __init__(self, stage: Stage, basis: Basis, dtype: type, where: Placement) -> None:
        self.basis, self._dtype = basis, dtype
        self._forms = second_variation(sector_forms(stage, self.basis), dtype, where)
        self._columns: dict[str, Reals] = {}
        self._layouts = {c: self.basis.representatives(c)[1:] for c in (False, True)}

    def _whole(self, rows: Reals, conjugation: bool) -> Reals:
        which, relabelled = self._layouts[conjugation]
        return rows[which[:, None], relabelled].astype(self._dtype)

    def loop_forms(self, state: Array, weights: Reals, kinetic: float) -> Forms:
        """The odd generators are the loops themselves, so M = 2 × kinetic × L."""
        rows = np.asarray(evaluate(self._forms, state))
        curvature = _symmetrized(self._whole(np.tensordot(weights, rows[:-1], 1), True))
        bracket = _symmetrized(self._whole(rows[-1], True))
        return Forms(curvature, 2 * kinetic * bracket, bracket)

    def meson_forms(self, states: Array, weights: Reals) -> Forms:
        """`states` and `weights` hold the quark's flavour, then the antiquark's."""
        rows = np.asarray(evaluate(self._forms, states))
        (even, _), (_, odd) = (
            np.hsplit(half, 2) for half in np.vsplit(np.tensordot(weights, rows[:-1], 1), 2)
        )
        bracket = np.hsplit(np.vsplit(rows[-1], 2)[0], 2)[1]
        curvature, metric = (_symmetrized(self._whole(form, False)) for form in (even, -odd))
        return Forms(curvature, metric, self._whole(bracket, False))

    def columns(self, channel: Channel) -> Reals:
        if channel.name not in self._columns:
            self._columns[channel.name] = projected(self.basis.permutations, channel).astype(
                self._dtype
            )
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
        return np.sqrt(np.where(squares >= 0, squares, np.nan)), stable

    def lowest_squares(self, forms: Forms, columns: Reals) -> list[float]:
        """The lowest ω² with the columns up to each of their three highest orders."""
        orders = np.array(self.basis.orders)[np.abs(columns).argmax(axis=0)]
        parts = (columns[:, orders <= order] for order in np.unique(orders)[-3:])
        return [float(forms.within(part).squared_frequencies()[0]) for part in parts]
