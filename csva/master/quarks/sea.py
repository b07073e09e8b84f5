"""The Dirac sea of least energy among those with tan Θ = D / M(D²), for a running mass M."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csva.master.quarks.lattice import QuarkLattice
from csva.statistics.estimates import Reals

TOLERANCE = 1e-3
"""Of Σ² - 1, in the rms. A series is cut where its tail is a third of this."""
_WIDTHS = np.array([0.7, 1.5, 3.2])
"""Of the Gaussians in ln M, over √σ. With a constant and D², more lower no energy."""
_DYNAMICAL = 0.33
"""The least M(0)/√σ of massless quarks that the series are made long enough for."""
_FOLDS = 6
"""A series falls as exp(-n M(0)/radius), and reaches the tolerance after so many factors of e."""
_SMOOTH = 1e-5
"""The energy that a Gaussian of height 1 costs, over √σ^(d+1). It fixes those that hardly act."""


class Expectations(NamedTuple):
    condensate: float
    hopping: float
    """tr D P."""
    electric: float

    def energy(self, mass: float, hop: float) -> float:
        return mass * self.condensate + hop * self.hopping + self.electric


def degree_for(lattice: QuarkLattice, mass: float) -> int:
    """The length of the series, in steps of √2, so that near masses share compiled kernels."""
    gap = (mass + _DYNAMICAL * lattice.scale) / max(lattice.hop, 1)
    needed = _FOLDS * lattice.radius / min(gap, lattice.scale)
    if lattice.dimension == 1:  # Its band is so narrow that the bumps of M set the length.
        needed *= 2
    return 2 * round(2 ** (math.ceil(2 * math.log2(needed)) / 2) / 2)


@dataclass(frozen=True)
class Seas:
    """A sea is given by the coefficients p of ln M. A function of D is held at the `nodes`."""

    lattice: QuarkLattice
    degree: int

    @cached_property
    def _angles(self) -> Reals:
        return np.pi * (np.arange(2 * self.degree) + 0.5) / (2 * self.degree)

    @cached_property
    def nodes(self) -> Reals:
        return self.lattice.radius * np.cos(self._angles)

    @cached_property
    def transform(self) -> Reals:
        """The matrix [n, node] that takes a function's values to its Chebyshev coefficients."""
        n = np.arange(self.degree)[:, None]
        return np.cos(n * self._angles) / self.degree / (1 + (n == 0))

    @cached_property
    def _terms(self) -> Reals:
        """The terms [node, term] of ln M. The first is ln M(0), and the others vanish there."""
        x = self.nodes[:, None]
        bumps = np.exp(-((x / (_WIDTHS * self.lattice.scale)) ** 2)) - 1
        return np.hstack([np.ones_like(x), bumps, (x / self.lattice.radius) ** 2])

    @property
    def least_gap(self) -> float:
        """Below this M(0) the series is far from a projector, which no minimum may exploit."""
        return 0.7 * _FOLDS * self.lattice.radius / self.degree

    def theta(self, p: Reals) -> Reals:
        return np.arctan2(self.nodes, np.exp(self._terms @ p))

    def _coefficients(self, theta: Reals) -> Reals:
        """The Chebyshev coefficients [(cos Θ, sin Θ), n]."""
        return np.array([np.cos(theta), np.sin(theta)]) @ self.transform.T

    def expectations(self, p: Reals, moments: Reals) -> Expectations:
        cos, sin = both = self._coefficients(self.theta(p))
        electric = self.lattice.kappa / 8 * np.sum(both @ moments[3:] * both)
        return Expectations(-moments[0] @ cos / 2, -moments[1] @ sin / 2, electric)

    def lowest(self, moments: Reals, mass: float) -> Reals:
        """The coefficients of the sea that has the least energy for these `sea_moments`."""
        from scipy.optimize import minimize  # Pure glue can do without its import.

        scale, hop = self.lattice.scale, self.lattice.hop
        unit = scale ** (self.lattice.dimension + 1) / (1 + mass / scale)

        def cost(p: Reals) -> tuple[float, Reals]:
            both = self._coefficients(theta := self.theta(p))
            linear = -np.array([[mass], [hop]]) * moments[:2] / 2
            pull = self.lattice.kappa / 4 * both @ moments[3:]
            on_cos, on_sin = (linear + pull) @ self.transform
            turn = (on_cos * np.sin(theta) - on_sin * np.cos(theta)) * np.sin(2 * theta) / 2
            energy = np.sum((linear + pull / 2) * both) + mass / 2
            bumps = np.append(0, p[1:])
            return (
                energy / unit + _SMOOTH * bumps @ bumps,
                turn @ self._terms / unit + 2 * _SMOOTH * bumps,
            )

        start = np.append(np.log((mass + scale) / hop), np.zeros(self._terms.shape[1] - 1))
        bounds = [(math.log(self.least_gap), None), *[(-4, 4)] * (len(start) - 1)]
        # L-BFGS-B wakes BLAS's threads at every step, which on a busy host takes 50 times as long.
        options = {"ftol": 1e-14, "xtol": 0, "gtol": 1e-8, "maxfun": 1000}
        return minimize(cost, start, jac=True, method="TNC", bounds=bounds, options=options).x

    def ground_state(self, moments: Reals, mass: float) -> Expectations:
        return self.expectations(self.lowest(moments, mass), moments)

    def by_halves(self, plain: Reals, with_beta: Reals) -> Reals:
        """[..., n, half]: the coefficients of a function of D, plus β times another."""
        return np.stack([(plain + sign * with_beta) @ self.transform.T for sign in (1, -1)], -1)

    def needed(self, coefficients: Reals) -> int:
        """The degree beyond which none of these series [..., n, half] has more than its tail."""
        tails = np.cumsum(np.sum(coefficients**2, axis=-1)[..., ::-1], axis=-1)
        return int((tails > (TOLERANCE / 3) ** 2 * tails[..., -1:]).sum(axis=-1).max())
