"""The vertices of normal modes, from nested commutators.

The action is ∫ ⟨i ∂/∂t - H⟩ dt. Its cubic part has the third variation of H, and a term from the
symplectic form, which is not constant in the generators' coordinates. On solutions whose
frequencies add up to zero the two give the vertex of canonical coordinates:

    V = the mean over the six orders of  ⟨[[[H, K₁], K₂], K₃]⟩ + f ⟨[[O₁, K₂], K₃]⟩.

A meson's state is exp(K)|0⟩, with O = K and f = -ω₁. A glueball's is exp(iπ·W) exp(K)|0⟩, where K
holds the even generators alone and O their loops W. The energy is then exactly quadratic in π,
which the linear equations eliminate, and f = 3ω₁ω₃/2κ for an electric energy κ tr E².
The mesons' formula holds for any number of legs.

With 1/ħ = N² for glueballs and N for mesons, the cubic matrix element is V √(ħ / number of sites).
"""

from collections.abc import Sequence

import numpy as np

from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Matrix
from csva.loops.spectrum.nests import Leg, Nests, Order
from csva.theory import paths
from csva.theory.alphabet import STAGGERED


class Vertices:
    """The vertices of up to so many legs, about one state. `kinetic` is κ.

    A meson's leg has the staggered generators, and then the others.
    """

    def __init__(
        self,
        stage: Stage,
        basis: Basis,
        state: Reals,
        weights: Reals,
        kinetic: float,
        legs: int,
    ) -> None:
        self._weights, self._kinetic = weights, kinetic
        self._mesons = paths.is_bilinear(basis.words[0])
        self._reversed, words = basis.permutations[1, 0], list(basis.words)
        if self._mesons:
            words = [bytes([w[0] | STAGGERED]) + w[1:] for w in words] + words
        self._nests = Nests(stage, words, state, legs)

    def leg(self, forms: Forms, mode: Matrix, frequency: float, momentum: Reals) -> Leg:
        """One quantum on each site, from a column of `Forms.normal_modes` over the words."""
        if self._mesons:
            odd = -frequency * np.linalg.solve(forms.metric, forms.bracket.conj().T @ mode)
            mode = np.concatenate([mode, odd])
        return Leg(mode / np.sqrt(2 * frequency), momentum, frequency)

    def outgoing(self, leg: Leg) -> Leg:
        """The complex conjugate solution. An odd path's staggering flips when it is reversed."""
        parts = leg.vector.conj().reshape(-1, len(self._reversed))[:, self._reversed]
        signs = np.array([[1], [-1]])[: len(parts)]
        return Leg((signs * parts).ravel(), -leg.momentum, -leg.frequency)

    def by_order(self, legs: Sequence[Leg]) -> dict[Order, complex]:
        vertices = {}
        for order, nest in self._nests.of(legs).items():
            first, last = legs[order[0]], legs[order[-1]]
            share = -1 if self._mesons else 1.5 * last.frequency / self._kinetic
            vertices[order] = self._weights @ nest[:-1] + share * first.frequency * nest[-1]
        return vertices

    def between(self, *legs: Leg) -> complex:
        """V, for legs whose momenta and frequencies add up to zero."""
        return complex(np.mean(list(self.by_order(legs).values())))
