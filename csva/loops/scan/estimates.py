"""How far higher orders would move the numbers of a ground state.

The estimates are made on the host, from the state alone. docs/method/loop-list.md says on which
theories the constants were set, and on which tested.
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
from csva.theory import paths
from csva.theory.query import Query
from csva.theory.theories import Role
from csva.theory.transitions import GAP_PLAQUETTES, WEAK_PLAQUETTE

_SMALL = 0.3
"""A word below this share of its strong-coupling size, plaquette^area, is judged on that scale."""
_GROWTH = {False: 1.25, True: 5.5}
"""The ratio of successive orders over (d - 1) × plaquette², Euclidean and Hamiltonian."""
_SINGLE_TURN = 0.25
"""A larger loop that winds once has this share of the error of the doubly wound plaquette."""
_MESONS = 1.5
"""Mesons converge so much more slowly than the quarks' ground state."""
SLOWEST = 0.5
"""No larger ratio is summed as a geometric series."""
_PER_TOLERANCE = 3
"""A flow's own error, over its tolerance and the size of what it carries."""
_HOPS = 3
"""What a fermion's flow carries has about so many times the size of one hop."""
_GLUE = 1.0
"""The share of a fermion's dressing, or of a meson, that moves with a unit of the plaquette."""
_STRANDED = {False: (0.6, 4), True: (1.0, 3)}
"""(a, p), Euclidean and Hamiltonian: n generators leave the energy a/n^p in one plaquette's gap."""
_GAP_OPENING = 0.15
"""The rise of the plaquette past the transition over which that energy builds up."""


class TruncationEstimate(NamedTuple):
    errors: dict[str, float]
    """Of the energy and of each word. NaN if there is no estimate."""
    scales: dict[str, float]
    """The size on which each is judged for a warning."""
    ratio: float = 0
    """Of the contributions of successive orders."""
    level_floor: float = 0
    """The share by which every level is off, whatever its own generators."""

    @property
    def shares(self) -> dict[str, float]:
        return {name: _share(self.errors[name], scale) for name, scale in self.scales.items()}


class Glue(NamedTuple):
    """The plaquette in which the fermions move."""

    value: float = 0
    error: float = 0


def _share(change: float, size: float) -> float:
    return float(abs(change) / abs(size)) if size else 0.0


def _columns(stage: Stage, words: Mapping[str, Query], fermionic: bool) -> dict[str, int]:
    """The column of each of the stage's words that no symmetry fixes."""
    queries = {text: q for text, q in words.items() if q.fermionic == fermionic and q.factor}
    places = {text: stage.locate(query.word) for text, query in queries.items()}
    return {text: place[0] for text, place in places.items() if place and all(place)}


def area_of(stage: Stage, column: int) -> float:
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
    return ratio, 1 / (1 - min(ratio, SLOWEST))


def _stranded_energy(model: Model, plaquette: float) -> float:
    """The energy of the eigenvalues that the one-plaquette model's flows leave behind in the gap.

    They gather at the top of the potential, where no generator moves them and no gradient shows
    them. Their number is that within the generators' resolution of θ = π as the gap opens.
    """
    theory = model.theory
    if not theory.one_plaquette:
        return 0.0
    edge = GAP_PLAQUETTES[1] if theory.hamiltonian else WEAK_PLAQUETTE
    # A generator has its full effect only among loops that wind four times as often.
    windings = min(len(model.gauge.shapes), model.gauge.observables.loops / 4)
    size, power = _STRANDED[theory.hamiltonian]
    opening = np.clip((plaquette - edge) / _GAP_OPENING, 0, 1)
    return float(opening * size / max(windings, 1) ** power)


class _WordOrders(NamedTuple):
    """What a gauge word's error depends on, besides the state."""

    column: int
    area: float
    turns: int
    """How often a loop repeats itself. 0 for a word that is no loop."""
    spare_orders: float
    """By how many powers of the orders' ratio it outweighs the dropped words that it feels."""

    @classmethod
    def of(cls, model: Model, column: int) -> "_WordOrders":
        stage, truncation = model.gauge, model.truncation
        kept, area, turns = stage.observables, area_of(stage, column), 0
        orders = (kept.creation[column], kept.expectation[column]) if column < kept.live else (2, 2)
        order = sum(int(part) if 0 <= part < UNKNOWN else 2 * area for part in orders)
        if column < kept.loops:
            loop = kept.words.word(column)
            turns = paths.spellings(loop).count(loop)
        highest = truncation.observables or truncation.length or 0
        return cls(column, area, turns, max(highest - order, 0) / 4 + 1)

    def over_plaquette(self, plaquette: float, ratio: float, order: int) -> float:
        """The error that the omitted loops pass on to this loop, over the plaquette's.

        It fades by √ratio with each turn on its way down to the plaquette.
        """
        if not self.turns or self.area <= 1 or not ratio:
            return 0.0
        turns = min(self.turns, order / 2)
        share = ratio ** ((1 - turns) / 2) if self.turns > 1 else _SINGLE_TURN / math.sqrt(ratio)
        return float(share * plaquette ** max(self.area - order / 2, 0))


class GaugeEstimator:
    """Each omitted loop relaxes alone, with the curvature that it has at λ = ∞.

    At generator order G that gains an energy Δ ∝ s^(G + 2), whose derivative is the change in the
    potential. Any other word follows the potential, and the omitted loops' own flows.
    """

    def __init__(self, model: Model, words: Mapping[str, Query], tolerance: float) -> None:
        stage, self._model, self._noise = model.gauge, model, _PER_TOLERANCE * tolerance
        columns = _columns(stage, words, fermionic=False)
        self._words = {text: _WordOrders.of(model, column) for text, column in columns.items()}
        rows = [term.word for term in stage.energy]
        rows += [stage.word(column) for column in columns.values()]
        self._omitted = omitted_loops(model, rows)
        self._shape = (len(rows), len(self._omitted.images))
        self._plaquettes = stage.places(model.theory.plaquettes)[0]
        self._potential = [t.role == Role.POTENTIAL and t.word != b"" for t in stage.energy]
        self.columns: list[ArrayLike] = [self._omitted.flows.factors, self._plaquettes]
        """What it reads of a state, besides the energy's terms and the words."""

    def __call__(
        self, values: Reals, weights: Reals, coupling: float, lag: float
    ) -> TruncationEstimate:
        """The errors of a state whose plaquette the damping has held back by `lag`."""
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
        potential = float(np.abs(terms[self._potential]).sum())
        shift = _share((order + 2) * gain, potential)
        growth = _GROWTH[theory.hamiltonian] * max(theory.lattice.dimension - 1, 1) * plaquette**2
        if not truncation.keeps_next_order:
            shift = max(shift, growth ** (order / 2))
        ratio, tail = _summed(shift, order / 2)
        if theory.one_plaquette:  # Its loops fall with their winding at any coupling.
            growth = min(growth, SLOWEST)
        damped = _share(lag, plaquette)
        stranded, noise = _stranded_energy(self._model, plaquette), self._noise * plaquette
        energy = math.hypot(
            tail * shift * potential / (order + 2),
            damped * potential,
            stranded,
            noise * np.abs(weights).sum(),
        )
        errors, scales = {"energy": energy}, {"energy": float(terms.sum())}
        # What the stranded eigenvalues add to a loop, and to an electric energy or an entropy.
        of_loop = stranded * max(coupling, 1) / 3
        of_other = stranded / coupling if theory.hamiltonian else stranded
        for (text, word), flow in zip(self._words.items(), flows[len(weights) :], strict=True):
            relaxed = 0 if word.column in self._plaquettes else flow @ step
            scales[text] = size = max(abs(values[word.column]), _SMALL * plaquette**word.area)
            followed = max(
                word.area * size, plaquette * word.over_plaquette(plaquette, ratio, order)
            )
            errors[text] = math.hypot(
                tail * math.hypot(relaxed, shift * followed),
                damped * max(word.area * size, plaquette),
                of_loop if word.turns else of_other,
                min(growth, 1) ** word.spare_orders * size,
                max(noise, self._noise * size),
            )
        return TruncationEstimate(errors, scales, ratio, math.hypot(self._noise, damped, stranded))


class FermionEstimator:
    """One Newton step, with the kept paths of the next two orders among the generators."""

    def __init__(self, model: Model, words: Mapping[str, Query], tolerance: float) -> None:
        stage, self._order = model.fermion, model.truncation.fermion_generators
        new, self._stands_for = omitted_paths(model)
        self._present, self._stage = len(stage.shapes), stage.with_shapes([*stage.shapes, *new])
        self._variations, self._noise = ground_variations(self._stage), _PER_TOLERANCE * tolerance
        self._columns = _columns(stage, words, fermionic=True)
        self._columns["condensate"] = int(stage.energy_columns[0])
        self._areas = {
            text: area_of(stage, c) if len(stage.word(c)) > 2 else 0
            for text, c in self._columns.items()
        }
        self._hops = [term.role == Role.HOPPING for term in stage.energy]
        self._rows = np.unique(list(self._columns.values()))
        self._flows = Polynomials.of(
            self._stage.geodesic_terms(self._rows), len(self._stage.shapes)
        )

    def __call__(
        self, values: Reals, base: Reals, weights: Reals, glue: Glue
    ) -> TruncationEstimate:
        """One flavour's errors, in the flow's scale. `base` is its state at infinite mass."""
        variations, (terms, n, words, _) = self._variations, self._variations.shape
        outer = np.tensordot(weights, variations.outer.at(values, (terms, n, words)), 1)
        curvature = outer @ variations.inner.at(values, (words, n))
        gradient = weights @ variations.first.at(values, (terms, n))
        gradient[: self._present] = 0
        step = -self._stands_for * np.linalg.lstsq(curvature, gradient, rcond=None)[0]
        if n == self._present:
            step[:] = math.nan  # The next orders' paths are not kept.
        changes = dict(
            zip(self._rows, self._flows.at(values, (len(self._rows), n)) @ step, strict=True)
        )
        gain, energies = float(step @ gradient) / 2, weights * values[self._stage.energy_columns]
        hopping = float(energies[self._hops].sum())
        shift = _share(2 * (self._order + 2) * gain, hopping)
        ratio, tail = _summed(shift, (self._order + 1) // 2)
        dressing = _GLUE * glue.error
        noise = self._noise * _HOPS * abs(values[self._stage.energy_columns[1]])
        errors = {
            "fermion_energy": math.hypot(
                tail * gain, dressing * hopping, noise * np.abs(weights).sum()
            )
        }
        for text, column in self._columns.items():
            # A closed path carries its loop's error, which is the plaquette's times the area.
            of_loop = self._areas[text] * _share(glue.error, glue.value) * base[column]
            dressed = abs(values[column] - base[column])
            # A word's own change may cancel by chance, but it follows the hop at least.
            truncated = tail * float(np.maximum(abs(changes[column]), shift / 2 * dressed))
            errors[text] = math.hypot(truncated, dressing * dressed, of_loop, noise)
        scales = {
            text: values[column] for text, column in self._columns.items() if text != "condensate"
        }
        return TruncationEstimate(
            errors, scales, _MESONS * ratio, math.hypot(dressing, self._noise)
        )
