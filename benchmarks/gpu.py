"""The default device's own ceilings, and csva beside them, in under eight minutes on a GPU.

Each part has a process and a time limit of its own, and prints its figures as it measures them.
So one that fails loses only the rest of itself. `--tiny` rehearses every part on a CPU.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax.experimental import sparse

import csva
import loop_kernels
import speed
from csva.master import workload
from csva.studies.doctor import shortest_time
from csva_kernels.devices.jitting import jit
from csva_kernels.tape import launches
from csva_kernels.tape.replicas import Replicas

COUPLINGS = "10:2:0.4"


class Sizes(NamedTuple):
    batches: dict[int, tuple[int, tuple[str, ...]]]
    """By K, the number of replicas and the kernels that are timed. No names stand for all."""
    entries: int
    """Of the arrays by which the ceilings are measured."""
    orders: tuple[int, int]
    mass: str
    """The run of the master field, without its budget."""
    budgets: tuple[int, int]
    """Seconds, from empty caches and from warm ones."""


FULL = Sizes(
    {144: (32, ()), 377: (8, ("trajectory", "responses"))},
    1 << 26,
    (4, 20),
    speed.SCALARS["plane"][0],
    (55, 25),
)
TINY = Sizes({8: (2, ("lines",))}, 1 << 12, (2, 8), speed.SCALARS["line"][0], (1, 1))


def report(name: str, figure: str) -> None:
    print(f"| {name} | {figure} |", flush=True)


def _device_seconds(function: Callable[..., Any], *arrays: Any) -> float:
    return shortest_time(lambda: jax.block_until_ready(function(*arrays)))


def product_rate(size: int, entries: int, dtype: type, precision: str = "highest") -> float:
    """Flop/s of a batch of products, with 8K³ for a complex one."""
    repeats, count = 8, max(entries // size**2, 1)
    stack = jax.random.normal(jax.random.key(0), (count, size, size), dtype) / size**0.5

    def powers(stack: jax.Array) -> jax.Array:
        power = stack
        for _ in range(repeats):
            power = jnp.matmul(stack, power, precision=precision)
        return power

    flops = repeats * count * (8 if jnp.iscomplexobj(stack) else 2) * size**3
    return flops / _device_seconds(jax.jit(powers), stack)


def ceilings(sizes: Sizes) -> None:
    report("device", f"{jax.devices()[0].device_kind}, JAX {jax.__version__}")
    block = jnp.ones(4 * sizes.entries, np.float32)
    rate = block.nbytes / _device_seconds(jax.jit(jnp.sum), block)
    report("reading the memory", f"{rate / 1e9:.3g} GB/s")
    arithmetics = {
        "float32": (np.float32, "highest"),
        "float32 on tensor cores": (np.float32, "BF16_BF16_F32_X6"),
        "float64": (np.float64, "highest"),
    }
    for size in (*sizes.batches, math.isqrt(sizes.entries)):
        for name, (dtype, precision) in arithmetics.items():
            rate = product_rate(size, sizes.entries, dtype, precision)
            report(f"real products, K = {size}, {name}", f"{rate / 1e12:.3g} TFlop/s")


def flow(sizes: Sizes) -> None:
    began = time.perf_counter()
    system = csva.build("YM2h", *sizes.orders)
    report(f"`YM2h` {sizes.orders}, build on the host", f"{time.perf_counter() - began:.3g} s")
    for precision in ("float64", "float32"):
        for which in ("first", "second"):
            began = time.perf_counter()
            system.scan(COUPLINGS, precision=precision)
            report(f"{which} scan, {precision}", f"{time.perf_counter() - began:.3g} s")
        kernel, state, direction = loop_kernels.flow_of(system, precision)
        evaluate = jit(loop_kernels.applied)
        seconds = _device_seconds(evaluate, kernel, state, direction)
        report(f"one flow, {precision}", f"{1e3 * seconds:.3g} ms")
        matrix, vector = loop_kernels.matrix_of(system, state, direction)
        arrays = jax.device_put((matrix.data, matrix.indices, matrix.indptr))
        # On a GPU, JAX hands this product to cuSPARSE.
        product = jax.jit(partial(_csr_product, matrix.shape))
        seconds = _device_seconds(product, arrays, jnp.asarray(vector))
        report(f"the same matrix in CSR form, {precision}", f"{1e3 * seconds:.3g} ms")
        expected = np.asarray(product(arrays, vector))
        miss = np.linalg.norm(evaluate(kernel, state, direction) - expected)
        report("their relative difference", f"{miss / np.linalg.norm(expected):.1e}")


def _csr_product(shape: tuple[int, int], arrays: Any, vector: jax.Array) -> jax.Array:
    return sparse.csr_matvec(sparse.CSR(arrays, shape=shape), vector)


def _flops(jaxpr: Any) -> float:
    """The operations in a program's matrix products, or NaN if a loop's length is unknown."""
    total = 0.0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            left, product = equation.invars[0].aval, equation.outvars[0].aval
            terms = product.size * math.prod(left.shape[axis] for axis in summed)
            total += terms * (8 if product.dtype.kind == "c" else 2)
        turns = math.nan if equation.primitive.name == "while" else equation.params.get("length", 1)
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            total += turns * _flops(inner)
    return total


def _flops_of(work: Callable[[], Any]) -> float:
    with mock.patch.object(launches, "compiled", wraps=launches.compiled) as spy:
        work()
    return sum(
        count * _flops(jax.make_jaxpr(program.of_leaves)(*program.shapes()).jaxpr)
        for program, count in Counter(call.args[0] for call in spy.call_args_list).items()
    )


def kernels(sizes: Sizes) -> None:
    for size, (count, names) in sizes.batches.items():
        ceiling = product_rate(size, sizes.entries, np.complex64)
        report(f"complex products, K = {size}", f"{ceiling / 1e12:.3g} TFlop/s")
        replicas, calls = Replicas(1, 1, "direct"), workload.calls(size, count, np.float32)
        for name in names or calls:
            call, before = calls[name], launches.compiling_seconds()
            work = partial(replicas.apply, call.of_one_replica, *replicas.upload(call.per_replica))
            seconds = _device_seconds(work)
            compiling = launches.compiling_seconds() - before
            flops = _flops_of(work)
            share = "" if math.isnan(flops) else f", {flops / seconds / ceiling:.0%} of that rate"
            figure = f"{1e3 * seconds:.3g} ms{share}; compiled in {compiling:.1f} s"
            report(f"{name}, {count} replicas", figure)


def command(sizes: Sizes) -> None:
    generators, observables = sizes.orders
    line = f"YM2h --generators {generators} --observables {observables} --lambda {COUPLINGS}"
    report("the warm command", f"{min(speed.timed(line).seconds for _ in range(2)):.3g} s")


def mass(sizes: Sizes) -> None:
    with tempfile.TemporaryDirectory() as empty:
        for seed, (caches, goal) in enumerate({"empty": 0.01, "warm": 0.003}.items()):
            line = f"{sizes.mass} --budget {sizes.budgets[seed]} --seed {seed}"
            run = speed.timed(line, JAX_COMPILATION_CACHE_DIR=empty)
            error, seconds = run.relative_error, run.seconds
            needed = seconds * (error / goal) ** 2
            figure = f"{error:.2%} in {seconds:.0f} s, so {goal:.1%} in {needed:.0f} s"
            report(f"the scalar's statistical error, {caches} caches", figure)


LIMITS = {ceilings: 25, flow: 90, command: 25, mass: 150, kernels: 180}
"""Seconds."""
PARTS = {part.__name__: part for part in LIMITS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="only this one, with no time limit")
    parser.add_argument("--tiny", action="store_true")
    flags = parser.parse_args()
    if flags.part:
        with jax.enable_x64(True):
            PARTS[flags.part](TINY if flags.tiny else FULL)
        return
    print("| what | measured |", "|---|---|", sep="\n", flush=True)
    for part, limit in LIMITS.items():
        line = [sys.executable, __file__, part.__name__, *sys.argv[1:]]
        if status := subprocess.call(["timeout", str(limit), *line]):
            report(part.__name__, f"ended early, with the status {status}")


if __name__ == "__main__":
    main()
