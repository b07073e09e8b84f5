"""The lattice of Euclidean Wilson quarks, and the spins of their mesons."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.ansatz import Ansatz
from csva.master.lattice import scales
from csva.master.lattice.twist import twist_eaters
from csva.master.quarks.lattice import PAULI, letters_of
from csva.statistics.estimates import Reals
from csva_kernels.fermions.dirac import Letters
from csva_kernels.fermions.wilson import WilsonHops
from csva_kernels.gauge.ansatz import TwistedModel

GAMMAS = np.array([*(np.kron(PAULI[1], sigma) for sigma in PAULI), np.kron(PAULI[0], np.eye(2))])
"""Three dimensions take the first three, for a quark of four components that keeps parity."""
GAMMA_5 = np.kron(PAULI[2], np.eye(2))
_HALF_TIME = 2.6
"""Of the period in time, times √σ."""
_SPREADS = {3: 2.5, 4: 1.0}
"""Steps that spread the source, times σ. In three dimensions the plateau then begins soonest, and
in four they leave the quarks about half a fermi apart."""
_SMEARING_STEPS = 4


@dataclass(frozen=True)
class WilsonLattice:
    ansatz: Ansatz
    coupling: float

    @property
    def dimension(self) -> int:
        return self.ansatz.bare.dimension

    @property
    def root_tension(self) -> float:
        return self.ansatz.scale.root_tension

    @property
    def scale(self) -> float:
        """About √σ, but no finer than the box resolves."""
        return min(max(self.root_tension, 2 / self.ansatz.twist.box), 0.6)

    @property
    def shape(self) -> tuple[int, int]:
        """The times, and the spins of the source. In three dimensions a symmetry gives two."""
        return 2 * math.ceil(_HALF_TIME / self.scale), 2 if self.dimension == 3 else 4

    @property
    def spreading(self) -> int:
        return round(_SPREADS[self.dimension] / self.scale**2)

    @cached_property
    def model(self) -> TwistedModel:
        weights = (scales.line_weight(self.dimension),) * _SMEARING_STEPS
        return replace(self.ansatz.bare, potential=(), smearing=weights)

    @cached_property
    def hops(self) -> WilsonHops:
        K = self.ansatz.bare.size
        forward = twist_eaters(self.ansatz.twist, K).conj()
        sites = [step for hop in forward for step in (hop, hop.conj().T)]
        spins = [sign * gamma for gamma in GAMMAS[: self.dimension] for sign in (-1, 1)]
        halves = [
            letters_of([np.kron(spin[:2], hop) for spin, hop in zip(terms, sites, strict=True)])
            for terms in ([np.eye(4)] * len(spins), spins)
        ]
        sources, phases = letters_of(
            [np.kron((np.eye(4) + spin)[:, :2], np.eye(K)) for spin in spins]
        )
        wholes = Letters(sources + 2 * K * np.arange(len(spins), dtype=np.int32)[:, None], phases)
        return WilsonHops(
            letters_of(sites), Letters(*map(np.array, zip(*halves, strict=True))), wholes
        )

    def _spins(self, meson: str) -> list[NDArray[Any]]:
        space = list(GAMMAS[1 : self.dimension])
        return {
            "pi": [GAMMA_5],
            "rho": space,
            "a0": [np.eye(4)],
            "a1": [GAMMA_5 @ gamma for gamma in space],
            "b1": [GAMMAS[0] @ GAMMA_5 @ gamma for gamma in space],
        }[meson]

    def correlator(self, meson: str, overlaps: Reals) -> Reals:
        """The correlator [..., time] up to half the period, up to its sign."""
        times, columns = self.shape
        parts = overlaps.reshape(*overlaps.shape[:-2], 4 * columns, 2, 4 * columns, 2)
        gram = np.einsum("...ipjq,p,q->...ij", parts, [1, -1j], [1, 1j])
        # γ₄γ₅ commutes with D in three dimensions, and takes the upper spins to the lower.
        lower = np.kron(np.eye(2), -1j * np.kron(PAULI[1], np.eye(2)))
        all_spins = np.eye(16) if columns == 4 else np.vstack([np.eye(8), lower])
        vertices = [GAMMA_5 @ spin for spin in self._spins(meson)]
        form = sum(np.kron(vertex.conj(), vertex) for vertex in vertices)
        unfolded = np.einsum("...ij,ij->...", gram, all_spins.conj().T @ form @ all_spins).real
        return (unfolded + np.roll(unfolded[..., ::-1], 1, -1))[..., : times // 2 + 1] / 2
