"""The cubic vertex of three normal modes, from triple commutators.

The action is ∫ ⟨i ∂/∂t - H⟩ dt. Its cubic part has the third variation of H, and a term from the
symplectic form, which is not constant in the generators' coordinates. On solutions whose
frequencies add up to zero the two give the vertex of canonical coordinates:

    V = the mean over the six orders of  ⟨[[[H, K₁], K₂], K₃]⟩ + f ⟨[[O₁, K₂], K₃]⟩.

A meson's state is exp(K)|0⟩, with O = K and f = -ω₁. A glueball's is exp(iπ·W) exp(K)|0⟩, where K
holds the even generators alone and O their loops W. The energy is then exactly quadratic in π,
which the linear equations eliminate, and f = 3ω₁ω₃/2κ for an electric energy κ tr E².

With 1/ħ = N² for glueballs and N for mesons, the matrix element is V √(ħ / number of sites).
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from csva.budget import memory_limit
from csva.errors import TooLargeError
from csva.loops.commutators.placed import Generators, vectors_of
from csva.loops.compiled import in_parallel, spans
from csva.loops.equations.anchored import anchored_gradients, cofactors, values_at
from csva.loops.equations.stage import Stage
from csva.loops.flow.landscape import Reals
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Matrix
from csva.loops.words.word_set import Words
from csva.progress import progress
from csva.theory import paths
from csva.theory.alphabet import STAGGERED, Word

_ROWS = 64
_BYTES_PER_TERM = 200
"""Of the second commutator, with the words that it makes and their own flows."""


class Leg(NamedTuple):
    """One quantum on each site, moving as exp(i p·x - i ω t)."""

    vector: Matrix
    """Over the generators: for mesons the staggered ones, then the others."""
    momentum: Reals
    frequency: float


class _Offsets:
    def __init__(self, offsets: NDArray[np.int64], dimension: int) -> None:
        distinct, which = np.unique(offsets, return_inverse=True)
        self.which = which.reshape(offsets.shape).astype(np.int32)
        self.vectors = vectors_of(distinct, dimension)

    def distinct_phases(self, momentum: Reals) -> Matrix:
        return np.exp(1j * self.vectors @ momentum)

    def phases(self, momentum: Reals) -> Matrix:
        return self.distinct_phases(momentum)[self.which]


class _Second(NamedTuple):
    """Terms of ∂[word, generator]/∂(the moved word), which starts at its own place."""

    rows: NDArray[np.int32]
    generators: NDArray[np.int32]
    moved: NDArray[np.int32]
    weights: Reals
    centers: _Offsets
    starts: _Offsets


class Vertices:
    """Between the modes of one state. `kinetic` is κ."""

    def __init__(
        self, stage: Stage, basis: Basis, state: Reals, weights: Reals, kinetic: float
    ) -> None:
        self._algebra, self._state, self._kinetic = stage.algebra, state, kinetic
        self._dimension, self._mesons = basis.lattice.dimension, paths.is_bilinear(basis.words[0])
        self._reversed, words = basis.permutations[1, 0], list(basis.words)
        if self._mesons:
            words = [bytes([w[0] | STAGGERED]) + w[1:] for w in words] + words
        self._generators = Generators(stage.algebra, words)
        energy = [term.word for term in stage.energy]
        self._first, rows = anchored_gradients(stage.algebra, energy, self._generators)
        self._weights = np.array([[*weights, 0], [0] * len(weights) + [1]])[:, self._first.terms]
        self._values = self._values_of(rows)
        self._offsets = _Offsets(self._first.offsets, self._dimension)
        numbers = {word: u for u, word in enumerate(rows)}
        self._second = self._second_commutator(rows, numbers)
        self._third = self._last_commutator(Words.of(numbers))

    def _values_of(self, words: Sequence[Word]) -> Reals:
        return values_at(self._state, self._algebra.references(words))

    def _second_commutator(self, rows: list[Word], numbers: dict[Word, int]) -> _Second:
        """The words that it needs to be moved are added to `numbers`."""
        blocks, count = [], 0
        with progress("second commutators", len(rows)) as bar:
            for span in spans(0, len(rows), _ROWS):
                terms, starts, words = self._generators.traced_on(rows[span.start : span.stop])
                slopes = terms.coefficients[:, None] * cofactors(
                    self._values_of(words)[terms.factors]
                )
                k, slot = np.nonzero(slopes * (terms.factors > 0))
                used, which = np.unique(terms.factors[k, slot], return_inverse=True)
                known = [numbers.setdefault(words[w], len(numbers)) for w in used]
                own = (
                    terms.rows[k] + span.start,
                    terms.generators[k],
                    np.array(known, np.int32)[which],
                )
                blocks.append((*own, slopes[k, slot], terms.centers[k], starts[k, slot]))
                count += len(k)
                if (
                    span.stop > len(rows) / 50
                    and count * len(rows) / span.stop * _BYTES_PER_TERM > memory_limit()
                ):
                    raise TooLargeError(
                        "the triple commutators of these generators would not fit in memory:"
                        " lower the generator order"
                    )
                bar.update(len(span))
        u, b, w, weights, centers, starts = map(np.concatenate, zip(*blocks, strict=True))
        return _Second(u, b, w, weights, *(_Offsets(x, self._dimension) for x in (centers, starts)))

    def _last_commutator(self, rows: Words) -> list[tuple[sparse.csr_array, _Offsets]]:
        """In blocks of rows: numbers [word, generator and its place]."""

        def block(span: range) -> tuple[sparse.csr_array, _Offsets]:
            terms = self._generators.acting_on(rows.span(span))
            places = _Offsets(terms.centers, self._dimension)
            flows = terms.coefficients * self._state[terms.factors].prod(axis=1)
            reach = len(places.vectors)
            cells = (terms.rows, terms.generators * reach + places.which)
            shape = (len(span), len(self._generators.words) * reach)
            places.which = places.which[:0]
            return sparse.csr_array((flows, cells), shape), places

        blocks = []
        with progress("third commutators", rows.size) as bar:
            for flows, places in in_parallel(block, spans(0, rows.size, 32 * _ROWS)):
                blocks.append((flows, places))
                bar.update(flows.shape[0])
        return blocks

    def leg(self, forms: Forms, mode: Matrix, frequency: float, momentum: Reals) -> Leg:
        """From a column of `Forms.normal_modes`, over the words."""
        if self._mesons:
            odd = -frequency * np.linalg.solve(forms.metric, forms.bracket.conj().T @ mode)
            mode = np.concatenate([mode, odd])
        return Leg(mode / np.sqrt(2 * frequency), momentum, frequency)

    def outgoing(self, leg: Leg) -> Leg:
        """The complex conjugate solution. An odd path's staggering flips when it is reversed."""
        parts = leg.vector.conj().reshape(-1, len(self._reversed))[:, self._reversed]
        signs = np.array([[1], [-1]])[: len(parts)]
        return Leg((signs * parts).ravel(), -leg.momentum, -leg.frequency)

    def _changes(self, leg: Leg) -> Matrix:
        """Of each word, where it starts at the origin."""
        return np.concatenate(
            [
                flows @ np.outer(leg.vector, places.distinct_phases(leg.momentum)).ravel()
                for flows, places in self._third
            ]
        )

    def nested(self, legs: Sequence[Leg]) -> dict[tuple[int, ...], Matrix]:
        """For each order of the three legs: ⟨[[[H, K₁], K₂], K₃]⟩ and ⟨[[O₁, K₂], K₃]⟩."""
        first, second, changes = self._first, self._second, [self._changes(leg) for leg in legs]
        values = self._values[first.factors]
        found: dict[tuple[int, ...], Matrix] = {}
        phases = [self._offsets.phases(leg.momentum) for leg in legs]
        once = [
            change[first.factors] * phase for change, phase in zip(changes, phases, strict=True)
        ]
        for i, j, k in permutations(range(3)):
            terms = second.weights * legs[j].vector[second.generators] * changes[k][second.moved]
            terms *= second.centers.phases(legs[j].momentum) * second.starts.phases(
                legs[k].momentum
            )
            twice = np.zeros(len(self._values), complex)
            np.add.at(twice, second.rows, terms)
            lines = (twice[first.factors] * phases[j] * phases[k] * cofactors(values)).sum(axis=1)
            for a, b, c in permutations(range(3)):
                lines += once[j][:, a] * once[k][:, b] * values[:, c]
            found[i, j, k] = self._weights @ (
                first.coefficients * legs[i].vector[first.generators] * lines
            )
        return found

    def between(self, *legs: Leg) -> complex:
        """V, for three legs whose momenta and frequencies add up to zero."""
        total = 0j
        for (i, _, k), (energy, bracket) in self.nested(legs).items():
            share = -1 if self._mesons else 1.5 * legs[k].frequency / self._kinetic
            total += energy + share * legs[i].frequency * bracket
        return total / 6
