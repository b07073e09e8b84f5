"""Polynomials as a graph in stages, which either executor can run.

Each stage has inputs and outputs, and other array code can run between two of them. What a later
stage needs is never overwritten, so the later stages can run again on other inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from csva_kernels.tape.polynomials import IDENTITY, Factor, Matrix, Monomial, Node, ancestors
from csva_kernels.tape.simplification import simplified

ZERO_REGISTER, IDENTITY_REGISTER = 0, 1


class TapeStage(NamedTuple):
    inputs: list[Node]
    nodes: dict[Node, list[Monomial]]
    """Those that it computes, each after its operands. No product has a dagger in it."""
    outputs: list[Node]

    @property
    def products(self) -> int:
        return sum(len(term.factors) - 1 for terms in self.nodes.values() for term in terms)


@dataclass(frozen=True, eq=False)
class Tape:
    stages: tuple[TapeStage, ...]
    kept: frozenset[Node]
    """The nodes whose registers are never used again."""

    def first_registers(self) -> dict[Node, int]:
        """The registers of the identity and of the inputs, which follow it in their order."""
        given = [IDENTITY, *(node for stage in self.stages for node in stage.inputs)]
        return {node: IDENTITY_REGISTER + i for i, node in enumerate(given)}


def operands_of(terms: Sequence[Monomial]) -> list[Node]:
    return list(dict.fromkeys(factor.node for term in terms for factor in term.factors))


def _plain_node(matrix: Matrix) -> Node:
    """A node whose register holds exactly this matrix."""
    terms = matrix.stored.terms or (Monomial(0, (Factor(IDENTITY),)),)
    weight, (factor,) = terms[0]
    return factor.node if weight == 1 and not factor.dagger else Node(terms, factor.node.place)


def _lowered(nodes: Sequence[Node]) -> dict[Node, list[Monomial]]:
    """Each node's terms, with one transposed copy for all the products that need its dagger.

    A product with a transposed operand takes XLA half as long again.
    """
    terms: dict[Node, list[Monomial]] = {}
    daggers: dict[Factor, Node] = {}

    def plain(factor: Factor, place: int) -> Factor:
        if factor.dagger and factor not in daggers:
            daggers[factor] = Node((Monomial(1, (factor,)),), place)
            terms[daggers[factor]] = list(daggers[factor].terms)
        return Factor(daggers[factor]) if factor.dagger else factor

    for node in nodes:
        terms[node] = [
            Monomial(
                weight, tuple(plain(f, node.place) for f in factors) if factors[1:] else factors
            )
            for weight, factors in node.terms
        ]
    return terms


def record(*stages: tuple[Sequence[Matrix], Sequence[Matrix]]) -> Tape:
    """The tape of these (inputs, outputs), on which a node is computed as early as it can be."""
    given = [[x.node for x in inputs] for inputs, _ in stages]
    every = map(_plain_node, simplified([y for _, outputs in stages for y in outputs]))
    wanted = [list(islice(every, len(outputs))) for _, outputs in stages]
    stage_of = {IDENTITY: 0} | {node: k for k, nodes in enumerate(given) for node in nodes}
    kept = set(stage_of).union(*wanted)
    terms = _lowered(ancestors([Matrix.of(Factor(n)) for ns in wanted for n in ns], stage_of))
    nodes: list[dict[Node, list[Monomial]]] = [{} for _ in stages]
    for node, summands in terms.items():
        operands = operands_of(summands)
        stage_of[node] = max(stage_of[operand] for operand in operands)
        nodes[stage_of[node]][node] = summands
        kept.update(operand for operand in operands if stage_of[operand] < stage_of[node])
    return Tape(tuple(map(TapeStage, given, nodes, wanted)), frozenset(kept))
