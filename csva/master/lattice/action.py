"""Any action, as the master field takes it: its sign, its scale and its wells.

Links can be given signs that reverse every plaquette. The field is sampled in the variables in
which the action prefers plaquettes near +1, where smearing works. Its scales are those of the plain
action at an effective coupling, which mean field guesses and `csva.master.calibration` measures.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from csva.master.lattice import plain_scales, scales
from csva.master.lattice.paths import Loops, potential_of
from csva.statistics.estimates import Reals
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.theories import Theory

_STIFFNESS = 1e-8
"""An action that is softer than this has no scale of its own, and is taken as disordered."""
_MEASURED = 0.8
"""Of `scales.strong_coupling`. Down to there, every coupling gets the same smearing."""
_ANGLES = np.linspace(0, np.pi, 361)


class Scale(NamedTuple):
    coupling: float
    """At which the plain action has the same plaquette."""
    light: float
    """H is about this times the plain H there, so it is the speed of light."""


def areas(loop: Word, dimension: int) -> list[int]:
    """Signed, in each plane. On a line, the number of turns."""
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
    shift: float = 1
    """The measured effective coupling, over that of mean field."""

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
        return sum(w for loop, w in self._given.items() if self._parity(loop) < 0) < 0

    def sign(self, loop: Word) -> int:
        """Of a loop of the theory, against that of the sampled links."""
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
        """Over those of the plain action together."""
        return np.array([weight for _, weight in self.potential]) / (2 * len(self.plaquettes))

    @cached_property
    def _areas(self) -> Reals:
        return np.array([areas(loop, self._dimension) for loop, _ in self.potential], float)

    def stiffness(self, plaquette: float = 1) -> float:
        """Against a smooth field, in units of the plain action's. Disorder damps a long loop."""
        lengths = np.array([len(loop) for loop, _ in self.potential])
        powers = lengths - 1 if self._dimension == 1 else (lengths - 4) / 2
        found = self._weights * np.sum(self._areas**2, axis=1) @ plaquette ** np.maximum(powers, 0)
        return max(float(found), _STIFFNESS)

    def _coupling(self, coupling: float, stiffness: float) -> float:
        if not self.theory.hamiltonian:
            return coupling / stiffness
        # No two links of a plaquette are in line.
        return coupling / (stiffness / self.theory.improvement.weights.electric) ** 0.5

    def _plaquette(self, coupling: float) -> float:
        """Of the plain action, roughly: the leading order of either expansion."""
        strong = 2 / coupling**2 if self.theory.hamiltonian else 1 / coupling
        return max(min(strong, 1 / 3), 1 - coupling / (2 + max(self._dimension, 2)))

    def scale(self, coupling: float) -> Scale:
        """By mean field, from the disordered side. It is exact if there are only plaquettes."""
        effective = self._coupling(coupling, self.stiffness(0))
        for _ in range(0 if self.has_only_plaquettes else 30):
            own = self._coupling(coupling, self.stiffness(self._plaquette(effective)))
            effective = (effective * own) ** 0.5
        return Scale(self.shift * effective, coupling / effective / self.shift)

    def likely_plaquette(self, coupling: float) -> float:
        return self._plaquette(self.scale(coupling).coupling)

    def is_measured(self, coupling: float) -> bool:
        """Whether the scale is read off the field. At strong coupling nothing depends on it."""
        is_tame = not (self.has_only_plaquettes or self.has_second_well or self.is_frustrated)
        effective = self.scale(coupling).coupling / self.shift
        is_weak = effective < _MEASURED * scales.strong_coupling(self._dimension)
        return plain_scales.is_known(self.theory) and is_tame and is_weak

    def is_surely_weak(self, coupling: float) -> bool:
        """Whether the weak phase is known to be the lower there."""
        effective = self.scale(coupling).coupling
        return self.has_only_plaquettes and scales.is_surely_weak(self.theory, effective)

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
def action_of(theory: Theory, shift: float = 1) -> Action:
    return Action(theory, shift)


def with_likely_tadpole(theory: Theory, coupling: float) -> Theory:
    """By mean field, if the factor has yet to be found."""
    for _ in range(8 * theory.improvement.is_open):
        theory = theory.with_tadpole(round(action_of(theory).likely_plaquette(coupling), 2))
    return theory
