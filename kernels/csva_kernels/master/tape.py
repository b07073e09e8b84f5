"""Polynomials as a list of instructions on numbered registers.

    register[target] = keep × register[base] + weight × (left × right, or left, or left†)

A tape is cut into stages, each with inputs and outputs, between which other array code can run.
What a later stage needs is never overwritten, so the later stages can run again on other inputs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva_kernels.master.polynomials import IDENTITY, Factor, Matrix, Node, Term, ancestors

LEFT, RIGHT, BASE, TARGET, OPERATION = range(5)
"""The columns of `Stage.places`."""
PRODUCT, COPY, DAGGER = range(3)
_PARTS = {PRODUCT: (1 - 1j, -1 - 1j, 1j), COPY: (1, 1j, 0), DAGGER: (1, -1j, 0)}
"""How an operation's three real matrices add up. For a product they are Gauss's."""
ZERO_REGISTER, IDENTITY_REGISTER = 0, 1


class Stage(NamedTuple):
    inputs: NDArray[np.uint32]
    places: NDArray[np.uint32]
    numbers: NDArray[np.float64]
    """[instruction, 7]: `keep`, and the three real matrices' weights in Re and in Im."""
    outputs: NDArray[np.uint32]

    @property
    def products(self) -> int:
        return int(np.count_nonzero(self.places[:, OPERATION] == PRODUCT))


class Tape(NamedTuple):
    stages: tuple[Stage, ...]
    registers: int


def _plain_node(matrix: Matrix) -> Node:
    """A node whose register holds exactly this matrix."""
    terms = matrix.stored.terms or (Term(0, (Factor(IDENTITY),)),)
    weight, (factor,) = terms[0]
    return factor.node if weight == 1 and not factor.dagger else Node(terms)


def _lowered(nodes: Sequence[Node]) -> dict[Node, list[Term]]:
    """Each node's terms, with one transposed copy for all the products that need its dagger.

    A product with a transposed operand takes XLA half as long again.
    """
    terms: dict[Node, list[Term]] = {}
    daggers: dict[Factor, Node] = {}

    def plain(factor: Factor, place: int) -> Factor:
        if factor.dagger and factor not in daggers:
            daggers[factor] = Node((Term(1, (factor,)),), place)
            terms[daggers[factor]] = list(daggers[factor].terms)
        return Factor(daggers[factor]) if factor.dagger else factor

    for node in nodes:
        terms[node] = [
            Term(weight, tuple(plain(f, node.place) for f in factors) if factors[1:] else factors)
            for weight, factors in node.terms
        ]
    return terms


def _in_order(nodes: Sequence[Node], operands: dict[Node, list[Node]]) -> Iterator[Node]:
    """By place, as far as each node's operands allow."""
    pending = set(nodes)
    stack = sorted(nodes, key=lambda node: (node.place, node.serial), reverse=True)
    while stack:
        missing = [operand for operand in operands[stack[-1]] if operand in pending]
        if stack[-1] not in pending:
            stack.pop()
        elif missing:
            stack += missing
        else:
            pending.remove(stack[-1])
            yield stack.pop()


def _instructions(
    terms: list[Term], target: int, register: dict[Node, int]
) -> Iterator[tuple[list[int], list[float]]]:
    base, keep = ZERO_REGISTER, 1.0
    for k, (weight, factors) in enumerate(terms if terms[1:] else ()):
        if len(factors) == 1 and not factors[0].dagger and not weight.imag:
            base, keep, terms = register[factors[0].node], weight.real, terms[:k] + terms[k + 1 :]
            break
    for weight, factors in terms:
        operation = PRODUCT if factors[1:] else DAGGER if factors[0].dagger else COPY
        weights = [weight * part for part in _PARTS[operation]]
        yield (
            [register[factors[0].node], register[factors[-1].node], base, target, operation],
            [keep, *(w.real for w in weights), *(w.imag for w in weights)],
        )
        base, keep = target, 1.0


def record(*stages: tuple[Sequence[Matrix], Sequence[Matrix]]) -> Tape:
    """From (inputs, outputs) for each stage. A node is computed as early as its inputs allow."""
    given = [[x.node for x in inputs] for inputs, _ in stages]
    wanted = [[_plain_node(y) for y in outputs] for _, outputs in stages]
    stage_of = {IDENTITY: 0} | {node: k for k, nodes in enumerate(given) for node in nodes}
    register = {node: IDENTITY_REGISTER + i for i, node in enumerate(stage_of)}
    kept = set(register).union(*wanted)
    terms = _lowered(ancestors([Matrix.of(Factor(n)) for ns in wanted for n in ns], register))
    operands = {
        node: list(dict.fromkeys(factor.node for term in own for factor in term.factors))
        for node, own in terms.items()
    }
    for node, own in operands.items():
        stage_of[node] = max(stage_of[operand] for operand in own)
        kept.update(operand for operand in own if stage_of[operand] < stage_of[node])
    size, recorded = len(register) + 1, []
    free: list[int] = []
    for k in range(len(stages)):
        order = list(_in_order([node for node in terms if stage_of[node] == k], operands))
        last_use = {operand: node for node in order for operand in operands[node]}
        lines: list[tuple[list[int], list[float]]] = []
        for node in order:
            if not free:
                free, size = [size], size + 1
            register[node] = free.pop()
            lines += _instructions(terms[node], register[node], register)
            free += [register[x] for x in operands[node] if last_use[x] is node and x not in kept]
        ends = [np.array([register[node] for node in x[k]], np.uint32) for x in (given, wanted)]
        places = np.array([line[0] for line in lines], np.uint32).reshape(-1, 5)
        numbers = np.array([line[1] for line in lines]).reshape(-1, 7)
        recorded.append(Stage(ends[0], places, numbers, ends[1]))
    return Tape(tuple(recorded), size)
