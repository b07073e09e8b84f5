"""The loop that runs a tape. A complex product is Gauss's three real ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.master.tape import (
    BASE,
    IDENTITY_REGISTER,
    LEFT,
    OPERATION,
    RIGHT,
    TARGET,
    Stage,
    Tape,
)
from csva_kernels.polynomials import gather

Item = TypeVar("Item")


class Registers(NamedTuple):
    """[register, K²]. Flat and apart, the parts keep XLA's loops vectorised."""

    real: Array
    imaginary: Array


def size_of(matrices: Array) -> int:
    return math.isqrt(matrices.shape[-1])


def blank(tape: Tape, like: Array) -> Registers:
    zeros = jnp.zeros((tape.registers, like.shape[-1]), like.dtype)
    one = jnp.eye(size_of(like), dtype=like.dtype).ravel()
    return Registers(zeros.at[IDENTITY_REGISTER].set(one), zeros)


_GAUSS = np.array([[1, 0, 1], [0, 1, 1]])[..., None]
"""From Re and Im to (Re, Im, Re + Im). XLA fuses this with the read, which it would not a stack."""
_OPERATIONS: list[Callable[[Array, Array], Array]] = [
    # A GPU would otherwise multiply float32 matrices with a shortened mantissa.
    partial(jnp.matmul, precision="highest"),
    lambda left, right: left,
    lambda left, right: left.mT,
]


def _execute(registers: Registers, places: Array, numbers: Array) -> Registers:
    K, (first, second) = size_of(registers.real), _GAUSS.astype(numbers.dtype)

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


def run(
    stage: Stage, registers: Registers, inputs: Sequence[Array], wanted: Array | bool = True
) -> tuple[Registers, Array]:
    """The inputs are stacks of matrices, in the stage's order. So are the outputs, end to end.

    A stage that is not wanted takes no time, and its outputs mean nothing.
    """
    given = jnp.concatenate([x.reshape(-1, *x.shape[-2:]) for x in inputs])
    first = int(stage.inputs[0])
    registers = Registers(
        *(lax.dynamic_update_slice_in_dim(registers[i], given[:, i], first, 0) for i in range(2))
    )
    places, numbers = jnp.asarray(stage.places), jnp.asarray(stage.numbers, given.dtype)

    def step(i: Array, registers: Registers) -> Registers:
        return _execute(registers, gather(places, i), gather(numbers, i))

    if len(places):
        registers = lax.fori_loop(0, wanted * len(places), step, registers)
    return registers, jnp.stack([gather(part, jnp.asarray(stage.outputs)) for part in registers], 1)


def evaluate(tape: Tape, *inputs: Array) -> Array:
    """A tape of one stage."""
    return run(tape.stages[0], blank(tape, inputs[0]), inputs)[1]


def each(
    work: Callable[[Registers, Item], tuple[Registers, Array]],
    registers: Registers,
    items: Item,
    count: Array | int,
    batch: int,
) -> Array:
    """Repeat later stages for the first `count` items. The others only pad the shape.

    A GPU is filled by a batch of items at once. A CPU takes one, which stays in its cache.
    """
    if batch > 1:
        return lax.map(lambda item: work(registers, item)[1], items, batch_size=batch)
    work = jax.jit(work)  # So that it is traced once.

    def item(i: Array | int) -> Item:
        return jax.tree.map(lambda stack: stack[i], items)

    def step(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        registers, out = work(carry[0], item(i))
        return registers, carry[1].at[i].set(out)

    one = jax.eval_shape(work, registers, item(0))[1]
    found = jnp.zeros((len(jax.tree.leaves(items)[0]), *one.shape), one.dtype)
    return lax.fori_loop(0, count, step, (registers, found))[1]
