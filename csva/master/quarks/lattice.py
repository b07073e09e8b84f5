"""The lattice that quarks see on twisted links, and its scales at one coupling."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from csva.master.ansatz.ansatz import Ansatz
from csva.master.lattice import scales
from csva.master.lattice.twist import twist_eaters
from csva_kernels.fermions.dirac import Letters
from csva_kernels.gauge.ansatz import TwistedModel

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_WIDEST = 0.8
"""A momentum scale at which a bound state already fills the Brillouin zone."""
_MARGIN = 1.04
"""Over the norm of D on random links, which ordered ones stay under."""
_DEPTHS = {3: (0, 1, 2, 3), 8: (0, 1, 3, 8), 16: (0, 1, 4, 16), 32: (0, 2, 8, 32)}
"""By the deepest. They are few, so that near couplings share their compiled kernels."""


def letters_of(matrices: ArrayLike) -> Letters:
    """The letters that act as these matrices, which have one entry in each row."""
    return Letters(np.abs(matrices).argmax(axis=-1).astype(np.int32), np.sum(matrices, axis=-1))


@dataclass(frozen=True)
class QuarkLattice:
    ansatz: Ansatz
    coupling: float
    hop: float = 1
    """ξ, in the quark's Hamiltonian ξD + mβ."""
    hop_smearing: int = 0
    """The steps by which the links of that D are smeared."""

    @property
    def dimension(self) -> int:
        return self.ansatz.bare.dimension

    @property
    def kappa(self) -> float:
        return self.coupling / 4 / self.ansatz.bare.size

    @property
    def box(self) -> float:
        return min(self.ansatz.twist.box, self.ansatz.bare.size)

    @property
    def radius(self) -> float:
        """A bound on D."""
        return _MARGIN * math.sqrt(2 * self.dimension - 1)

    @property
    def _time(self) -> float:
        return self.ansatz.scale.glueball_area

    @property
    def scale(self) -> float:
        """About √σ, but no finer than the box resolves."""
        tension = self.coupling / 4 if self.dimension == 1 else 0.4 / max(self._time, 1e-9)
        return min(max(math.sqrt(tension), 1.5 / self.box), _WIDEST)

    @cached_property
    def depths(self) -> tuple[int, ...]:
        """The depths of smearing, from the hop's out to a glueball's size, if the box allows."""
        if self.dimension == 1:
            return (0,)
        steps = min(self._time, (self.box / 5) ** 2) * (2 * self.dimension - 2)
        steps /= scales.line_weight(self.dimension)
        nearest = min(_DEPTHS, key=lambda deepest: abs(math.log(deepest / max(steps, 1))))
        return tuple(self.hop_smearing + depth for depth in _DEPTHS[nearest])

    @cached_property
    def model(self) -> TwistedModel:
        weights = (scales.line_weight(max(self.dimension, 2)),) * self.depths[-1]
        return replace(self.ansatz.bare, potential=(), smearing=weights)

    @cached_property
    def letters(self) -> Letters:
        """A step forward is -i α Γ, where Γ has the opposite twist to the links."""
        d, K = self.dimension, self.ansatz.bare.size
        alphas = np.array([np.kron(PAULI[0], sigma) for sigma in PAULI]) if d == 3 else PAULI[:d]
        sites = twist_eaters(self.ansatz.twist, K).conj()
        forward = [-1j * np.kron(*pair) for pair in zip(alphas, sites, strict=True)]
        steps = [step for hop in forward for step in (hop, hop.conj().T)]
        return letters_of([*steps, *(np.kron(alpha, np.eye(K)) for alpha in alphas)])

    @property
    def spins(self) -> int:
        return 4 if self.dimension == 3 else 2
