"""The serial executor: one small loop over instructions, which compiles in a third of a second.

    register[target] = keep × register[base] + weight × (left × right, or left, or left†)

It suits a CPU, whose cache holds what the last few products made.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from csva_kernels.sparse.polynomials import gather
from csva_kernels.tape.polynomials import Monomial, Node
from csva_kernels.tape.stages import IDENTITY_REGISTER, ZERO_REGISTER, Tape, operands_of

LEFT, RIGHT, BASE, TARGET, OPERATION = range(5)
"""The columns of `Instructions.places`."""
PRODUCT, COPY, DAGGER = range(3)
_PARTS = {PRODUCT: (1 - 1j, -1 - 1j, 1j), COPY: (1, 1j, 0), DAGGER: (1, -1j, 0)}
"""How an operation's three real matrices add up. For a product they are Gauss's."""


class Registers(NamedTuple):
    """[register, K²]. Flat and apart, the parts keep XLA's loops vectorised."""

    real: Array
    imaginary: Array


class Instructions(NamedTuple):
    places: NDArray[np.uint32]
    numbers: NDArray[np.float64]
    """[instruction, 7]: `keep`, and the three real matrices' weights in Re and in Im."""


class Listing(NamedTuple):
    """A tape as instructions, with the register of each node and the number of registers."""

    stages: tuple[Instructions, ...]
    register: dict[Node, int]
    size: int


def _in_order(operands: dict[Node, list[Node]]) -> Iterator[Node]:
    """The nodes in the order of their places, as far as each one's operands allow."""
    pending = set(operands)
    stack = sorted(operands, key=lambda node: (node.place, node.serial), reverse=True)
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
    terms: list[Monomial], target: int, register: dict[Node, int]
) -> Iterator[tuple[list[int], list[float]]]:
    base, keep = ZERO_REGISTER, 1.0
    for k, (weight, factors) in enumerate(terms if terms[1:] else ()):
        if len(factors) == 1 and not factors[0].dagger and abs(weight.imag) < 1e-15 * abs(weight):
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


@cache
def listing_of(tape: Tape) -> Listing:
    register, stages = tape.first_registers(), []
    size = len(register) + 1
    free: list[int] = []
    for stage in tape.stages:
        operands = {node: operands_of(terms) for node, terms in stage.nodes.items()}
        order = list(_in_order(operands))
        last_use = {operand: node for node in order for operand in operands[node]}
        lines: list[tuple[list[int], list[float]]] = []
        for node in order:
            if not free:
                free, size = [size], size + 1
            register[node] = free.pop()
            lines += _instructions(stage.nodes[node], register[node], register)
            done = (x for x in operands[node] if last_use[x] is node and x not in tape.kept)
            free += map(register.__getitem__, done)
        places = np.array([line[0] for line in lines], np.uint32).reshape(-1, 5)
        stages.append(Instructions(places, np.array([line[1] for line in lines]).reshape(-1, 7)))
    return Listing(tuple(stages), register, size)


_GAUSS = np.array([[1, 0, 1], [0, 1, 1]])[..., None]
"""From Re and Im to (Re, Im, Re + Im). XLA fuses this with the read, which it would not a stack."""
_OPERATIONS: list[Callable[[Array, Array], Array]] = [
    # A GPU would otherwise multiply float32 matrices with a shortened mantissa.
    partial(jnp.matmul, precision="highest"),
    lambda left, right: left,
    lambda left, right: left.mT,
]


def _execute(registers: Registers, places: Array, numbers: Array) -> Registers:
    K, (first, second) = math.isqrt(registers.real.shape[-1]), _GAUSS.astype(numbers.dtype)

    def read(column: int) -> list[Array]:
        return [lax.dynamic_index_in_dim(part, places[column], 0) for part in registers]

    operands = [(first * a + second * b).reshape(3, K, K) for a, b in map(read, (LEFT, RIGHT))]
    three = lax.switch(places[OPERATION], _OPERATIONS, *operands).reshape(3, -1)
    sums = [
        numbers[0] * base[0] + sum(numbers[1 + 3 * i + k] * three[k] for k in range(3))
        for i, base in enumerate(read(BASE))
    ]
    written = zip(registers, sums, strict=True)
    return Registers(
        *(lax.dynamic_update_index_in_dim(r, s, places[TARGET], 0) for r, s in written)
    )


def blank(tape: Tape, like: Array) -> Registers:
    zeros = jnp.zeros((listing_of(tape).size, like.shape[-1]), like.dtype)
    one = jnp.eye(math.isqrt(like.shape[-1]), dtype=like.dtype).ravel()
    return Registers(zeros.at[IDENTITY_REGISTER].set(one), zeros)


def run(
    tape: Tape, number: int, registers: Registers, given: Array, wanted: Array | bool
) -> tuple[Registers, Array]:
    """The registers after one stage, and its outputs. A stage that is not wanted takes no time."""
    listing, stage = listing_of(tape), tape.stages[number]
    first, instructions = listing.register[stage.inputs[0]], listing.stages[number]
    registers = Registers(
        *(lax.dynamic_update_slice_in_dim(registers[i], given[:, i], first, 0) for i in range(2))
    )
    places = jnp.asarray(instructions.places)
    numbers = jnp.asarray(instructions.numbers, given.dtype)

    def step(i: Array, registers: Registers) -> Registers:
        return _execute(registers, gather(places, i), gather(numbers, i))

    if len(places):
        count = len(places) if wanted is True else jnp.where(wanted, len(places), 0)
        registers = lax.fori_loop(0, count, step, registers)
    outputs = jnp.asarray(np.array([listing.register[node] for node in stage.outputs], np.uint32))
    return registers, jnp.stack([gather(part, outputs) for part in registers], 1)
