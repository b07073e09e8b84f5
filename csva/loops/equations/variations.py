"""First and second variations of the energy, term by term, so that any coupling can weigh them.

A second variation is never multiplied out. The first is a polynomial in some words u, and the
chain rule gives  second[t, a, b] = Σ_u ∂first[t, a]/∂u × [u, generator b].
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays
from csva.loops.commutators.algebra import Algebra, G, Spelled, Terms
from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, ROW, UNIT
from csva.loops.compiled import in_parallel, spans
from csva.loops.equations.stage import Stage
from csva.loops.words.fields import GaugeGenerator
from csva.loops.words.word_set import Words
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.equivalence import signed_images


class Polynomials(NamedTuple):
    """out[targets[k]] += coefficients[k] × the product of the state at factors[k]."""

    targets: NDArray[np.int32]
    coefficients: NDArray[np.float64]
    factors: NDArray[np.int32]

    @classmethod
    def of(cls, terms: Terms, generators: int) -> "Polynomials":
        """A commutator's terms, with the targets [row, generator]."""
        targets = terms[:, ROW] * np.int32(generators) + terms[:, GENERATOR]
        return cls(targets, terms[:, COEFFICIENT] / UNIT, terms[:, FACTORS:])

    def at(self, state: NDArray[np.floating], shape: tuple[int, ...]) -> NDArray[np.float64]:
        """The values in a state, on the host, for the few that would not repay a compilation."""
        terms = self.coefficients.copy()
        for factor in self.factors.T:
            terms *= state[factor]
        return np.bincount(self.targets, terms, math.prod(shape)).astype(float).reshape(shape)


@dataclass(frozen=True)
class Variations:
    first: Polynomials
    """[energy term, a]."""
    outer: Polynomials
    """[energy term, a, u]."""
    inner: Polynomials
    """[u, b]."""
    shape: tuple[int, int, int, int]
    """The numbers of energy terms, of generators a, of words u and of generators b."""

    def to_arrays(self) -> Arrays:
        parts = {"first": self.first, "outer": self.outer, "inner": self.inner}
        arrays = {f"{name}_{k}": v for name, p in parts.items() for k, v in p._asdict().items()}
        return arrays | {"shape": np.array(self.shape)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Variations":
        first, outer, inner = (
            Polynomials(*(arrays[f"{name}_{k}"] for k in Polynomials._fields))
            for name in ("first", "outer", "inner")
        )
        terms, left, words, right = map(int, arrays["shape"])
        return cls(first, outer, inner, (terms, left, words, right))


def _derivative(
    targets: NDArray[np.integer],
    coefficients: NDArray[np.float64],
    values: NDArray[np.integer],
    words: NDArray[np.integer],
    count: int,
) -> Polynomials:
    """Differentiate products of three factors.

    `values` holds each factor's reference, and `words` its number u, or -1 if it is constant.
    """
    parts = []
    for position in range(3):
        others = np.delete(values, position, axis=1)
        signed = coefficients * np.sign(others).prod(axis=1)
        keep = (words[:, position] >= 0) & (signed != 0)
        parts.append(
            (targets[keep] * count + words[keep, position], signed[keep], np.abs(others[keep]) - 1)
        )
    where, weights, factors = map(np.concatenate, zip(*parts, strict=True))
    return Polynomials(where.astype(np.int32), weights, factors.astype(np.int32))


def _in_blocks(rows: int, commute: Callable[[range], Terms]) -> Terms:
    def block(span: range) -> Terms:
        terms: Terms = commute(span).copy()
        terms[:, ROW] += span.start
        return terms

    return np.concatenate([np.zeros((0, 6), np.int32), *in_parallel(block, spans(0, rows, 128))])


def _ground_variations(stage: Stage) -> Variations:
    n = len(stage.shapes)
    rows = [stage.geodesic_terms(np.array([column])) for column in stage.energy_columns]
    for term, lines in enumerate(rows):
        lines[:, ROW] = term
    first = Polynomials.of(np.concatenate(rows), n)
    moving = np.setdiff1d(first.factors, [0]).astype(np.int64)
    words = np.where(first.factors > 0, np.searchsorted(moving, first.factors), -1)
    outer = _derivative(first.targets, first.coefficients, first.factors + 1, words, len(moving))
    inner = _in_blocks(
        len(moving), lambda span: stage.geodesic_terms(moving[span.start : span.stop])
    )
    return Variations(first, outer, Polynomials.of(inner, n), (len(rows), n, len(moving), n))


def ground_variations(stage: Stage) -> Variations:
    """The gradient, and its derivative along the truncated flows, for the stage's generators."""
    entry = stage.entry("curvature", [term.word for term in stage.energy])
    return Variations.from_arrays(
        entry.open(lambda d: d.write(_ground_variations(stage).to_arrays()))
    )


def spelled_gradient(algebra: Algebra[G], word: bytes | str, generators: Sequence[G]) -> Spelled:
    """The flows of an energy term's mean over its images, under generators of any symmetry."""
    if isinstance(word, str):
        return algebra.extra_flows(word, generators)
    images = signed_images(word, algebra.lattice)
    signs, flows = list(images.values()), algebra.spelled_flows(list(images), generators)
    return [(0, owner, signs[i] * c / len(signs), factors) for i, owner, c, factors in flows]


def probed_gradient(stage: Stage, probes: Sequence[GaugeGenerator]) -> Polynomials:
    """The gradient [energy term, probe], for probes of any symmetry."""
    firsts = [spelled_gradient(stage.algebra, term.word, probes) for term in stage.energy]
    targets, coefficients, factors, words = _flattened(firsts, len(probes))
    marks = stage.algebra.references([*words, b""])[factors]
    columns = np.maximum(np.abs(marks) - 1, 0).astype(np.int32)
    return Polynomials(
        targets.astype(np.int32), coefficients * np.sign(marks).prod(axis=1), columns
    )


def _flattened(
    firsts: Sequence[Spelled], left: int
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64], list[Word]]:
    """Targets, coefficients and factors, which are numbers of the words returned, or -1 for 1."""
    lines = [
        (t * left + a, c, (*f, b"", b"")[:3])
        for t, first in enumerate(firsts)
        for _, a, c, f in first
    ]
    words = list({word: None for *_, factors in lines for word in factors if word})
    number = {b"": -1} | {word: u for u, word in enumerate(words)}
    targets = np.array([target for target, _, _ in lines], np.int64)
    coefficients = np.array([coefficient for _, coefficient, _ in lines], float)
    numbers = np.array([[number[word] for word in factors] for *_, factors in lines], np.int64)
    return targets, coefficients, numbers.reshape(-1, 3), words


def commuted_again(
    algebra: Algebra[G], firsts: Sequence[Spelled], left: int, right: Sequence[G]
) -> Variations:
    """Commute polynomials [t][a], whose words are as spelled, with further generators.

    Nothing is dropped in between, and nothing here assumes that the polynomials came from one
    commutator only.
    """
    targets, coefficients, factors, words = _flattened(firsts, left)
    values = algebra.references([*words, b""])[factors]
    outer = _derivative(targets, coefficients, values, factors, len(words))
    commute, rows = algebra.commutator(right, any(map(paths.fields, words))), Words.of(words)
    inner = Polynomials.of(
        _in_blocks(len(words), lambda span: commute(rows.span(span))), len(right)
    )
    nothing = Polynomials._make(array[:0] for array in inner)
    return Variations(nothing, outer, inner, (len(firsts), left, len(words), len(right)))
