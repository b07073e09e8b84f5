"""Any action, as the master field takes it: its sign, its scale and its wells.

Links can be given signs that reverse every plaquette. The field is sampled in the variables in
which the action prefers plaquettes near +1, where smearing works. Mean field guesses its scale, as
that of the plain action at an effective coupling, and `csva.master.calibration` measures it.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from csva.master import constants
from csva.master.lattice.paths import Loops, potential_of
from csva.master.lattice.scales import Scale
from csva.statistics.estimates import Reals
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.theories import Theory

_STIFFNESS = 1e-8
"""An action that is softer than this has no scale of its own, and is taken as disordered."""
_CALIBRATED = 0.8
"""Of `Regime.strong`. Down to there, every coupling gets the same smearing."""
_ANGLES = np.linspace(0, np.pi, 361)


def areas(loop: Word, dimension: int) -> list[int]:
    """A loop's signed area in each plane, or on a line its number of turns."""
    if dimension == 1:
        return list(paths.displacement(loop, 1))
    steps = [
        (a, sign, paths.displacement(loop[:cut], dimension))
        for a, sign, cut in paths.traversals(loop)
    ]
    planes = combinations(range(dimension), 2)
    return [-sum(sign * at[n] for axis, sign, at in steps if axis == m) for m, n in planes]


@dataclass(frozen=True)
class Action:
    theory: Theory

    @property
    def regime(self) -> constants.Regime:
        return constants.regime_of(self._dimension, self.theory.hamiltonian)

    @property
    def _dimension(self) -> int:
        return self.theory.lattice.dimension

    def _parity(self, loop: Word) -> int:
        return 1 - 2 * (sum(areas(loop, self._dimension)) % 2)

    @cached_property
    def _given(self) -> dict[Word, float]:
        summed: dict[Word, float] = {}
        for loop, weight in potential_of(self.theory):
            summed[loop] = summed.get(loop, 0) + weight
        return summed

    @cached_property
    def flipped(self) -> bool:
        """Whether the links are sampled with the sign of every plaquette reversed."""
        return sum(w for loop, w in self._given.items() if self._parity(loop) < 0) < 0

    def sign(self, loop: Word) -> int:
        """The sign of a loop of the theory, against that of the sampled links."""
        return self._parity(loop) if self.flipped else 1

    @cached_property
    def potential(self) -> Loops:
        """λV = `constant` - Σ weight × Re tr(loop)/K, of the sampled links."""
        return tuple((loop, self.sign(loop) * weight) for loop, weight in self._given.items())

    @property
    def constant(self) -> float:
        return sum(self._given.values())

    @property
    def offset(self) -> float:
        """λV where every plaquette of the sampled links is 1."""
        return self.constant - sum(weight for _, weight in self.potential)

    @cached_property
    def plain(self) -> Theory:
        return Theory(self.theory.name, self.theory.lattice, self.theory.hamiltonian, 0)

    @cached_property
    def plaquettes(self) -> Loops:
        return potential_of(self.plain)

    @cached_property
    def has_only_plaquettes(self) -> bool:
        return all(loop in dict(self.plaquettes) for loop, weight in self.potential if weight)

    @cached_property
    def _weights(self) -> Reals:
        """The potential's weights, over the sum of the plain action's."""
        return np.array([weight for _, weight in self.potential]) / (2 * len(self.plaquettes))

    @cached_property
    def _areas(self) -> Reals:
        return np.array([areas(loop, self._dimension) for loop, _ in self.potential], float)

    def stiffness(self, plaquette: float = 1) -> float:
        """Its stiffness in a smooth field, over the plain action's. Disorder damps long loops."""
        lengths = np.array([len(loop) for loop, _ in self.potential])
        powers = lengths - 1 if self._dimension == 1 else (lengths - 4) / 2
        of_loops = self._weights * np.sum(self._areas**2, axis=1)
        return max(float(of_loops @ plaquette ** np.maximum(powers, 0)), _STIFFNESS)

    def _coupling(self, coupling: float, stiffness: float) -> float:
        if not self.theory.hamiltonian:
            return coupling / stiffness
        # No two links of a plaquette are in line.
        return coupling / (stiffness / self.theory.improvement.weights.electric) ** 0.5

    def _plaquette(self, coupling: float) -> float:
        """About the plain action's plaquette: the leading order of either expansion."""
        strong = 2 / coupling**2 if self.theory.hamiltonian else 1 / coupling
        return max(min(strong, 1 / 3), 1 - coupling / (2 + max(self._dimension, 2)))

    def scale(self, coupling: float) -> Scale:
        """The guess of the scale, by mean field from the disordered side."""
        effective = self._coupling(coupling, self.stiffness(0))
        for _ in range(0 if self.has_only_plaquettes else 30):
            implied = self._coupling(coupling, self.stiffness(self._plaquette(effective)))
            effective = (effective * implied) ** 0.5
        hamiltonian = self.theory.hamiltonian
        return Scale.guessed(self._dimension, hamiltonian, effective, coupling / effective)

    def likely_plaquette(self, coupling: float) -> float:
        return self._plaquette(self.scale(coupling).coupling)

    def is_calibrated(self, coupling: float) -> bool:
        """Whether its scale and its phase are found on small matrices, before a job begins."""
        is_tame = not (self.has_only_plaquettes or self.has_second_well or self.is_frustrated)
        is_weak = self.scale(coupling).coupling < _CALIBRATED * self.regime.strong
        return self.regime.weak_t0 is not None and is_tame and is_weak

    def is_surely_weak(self, coupling: float) -> bool:
        """Whether the weak phase is known to be the lower there."""
        return self.has_only_plaquettes and self.scale(coupling).coupling <= self.regime.surely_weak

    def weakest(self, coupling: float) -> float:
        """The effective coupling if every term pulled the same way, as a plaquette."""
        return self._coupling(coupling, max(float(np.abs(self._weights).sum()), _STIFFNESS))

    @cached_property
    def _profiles(self) -> Reals:
        """[direction, angle]: V in a uniform abelian field, in one plane and in all."""
        turns = np.array([self._areas[:, 0], self._areas.sum(axis=1)])
        return self._weights @ (1 - np.cos(turns[..., None] * _ANGLES))

    @cached_property
    def has_second_well(self) -> bool:
        """Whether eigenvalues that come down from λ = ∞ can be caught away from 1."""
        return bool((np.diff(self._profiles[0]) < -1e-12).any())

    @cached_property
    def is_frustrated(self) -> bool:
        """Whether some field has as little energy as none."""
        return bool(self._weights.any() and (self._profiles[:, 1:] <= 1e-12).any())


@cache
def action_of(theory: Theory) -> Action:
    return Action(theory)


def with_likely_tadpole(theory: Theory, coupling: float) -> Theory:
    """The theory with the tadpole factor of mean field, if it has yet to get one."""
    for _ in range(8 if theory.improvement.is_open else 0):
        theory = theory.with_tadpole(round(action_of(theory).likely_plaquette(coupling), 2))
    return theory
