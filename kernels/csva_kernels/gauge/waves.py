"""Perturbations that carry a momentum p, on a lattice of one site.

A matrix is a sum of paths with one displacement, based at any site x. If it is linear in a
perturbation, it is F₊ exp(ip·x) + F₋ exp(-ip·x). The second factor of a product starts where the
first ends, and a dagger starts at the other end, so each only gains a phase.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from csva_kernels.tape.polynomials import Factor, Matrix, Monomial, Node, ancestors, inputs

Stages = Sequence[tuple[Sequence[Matrix], Sequence[Matrix]]]


class _Waves:
    def __init__(self, links: Sequence[Matrix], momentum: Sequence[float]) -> None:
        self._angles = {link.node: p for link, p in zip(links, momentum, strict=True)}
        self._parts: dict[Node, dict[int, Matrix]] = {}

    def given(self, at_rest: Sequence[Matrix]) -> list[Matrix]:
        """New inputs: the coefficients of cos p·x, then those of sin p·x."""
        cosines, sines = inputs(len(at_rest)), inputs(len(at_rest))
        for x, c, s in zip(at_rest, cosines, sines, strict=True):
            self._angles[x.node] = 0
            self._parts[x.node] = {sign: (0.5 * c - 0.5j * sign * s).stored for sign in (1, -1)}
        return cosines + sines

    def wanted(self, at_rest: Sequence[Matrix]) -> list[Matrix]:
        for node in ancestors(at_rest, self._angles):
            first = node.terms[0].factors if node.terms else ()
            self._angles[node] = sum(map(self._angle, first))
            if any(factor.node in self._parts for factor in first):
                self._parts[node] = {
                    sign: Matrix(self._part(node.terms, sign), node.place).stored
                    for sign in (1, -1)
                }
        pairs = [[Matrix(self._part(x.terms, sign)).stored for sign in (1, -1)] for x in at_rest]
        return [a + b for a, b in pairs] + [1j * (a - b) for a, b in pairs]

    def _angle(self, factor: Factor) -> float:
        """p · its displacement."""
        return -self._angles[factor.node] if factor.dagger else self._angles[factor.node]

    def _part(self, terms: Sequence[Monomial], sign: int) -> list[Monomial]:
        shifted = []
        for weight, factors in terms:
            (k,) = (k for k, factor in enumerate(factors) if factor.node in self._parts)
            node, dagger = factors[k]
            part = self._parts[node][-sign].dagger if dagger else self._parts[node][sign]
            phase = cmath.exp(1j * sign * sum(map(self._angle, factors[: k + dagger])))
            shifted += [
                Monomial(weight * phase * w, factors[:k] + inner + factors[k + 1 :])
                for w, inner in part.terms
            ]
        return shifted


def with_momentum(stages: Stages, links: Sequence[Matrix], momentum: Sequence[float]) -> Stages:
    """Stages whose outputs are linear in their inputs, with a cosine and a sine part for each."""
    if not np.any(momentum):
        return stages
    waves = _Waves(links, momentum)
    given = [waves.given(stage_inputs) for stage_inputs, _ in stages]
    return [
        (stage_inputs, waves.wanted(wanted))
        for stage_inputs, (_, wanted) in zip(given, stages, strict=True)
    ]
