"""Polynomials in matrices and their adjoints, as a graph, with derivatives in both directions.

Nothing is evaluated here. Scalars and daggers ride on the terms, so they cost nothing later.
The inner product is Re tr a†b.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

_SERIALS = count()


class Node:
    """A matrix that is held in memory: the sum of its terms, or an input if it has none."""

    __slots__ = ("place", "serial", "terms")

    def __init__(self, terms: tuple["Monomial", ...] = (), place: int | None = None) -> None:
        self.terms, self.serial = terms, next(_SERIALS)
        # A derivative is best computed beside what it derives from, while that is in the cache.
        self.place = self.serial if place is None else place

    def operands(self) -> list["Node"]:
        return [factor.node for term in self.terms for factor in term.factors]


class Factor(NamedTuple):
    node: Node
    dagger: bool = False


class Monomial(NamedTuple):
    weight: complex
    factors: tuple[Factor, ...]
    """One or two."""

    def adjoint(self) -> "Monomial":
        factors = tuple(Factor(node, not dagger) for node, dagger in reversed(self.factors))
        return Monomial(self.weight.conjugate(), factors)


class Matrix:
    """A sum of terms. Without any it is zero."""

    def __init__(self, terms: Iterable[Monomial] = (), place: int | None = None) -> None:
        self.terms, self._place = tuple(terms), place

    @classmethod
    def of(cls, factor: Factor) -> "Matrix":
        return cls([Monomial(1, (factor,))])

    @cached_property
    def stored(self) -> "Matrix":
        """The same matrix, computed once however often it is used."""
        if sum(len(term.factors) for term in self.terms) <= 1:
            return self
        return Matrix.of(Factor(Node(self.terms, self._place)))

    @property
    def node(self) -> Node:
        """The node of an input, or of another stored matrix without a weight or a dagger."""
        return self.terms[0].factors[0].node

    @property
    def dagger(self) -> "Matrix":
        return Matrix(term.adjoint() for term in self.stored.terms)

    def __add__(self, other: "Matrix") -> "Matrix":
        return Matrix(self.terms + other.terms)

    def __sub__(self, other: "Matrix") -> "Matrix":
        return self + -1 * other

    def __rmul__(self, weight: complex) -> "Matrix":
        return Matrix(Monomial(weight * term.weight, term.factors) for term in self.terms)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return Matrix(
            Monomial(v * w, (b,) if a.node is IDENTITY else (a,) if b.node is IDENTITY else (a, b))
            for v, (a,) in self.stored.terms
            for w, (b,) in other.stored.terms
        )


IDENTITY = Node()
ONE, ZERO = Matrix.of(Factor(IDENTITY)), Matrix()


def inputs(count: int) -> list[Matrix]:
    return [Matrix.of(Factor(Node())) for _ in range(count)]


def powers_of(matrices: Sequence[Matrix], highest: int) -> list[Matrix]:
    """All the matrices, then all their squares, and so on up to the highest power."""
    powers, n = list(matrices), len(matrices)
    while len(powers) < n * highest:
        powers += [(power @ m).stored for power, m in zip(powers[-n:], matrices, strict=True)]
    return powers


def ancestors(matrices: Iterable[Matrix], known: Container[Node] = ()) -> list[Node]:
    """The nodes that these matrices need, each after its operands, short of the known ones."""
    waiting = [f.node for matrix in matrices for term in matrix.terms for f in term.factors]
    needed: set[Node] = set()
    while waiting:
        node = waiting.pop()
        if node not in needed and node not in known:
            needed.add(node)
            waiting += node.operands()
    return sorted(needed, key=lambda node: node.serial)


class Derivative:
    """The forward derivative along which some inputs change at given rates, and no others do."""

    def __init__(self, changing: Sequence[Matrix], rates: Sequence[Matrix]) -> None:
        self._rates = {x.node: rate.stored for x, rate in zip(changing, rates, strict=True)}

    def __call__(self, matrices: Sequence[Matrix]) -> list[Matrix]:
        for node in ancestors(matrices, self._rates):
            self._rates[node] = Matrix(self._leibniz(node.terms), node.place).stored
        return [Matrix(self._leibniz(matrix.terms)).stored for matrix in matrices]

    def _leibniz(self, terms: Iterable[Monomial]) -> Iterable[Monomial]:
        """The terms of the derivative. Merging like ones saves a quarter of a second one's."""
        merged: dict[tuple[Factor, ...], complex] = defaultdict(complex)
        for weight, factors in terms:
            for k, (node, dagger) in enumerate(factors):
                for w, rate in (self._rates[node].dagger if dagger else self._rates[node]).terms:
                    merged[factors[:k] + rate + factors[k + 1 :]] += weight * w
        return (Monomial(weight, factors) for factors, weight in merged.items())


def pullback(
    outputs: Sequence[Matrix], seeds: Sequence[Matrix], variables: Sequence[Matrix]
) -> list[Matrix]:
    """The gradient of Σ Re tr(seed† output) in the entries of each variable, at fixed seeds."""
    gradients: dict[Node, list[Monomial]] = {}

    def spread(terms: Iterable[Monomial], seed: Matrix) -> None:
        for weight, factors in terms:
            for k, (node, dagger) in enumerate(factors):
                share = weight.conjugate() * seed.stored
                if len(factors) == 2:
                    other = Matrix.of(factors[1 - k]).dagger
                    share = other @ share if k else share @ other
                gradient = gradients.setdefault(node, [])
                gradient += [term.adjoint() if dagger else term for term in share.terms]

    for output, seed in zip(outputs, seeds, strict=True):
        spread(output.terms, seed)
    for node in reversed(ancestors(outputs)):
        if node.terms:
            spread(node.terms, Matrix(gradients.pop(node, ())))
    return [Matrix(gradients.get(x.node, ())) for x in variables]
