"""How far higher orders would move a point, as a share of each quantity.

The estimates are made on the host, from the state alone, and are good to a factor of about two.
docs/method/loop-list.md says on which theories the constants were set, and on which tested.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from csva.loops.equations.model import Model
from csva.loops.equations.omitted import omitted_loops, omitted_paths
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import Polynomials, ground_variations
from csva.loops.flow.landscape import Reals
from csva.loops.observables.orders import UNKNOWN
from csva.theory.query import Query
from csva.theory.theories import Role

_SMALL = 0.3
"""A word below this share of its strong-coupling size, plaquette^area, is judged on that scale."""
_GROWTH = {False: 1.25, True: 5.5}
"""The ratio of successive orders over (d - 1) × plaquette², Euclidean and Hamiltonian."""
_NEXT_SHIFT, _FIRST_SHIFT = 4, 1.5
"""In units of that ratio: a mass's next shift over its last, or over the mass if it had none."""
_MESONS = 1.5
"""Mesons converge so much more slowly than the quarks' ground state."""
_SLOWEST = 0.5
"""No larger ratio is summed as a geometric series."""


class Estimate(NamedTuple):
    errors: dict[str, float]
    ratio: float
    """Of the contributions of successive orders."""

    def of_mass(self, squares: list[float]) -> float:
        """From the lowest ω² of a channel at its last few orders."""
        if not all(square > 0 for square in squares):
            return 0.0  # That has a warning of its own.
        if len(squares) == 1:
            return _FIRST_SHIFT * self.ratio
        *earlier, last = np.abs(np.diff(np.sqrt(squares))) / math.sqrt(squares[-1])
        # A loosely bound state converges more slowly than the vacuum.
        own = min(last / earlier[0], _SLOWEST) if earlier and earlier[0] else 0
        return float(last * max(_NEXT_SHIFT * self.ratio, own / (1 - own)))


def _share(change: float, size: float) -> float:
    return float(abs(change) / abs(size)) if size else 0.0


def _columns(stage: Stage, words: Mapping[str, Query], fermionic: bool) -> dict[str, int]:
    """Of the stage's words that no symmetry fixes."""
    own = {text: q for text, q in words.items() if q.fermionic == fermionic and q.factor}
    places = {text: stage.locate(query.word) for text, query in own.items()}
    return {text: place[0] for text, place in places.items() if place and all(place)}


def _area(stage: Stage, column: int) -> float:
    """The power of the plaquette with which a word begins at strong coupling."""
    word, kept = stage.word(column), stage.observables
    if isinstance(word, str):
        return 2
    # Truncation by length, and words kept for the curvature, leave some orders unknown.
    known = [o for o in (kept.expectation[column], kept.creation[column]) if 0 < o < UNKNOWN]
    return float(known[0]) / 2 if known else len(word) / 4


def _summed(first: float, orders: float) -> tuple[float, float]:
    """The ratio of a geometric series that has fallen to `first` in so many orders, and its sum."""
    ratio = first ** (1 / orders)
    return ratio, 1 / (1 - min(ratio, _SLOWEST))


class GaugeEstimator:
    """Each omitted loop relaxes alone, with the curvature that it has at λ = ∞.

    At generator order G that gains an energy Δ ∝ s^(G + 2), whose derivative is the change in the
    potential. Any other word follows the potential, and the omitted loops' own flows.
    """

    def __init__(self, model: Model, words: Mapping[str, Query]) -> None:
        stage, self._model = model.gauge, model
        self._columns = _columns(stage, words, fermionic=False)
        rows = [term.word for term in stage.energy]
        rows += [stage.word(column) for column in self._columns.values()]
        self._omitted = omitted_loops(model, rows)
        self._shape = (len(rows), len(self._omitted.images))
        self._plaquettes = stage.places(model.theory.plaquettes)[0]
        self._potential = [t.role == Role.POTENTIAL and t.word != b"" for t in stage.energy]
        self.columns: list[ArrayLike] = [self._omitted.flows.factors, self._plaquettes]
        """What it reads of a state, besides the energy's terms and the words."""

    def __call__(self, values: Reals, weights: Reals, coupling: float) -> Estimate:
        theory, truncation, stage = self._model.theory, self._model.truncation, self._model.gauge
        omitted, order = self._omitted, truncation.generators
        flows = omitted.flows.at(values, self._shape)
        gradient = weights @ flows[: len(weights)]
        curvature = omitted.turns * omitted.lengths**2.0
        if theory.hamiltonian:
            curvature *= theory.kinetic_coefficient * coupling * omitted.lengths / 2
        step = -omitted.images * gradient / curvature
        gain, terms = -float(step @ gradient) / 2, weights * values[stage.energy_columns]
        plaquette = float(np.abs(values[self._plaquettes]).max())
        shift = _share((order + 2) * gain, np.abs(terms[self._potential]).sum())
        if not truncation.keeps_next_order:
            growth = _GROWTH[theory.hamiltonian] * max(theory.lattice.dimension - 1, 1)
            shift = max(shift, (growth * plaquette**2) ** (order / 2))
        ratio, tail = _summed(shift, order / 2)
        errors = {"energy": tail * _share(gain, terms.sum())}
        for (text, column), flow in zip(self._columns.items(), flows[len(weights) :], strict=True):
            area = _area(stage, column)
            own = 0 if column in self._plaquettes else flow @ step
            size = max(abs(values[column]), _SMALL * plaquette**area)
            errors[text] = tail * _share(math.hypot(own, area * shift * values[column]), size)
        return Estimate(errors, ratio)


class FermionEstimator:
    """One Newton step, with the kept paths of the next two orders among the generators."""

    def __init__(self, model: Model, words: Mapping[str, Query]) -> None:
        stage, self._order = model.fermion, model.truncation.fermion_generators
        new, self._stands_for = omitted_paths(model)
        self._present, self._stage = len(stage.shapes), stage.with_shapes([*stage.shapes, *new])
        self._variations = ground_variations(self._stage)
        self._columns = _columns(stage, words, fermionic=True)
        self._rows = np.unique(list(self._columns.values()))
        self._flows = Polynomials.of(
            self._stage.geodesic_terms(self._rows), len(self._stage.shapes)
        )

    def __call__(self, values: Reals, weights: Reals) -> Estimate:
        variations, (terms, n, words, _) = self._variations, self._variations.shape
        outer = np.tensordot(weights, variations.outer.at(values, (terms, n, words)), 1)
        curvature = outer @ variations.inner.at(values, (words, n))
        gradient = weights @ variations.first.at(values, (terms, n))
        gradient[: self._present] = 0
        step = -self._stands_for * np.linalg.lstsq(curvature, gradient, rcond=None)[0]
        changes = dict(
            zip(self._rows, self._flows.at(values, (len(self._rows), n)) @ step, strict=True)
        )
        errors = {text: _share(changes[c], values[c]) for text, c in self._columns.items()}
        hop = self._stage.energy_columns[1]
        shift = _share((self._order + 2) * float(step @ gradient), weights[1] * values[hop])
        return Estimate(errors, _MESONS * _summed(shift, (self._order + 1) // 2)[0])
