"""Running a tape's stages, by whichever executor is chosen while a kernel is traced."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.master import levelled, serial
from csva_kernels.master.serial import Registers as Registers
from csva_kernels.master.tape import IDENTITY_REGISTER, Tape
from csva_kernels.polynomials import gather

Given = TypeVar("Given")
Item = TypeVar("Item")
EXECUTORS: dict[str, ModuleType] = {"serial": serial, "levelled": levelled}
_chosen = ContextVar("executor", default="serial")


@contextmanager
def executing(name: str) -> Iterator[None]:
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def size_of(matrices: Array) -> int:
    return math.isqrt(matrices.shape[-1])


def registers_of(tape: Tape, executor: str) -> int:
    return int(EXECUTORS[executor].program_of(tape).size)


def blank(tape: Tape, like: Array) -> Registers:
    zeros = jnp.zeros((registers_of(tape, _chosen.get()), like.shape[-1]), like.dtype)
    one = jnp.eye(size_of(like), dtype=like.dtype).ravel()
    return Registers(zeros.at[IDENTITY_REGISTER].set(one), zeros)


def run(
    tape: Tape,
    stage: int,
    registers: Registers,
    inputs: Sequence[Array],
    wanted: Array | bool = True,
) -> tuple[Registers, Array]:
    """The inputs are stacks of matrices, in the stage's order. So are the outputs, end to end.

    A stage that is not wanted takes no time, and its outputs mean nothing.
    """
    executor, own = EXECUTORS[_chosen.get()], tape.stages[stage]
    program = executor.program_of(tape)
    given = jnp.concatenate([x.reshape(-1, *x.shape[-2:]) for x in inputs])
    first = program.register[own.inputs[0]]
    registers = Registers(
        *(lax.dynamic_update_slice_in_dim(registers[i], given[:, i], first, 0) for i in range(2))
    )
    registers = executor.execute(program.stages[stage], registers, wanted)
    outputs = jnp.asarray(np.array([program.register[node] for node in own.outputs], np.uint32))
    return registers, jnp.stack([gather(part, outputs) for part in registers], 1)


def evaluate(tape: Tape, *inputs: Array) -> Array:
    """A tape of one stage."""
    return run(tape, 0, blank(tape, inputs[0]), inputs)[1]


def repeated(
    count: Array, most: Array | int, step: Callable[[Array, Item], Item], start: Item
) -> Item:
    """So many steps. The levelled executor has no open loop, so it masks the rest of the most."""
    if _chosen.get() == "serial":
        return cast("Item", lax.fori_loop(0, count, step, start))

    def masked(i: Array, before: Item) -> Item:
        return cast("Item", jax.tree.map(partial(jnp.where, i < count), step(i, before), before))

    return cast("Item", lax.fori_loop(0, most, masked, start))


def mapped(function: Callable[[Given], Item], stack: Given) -> Item:
    """Over a few copies of the links, which the levelled executor takes at once."""
    at_once = _chosen.get() == "levelled"
    return cast("Item", jax.vmap(function)(stack) if at_once else lax.map(function, stack))


def each(
    work: Callable[[Registers, Item], tuple[Registers, Array]],
    registers: Registers,
    items: Item,
    count: Array | int,
    batch: int,
) -> Array:
    """Repeat later stages for the first `count` items. The others only pad the shape, with zeros.

    A GPU is filled by a batch of items at once. A CPU takes one, which stays in its cache.
    """
    size = len(jax.tree.leaves(items)[0])
    if batch > 1 and isinstance(count, int):
        used = jax.tree.map(lambda stack: stack[:count], items)
        found = lax.map(lambda item: work(registers, item)[1], used, batch_size=min(batch, count))
        return jnp.pad(found, [(0, size - count)] + [(0, 0)] * (found.ndim - 1))
    work = jax.jit(work)  # So that it is traced once.

    def item(i: Array | int) -> Item:
        return jax.tree.map(lambda stack: stack[i], items)

    def step(i: Array, carry: tuple[Registers, Array]) -> tuple[Registers, Array]:
        registers, out = work(carry[0], item(i))
        return registers, carry[1].at[i].set(out)

    one = jax.eval_shape(work, registers, item(0))[1]
    return lax.fori_loop(0, count, step, (registers, jnp.zeros((size, *one.shape), one.dtype)))[1]
