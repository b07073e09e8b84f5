"""Running a tape's stages, by whichever executor is chosen while a kernel is traced."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import ModuleType
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from csva_kernels.tape import direct, serial
from csva_kernels.tape.stages import Tape

Given = TypeVar("Given")
Item = TypeVar("Item")
Registers = tuple[Any, ...]
"""What an executor keeps from one stage to the next."""
EXECUTORS: dict[str, ModuleType] = {"serial": serial, "direct": direct}
_chosen = ContextVar("executor", default="serial")


@contextmanager
def executing(name: str) -> Iterator[None]:
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def _is_serial() -> bool:
    return _chosen.get() == "serial"


def size_of(matrices: Array) -> int:
    return math.isqrt(matrices.shape[-1])


def blank(tape: Tape, like: Array) -> Registers:
    return cast("Registers", EXECUTORS[_chosen.get()].blank(tape, like))


def run(
    tape: Tape,
    stage: int,
    registers: Registers,
    inputs: Sequence[Array],
    wanted: Array | bool = True,
) -> tuple[Registers, Array]:
    """The registers after one stage, and its outputs as one stack of matrices.

    The inputs are stacks of matrices, in the stage's order.
    The outputs of a stage that is not wanted are finite, and mean nothing.
    """
    given = jnp.concatenate([x.reshape(-1, *x.shape[-2:]) for x in inputs])
    registers, outputs = EXECUTORS[_chosen.get()].run(tape, stage, registers, given, wanted)
    return registers, outputs


def evaluate(tape: Tape, *inputs: Array) -> Array:
    """The outputs of a tape that has one stage."""
    return run(tape, 0, blank(tape, inputs[0]), inputs)[1]


def repeated(count: Array, most: int, step: Callable[[Array, Item], Item], start: Item) -> Item:
    """The item after `count` steps. The direct executor takes `most`, and masks the extra ones."""
    if _is_serial():
        return cast("Item", lax.fori_loop(0, count, step, start))

    def masked(i: Array, before: Item) -> Item:
        return cast("Item", jax.tree.map(partial(jnp.where, i < count), step(i, before), before))

    return cast("Item", lax.fori_loop(0, most, masked, start))


def mapped(function: Callable[[Given], Item], stack: Given) -> Item:
    """The values for a few copies of the links, which the direct executor takes at once."""
    return cast("Item", lax.map(function, stack) if _is_serial() else jax.vmap(function)(stack))


def fold(
    step: Callable[[Registers, Item, Array], tuple[Registers, Item]],
    registers: Registers,
    carry: Item,
    count: Array | int,
) -> tuple[Registers, Item]:
    """The carry after so many steps, each of which runs stages again. A step gets its number."""
    if _is_serial():  # Its registers are written in place, so they pass from step to step.
        start = (registers, carry)
        registers, carry = lax.fori_loop(0, count, lambda i, x: step(x[0], x[1], i), start)
        return registers, carry
    return registers, lax.fori_loop(0, count, lambda i, now: step(registers, now, i)[1], carry)


def each_copy(
    work: Callable[[Registers, Given], tuple[Registers, Item]], registers: Registers, copies: Given
) -> tuple[Registers, Item]:
    """`each` for a few copies of the links, which the direct executor takes at once."""
    if _is_serial():
        return each(work, registers, copies)
    return registers, jax.vmap(lambda copy: work(registers, copy)[1])(copies)


def each(
    work: Callable[[Registers, Given], tuple[Registers, Item]],
    registers: Registers,
    items: Given,
    count: Array | int | None = None,
) -> tuple[Registers, Item]:
    """The stacked results of the work on every item. Those beyond `count` are zero."""
    size = len(jax.tree.leaves(items)[0])
    if not _is_serial():
        stacks = lax.map(lambda item: work(registers, item)[1], items)
        if count is not None:
            is_used = jnp.arange(size) < count
            stacks = jax.tree.map(
                lambda x: jax.vmap(jnp.where, (0, 0, None))(is_used, x, 0), stacks
            )
        return registers, stacks
    work = jax.jit(work)  # So that it is traced once.

    def item(i: Array | int) -> Given:
        return jax.tree.map(lambda stack: jnp.asarray(stack)[i], items)

    def step(registers: Registers, stacks: Item, i: Array) -> tuple[Registers, Item]:
        registers, results = work(registers, item(i))
        return registers, jax.tree.map(lambda stack, x: stack.at[i].set(x), stacks, results)

    one = jax.eval_shape(work, registers, item(0))[1]
    zeros = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), one)
    return fold(step, registers, zeros, size if count is None else count)
