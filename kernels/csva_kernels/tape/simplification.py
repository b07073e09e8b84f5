"""The same polynomials in fewer products.

Derivatives leave products with a common factor, AC + BC, and products that are each other's
adjoints, as in dA A† + A dA†. Each such pair costs one product here.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from csva_kernels.tape.polynomials import Factor, Matrix, Monomial, Node, ancestors

Factors = tuple[Factor, ...]
Sum = dict[Factors, complex]
Scaled = tuple[complex, Factor]
_DIGITS = 13


def _rank(factors: Factors) -> list[tuple[int, bool]]:
    return [(node.serial, dagger) for node, dagger in factors]


class _Pass:
    """The graph built anew, with one node for all that differ by a number or a dagger."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._known: dict[object, Scaled] = {}
        self._parities: dict[Node, complex] = {}
        """For a node whose dagger is this multiple of itself."""
        self._new: dict[Node, Scaled] = {}
        products = (term for node in nodes for term in node.terms if len(term.factors) == 2)
        self._uses = Counter(frozenset((term.factors, term.adjoint().factors)) for term in products)
        for node in nodes:
            terms = (self._rewritten(term, node) for term in node.terms)
            self._new[node] = self._node(terms, node.place) if node.terms else (1, Factor(node))

    def _dagger(self, weight: complex, factor: Factor) -> Scaled:
        if parity := self._parities.get(factor.node):
            return weight.conjugate() * parity, factor
        return weight.conjugate(), Factor(factor.node, not factor.dagger)

    def renamed(self, term: Monomial) -> Monomial:
        weight = term.weight
        factors: Factors = ()
        for node, dagger in term.factors:
            scale, factor = self._dagger(*self._new[node]) if dagger else self._new[node]
            weight, factors = weight * scale, (*factors, factor)
        return Monomial(weight, factors)

    def _rewritten(self, term: Monomial, node: Node) -> Monomial:
        weight, factors = self.renamed(term)
        if self._uses[frozenset((term.factors, term.adjoint().factors))] < 2:
            return Monomial(weight, factors)
        scale, factor = self._node([Monomial(1, factors)], node.place)
        return Monomial(weight * scale, (factor,))

    def _adjoint(self, terms: Sum) -> Sum:
        adjoint: Sum = {}
        for factors, weight in terms.items():
            parities, daggers = zip(*(self._dagger(1, f) for f in reversed(factors)), strict=True)
            adjoint[daggers] = weight.conjugate() * math.prod(parities)
        return adjoint

    def _factorised(self, terms: Sum, place: int) -> Sum:
        sides = Counter((k, pair[k]) for pair in terms if len(pair) == 2 for k in range(2))
        if not sides or (best := sides.most_common(1)[0])[1] < 2:
            return terms
        (k, common), _ = best
        alike = [pair for pair in terms if len(pair) == 2 and pair[k] == common]
        cofactors = [Monomial(terms.pop(pair), (pair[1 - k],)) for pair in alike]
        weight, total = self._node(cofactors, place)
        product = (total, common) if k else (common, total)
        terms[product] = terms.get(product, 0) + weight
        return self._factorised(terms, place)

    @staticmethod
    def _key(terms: Sum) -> tuple[complex, object]:
        """(a weight, what tells these terms from others once that is divided out)."""
        order = sorted(terms, key=_rank)
        ratios = (terms[factors] / terms[order[0]] + 0j for factors in order)
        rounded = ((round(x.real, _DIGITS), round(x.imag, _DIGITS)) for x in ratios)
        return terms[order[0]], tuple(zip(order, rounded, strict=True))

    def _node(self, terms: Iterable[Monomial], place: int) -> Scaled:
        merged: Sum = defaultdict(complex)
        for weight, factors in terms:
            merged[factors] += weight
        first = next(iter(merged))
        factorised = self._factorised({factors: w for factors, w in merged.items() if w}, place)
        if not factorised:
            return 0, first[0]
        if sum(map(len, factorised)) == 1:
            (((factor,), weight),) = factorised.items()
            return weight, factor
        weight, key = self._key(factorised)
        if key not in self._known:
            node = Node(tuple(Monomial(w, factors) for factors, w in factorised.items()), place)
            other, adjoint = self._key(self._adjoint(factorised))
            if adjoint == key:
                self._parities[node] = other / weight
            self._known[adjoint] = (1 / other, Factor(node, True))
            self._known[key] = (1 / weight, Factor(node))
        scale, factor = self._known[key]
        return weight * scale, factor


def simplified(matrices: Sequence[Matrix]) -> list[Matrix]:
    """Equal matrices with fewer products, whose inputs are the same nodes."""
    matrices = [matrix.stored for matrix in matrices]
    for _ in range(2):  # The second pass finds products that the first made equal.
        rebuilt = _Pass(ancestors(matrices))
        matrices = [Matrix(map(rebuilt.renamed, matrix.terms)) for matrix in matrices]
    return list(matrices)
