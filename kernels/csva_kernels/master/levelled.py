"""The levelled executor: all the products of one depth are one batched product.

A level multiplies pairs of registers, and then stores sums S + T† of those products and of older
registers. The levels are written out one after the other, each at its own width. So there is no
branch, no loop and no padded product, which suits a GPU, at the price of a longer compilation.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from csva_kernels.master.polynomials import Node
from csva_kernels.master.serial import Registers
from csva_kernels.master.tape import Stage, Tape

Source = tuple[Node, ...]
"""An older node, or a product of two."""
Sum = dict[Source, complex]


class Sums(NamedTuple):
    """[sum, term]. A sum's sources are the level's products, followed by its `older` registers."""

    sources: NDArray[np.int32]
    real: NDArray[np.float64]
    imaginary: NDArray[np.float64] | None
    """The weights' parts. Most levels have only real ones."""


class Level(NamedTuple):
    left: NDArray[np.int32]
    right: NDArray[np.int32]
    older: NDArray[np.int32]
    plain: Sums
    """S, for the first targets."""
    adjoint: Sums
    """T, for the last ones."""
    targets: NDArray[np.int32]


class Program(NamedTuple):
    stages: tuple[tuple[Level, ...], ...]
    register: dict[Node, int]
    size: int


def _by_depth(stage: Stage, kept: frozenset[Node]) -> Iterator[dict[Node, tuple[Sum, Sum]]]:
    """(S, T) of the nodes that each level stores. A sum of that level's nodes is multiplied out."""
    depth: dict[Node, int] = {}
    sums: dict[Node, tuple[Sum, Sum]] = {}
    stored = set(kept)
    for node, terms in stage.nodes.items():
        depth[node] = max(depth.get(f.node, 0) + len(own) - 1 for _, own in terms for f in own)
        own = sums[node] = (defaultdict(complex), defaultdict(complex))
        for weight, factors in terms:
            (first, dagger), nodes = factors[0], tuple(factor.node for factor in factors)
            parts: tuple[Sum, Sum] = ({nodes: 1}, {})
            if factors[1:] or depth.get(first) != depth[node]:
                stored.update(nodes)
            else:
                parts = sums[first]
            for side, part in enumerate(parts[::-1] if dagger else parts):
                for source, w in part.items():
                    own[side][source] += (weight.conjugate() if side else weight) * w
    for level in sorted(set(depth.values())):
        yield {node: sums[node] for node in sums if depth[node] == level and node in stored}


def _table(sums: list[Sum], index: dict[Source, int]) -> Sums:
    shape = (len(sums), max(map(len, sums), default=0))
    sources, weights = np.zeros(shape, np.int32), np.zeros(shape, complex)
    for k, own in enumerate(sums):
        sources[k, : len(own)] = [index[source] for source in own]
        weights[k, : len(own)] = list(own.values())
    return Sums(sources, weights.real, weights.imag if weights.imag.any() else None)


@cache
def program_of(tape: Tape) -> Program:
    register, stages = tape.first_registers(), []
    size = len(register) + 1
    free: list[int] = []

    def places(nodes: list[Node]) -> NDArray[np.int32]:
        return np.array([register[node] for node in nodes], np.int32)

    for stage in tape.stages:
        depths, levels = list(filter(None, _by_depth(stage, tape.kept))), []
        reads = [
            list(dict.fromkeys(s for parts in own.values() for part in parts for s in part))
            for own in depths
        ]
        last_use = {node: k for k, own in enumerate(reads) for source in own for node in source}
        for k, (sums, sources) in enumerate(zip(depths, reads, strict=True)):
            pairs, older = ([s for s in sources if len(s) == n] for n in (2, 1))
            index = {source: i for i, source in enumerate(pairs + older)}
            left, right = (places([pair[i] for pair in pairs]) for i in range(2))
            operands = (left, right, places([node for (node,) in older]))
            free += [register[x] for x, use in last_use.items() if use == k and x not in tape.kept]
            order = sorted(sums, key=lambda node: bool(sums[node][1]) - bool(sums[node][0]))
            for node in order:
                register[node], size = (free.pop(), size) if free else (size, size + 1)
            parts = ([sums[node][side] for node in order if sums[node][side]] for side in range(2))
            plain, adjoint = (_table(own, index) for own in parts)
            levels.append(Level(*operands, plain, adjoint, places(order)))
        stages.append(tuple(levels))
    return Program(tuple(stages), register, size)


def _read(part: Array, rows: Any) -> Array:
    if not len(rows):
        return part[:0]
    layout = lax.GatherDimensionNumbers((1,), (0,), (0,))
    places = lax.expand_dims(rows, (1,))
    return lax.gather(part, places, layout, (1, part.shape[1]), mode="promise_in_bounds")


def _products(level: Level, registers: Registers) -> Registers:
    """By Gauss's three real products, in full float32 on any device."""
    K = math.isqrt(registers.real.shape[-1])

    def operand(rows: NDArray[np.int32]) -> Array:
        real, imaginary = (_read(part, rows) for part in registers)
        return jnp.stack([real, imaginary, real + imaginary]).reshape(-1, K, K)

    three = jnp.matmul(operand(level.left), operand(level.right), precision="highest")
    first, second, both = three.reshape(3, -1, K * K)
    return Registers(first - second, both - first - second)


def _summed(sums: Sums, sources: Registers) -> Registers:
    real = imaginary = jnp.zeros((len(sums.sources), sources.real.shape[-1]), sources.real.dtype)
    for k in range(sums.sources.shape[1]):
        a, b = (_read(part, sums.sources[:, k]) for part in sources)
        cos = sums.real[:, k, None].astype(a.dtype)
        real, imaginary = real + cos * a, imaginary + cos * b
        if sums.imaginary is not None:
            sin = sums.imaginary[:, k, None].astype(a.dtype)
            real, imaginary = real - sin * b, imaginary + sin * a
    return Registers(real, imaginary)


@jax.jit  # Most levels have the shape of an earlier one, and are then not traced again.
def _level(level: Level, registers: Registers) -> Registers:
    K, count = math.isqrt(registers.real.shape[-1]), len(level.targets)
    sources = Registers(*(_read(part, level.older) for part in registers))
    if len(level.left):
        sources = jax.tree.map(lambda *x: jnp.concatenate(x), _products(level, registers), sources)
    parts = zip(
        registers,
        _summed(level.plain, sources),
        _summed(level.adjoint, sources),
        (1, -1),
        strict=True,
    )
    found = []
    for part, S, T, sign in parts:
        T = sign * T.reshape(-1, K, K).mT.reshape(T.shape)
        total = jnp.pad(S, ((0, count - len(S)), (0, 0))) + jnp.pad(
            T, ((count - len(T), 0), (0, 0))
        )
        found.append(
            part.at[level.targets].set(
                total, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
            )
        )
    return Registers(*found)


def execute(levels: tuple[Level, ...], registers: Registers, wanted: bool) -> Registers:
    for level in levels * wanted:
        registers = _level(level, registers)
    return registers
