"""Kernels, and the loops that launch them for one chunk of replicas.

A `kernel` is a function of one replica's arrays that is compiled as one program. Between kernels,
code only passes their results on, so it reads the same for one replica on a core as for a batch
on a GPU. In a batch, a JAX array has a row for each replica, and NumPy's values are shared by all.

A `routine` calls kernels, and repeats them a number of times that is one of its arguments. A core
compiles it whole. On a GPU a loop of unknown length would wait for the host at every turn, so
there the routine stays Python, and queues its kernels. Neither compiles again for another number.
"""

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache, partial, update_wrapper
from typing import Any, Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec, SingleDeviceSharding
from numpy.typing import NDArray

from csva_kernels.devices import programs
from csva_kernels.devices.jitting import known_options, name_of
from csva_kernels.tape import machine
from csva_kernels.tape.machine import Registers

Out = TypeVar("Out")
Devices = tuple[Any, ...]
BY_REPLICA, _SHARED = PartitionSpec("replicas"), PartitionSpec()
_ON_A_CORE = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
}
"""The last four take a quarter off a tape's time, and a third off its compilation."""
_SMALL_ON_A_CORE = _ON_A_CORE | {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""These take another quarter off the compilation, which is most of a run with small matrices."""
_LARGEST_SMALL_SIZE = 21
_BATCH_ON_A_CPU = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
"""There the direct executor only checks what a GPU would run, so it should compile quickly."""
ON_A_GPU: dict[str, Any] = {"xla_gpu_dot_merger_threshold_mb": 0}
"""Joining the products that share a factor would copy their operands, by a kernel for each."""


class Crowded(MemoryError):
    """A program needs more memory than its chunk may take."""

    def __init__(self, needed: float, room: float) -> None:
        super().__init__(f"a kernel needs {needed / 1e9:.3g} GB, and has {room / 1e9:.3g} GB")
        self.excess = needed / room


def mesh_of(devices: Devices) -> Mesh:
    return Mesh(np.array(devices), ("replicas",))


def sharding_of(devices: Devices, split: bool = True) -> Any:
    if len(devices) == 1:
        return SingleDeviceSharding(devices[0])
    return NamedSharding(mesh_of(devices), BY_REPLICA if split else _SHARED)


def _unnamed(tree: Any) -> Any:
    """The same tree made of plain tuples, which a stored program can describe."""
    return tuple(map(_unnamed, tree)) if isinstance(tree, tuple | list) else tree


class Program(NamedTuple):
    """All that tells one compiled program from another."""

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...]
    """Its first arguments, which shape it. Each is a function, or is told apart by its `repr`."""
    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype, bool], ...]
    """Of the other arguments: each shape and type, and whether it has a row for each replica."""
    output: int | None
    """Which of the function's results is wanted, if not all are."""
    executor: str
    devices: Devices

    def of_leaves(self, *leaves: Any) -> Any:
        def of_one_replica(*leaves: Any) -> Any:
            with working_on(None), machine.executing(self.executor):
                results = self.function(*self.fixed, *self.tree.unflatten(leaves))
            return _unnamed(results if self.output is None else results[self.output])

        if self.executor == "serial":
            return of_one_replica(*leaves)
        split = [has_rows for *_, has_rows in self.leaves]
        batch = jax.vmap(of_one_replica, [0 if has_rows else None for has_rows in split])
        if len(self.devices) == 1:
            return batch(*leaves)
        specs = tuple(BY_REPLICA if has_rows else _SHARED for has_rows in split)
        return jax.shard_map(
            batch, mesh=mesh_of(self.devices), in_specs=specs, out_specs=BY_REPLICA, check_vma=False
        )(*leaves)

    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [
            jax.ShapeDtypeStruct(shape, dtype, sharding=sharding_of(self.devices, has_rows))
            for shape, dtype, has_rows in self.leaves
        ]

    def options(self) -> dict[str, Any]:
        if self.devices[0].platform != "cpu":
            return known_options(ON_A_GPU)
        if self.executor != "serial":
            return known_options(_BATCH_ON_A_CPU)
        entries = [shape[-1] for shape, *_ in self.leaves if shape[-2:-1] == (2,)]
        is_small = max(entries, default=0) <= _LARGEST_SMALL_SIZE**2
        return known_options(_SMALL_ON_A_CORE if is_small else _ON_A_CORE)


class Compiled(NamedTuple):
    run: Callable[..., Any]
    memory: int


def memory_of(executable: Any) -> int:
    """The bytes that a program takes on each device, as the compiler has planned them."""
    plan = executable.memory_analysis()
    return int(plan.argument_size_in_bytes + plan.output_size_in_bytes + plan.temp_size_in_bytes)


_compiling = threading.Lock()
_compiling_seconds = 0.0


def compiling_seconds() -> float:
    """The time that this process has spent on compiling kernels, or on loading them."""
    return _compiling_seconds


@lru_cache(maxsize=256)
def compiled(program: Program) -> Compiled:
    global _compiling_seconds
    began, (first, *others) = time.perf_counter(), program.devices
    function = update_wrapper(partial(program.of_leaves), program.function, ("__name__",), ())
    names = [name_of(x) if callable(x) else repr(x) for x in (program.function, *program.fixed)]
    if None in names:
        executable = jax.jit(function).lower(*program.shapes()).compile(program.options())
    else:
        identity = repr((names, program.tree, program.leaves, program.output, program.executor))
        executable = programs.stored(
            identity, function, program.shapes(), first, program.options, others
        )
    _compiling_seconds += time.perf_counter() - began
    return Compiled(executable, memory_of(executable))


@dataclass(frozen=True)
class Chunk:
    """The replicas that are worked on together: one on a core, or a batch on some devices."""

    rows: NDArray[np.int64]
    executor: str
    devices: Devices
    room: float
    """Bytes that a program may take on each device."""
    abandoned: threading.Event = field(default_factory=threading.Event)
    """Set once nobody waits for the work, so that Ctrl-C need not wait for all its kernels."""

    @property
    def is_batch(self) -> bool:
        return self.executor != "serial"

    def upload(self, rows: NDArray[Any]) -> Any:
        if not self.is_batch:
            return rows[0]
        return jax.make_array_from_callback(rows.shape, sharding_of(self.devices), rows.__getitem__)

    def program(
        self, kernel: "Kernel[Any]", arguments: tuple, output: int | None
    ) -> tuple[Program, list[Any]]:
        """The program for this call, and the arrays that it takes."""
        leaves, tree = jax.tree.flatten(arguments[kernel.fixed :])
        leaves = [x if hasattr(x, "sharding") else np.asarray(x) for x in leaves]
        kinds = tuple((x.shape, x.dtype, self.is_batch and hasattr(x, "sharding")) for x in leaves)
        fixed, executor = arguments[: kernel.fixed], self.executor
        return Program(kernel.function, fixed, tree, kinds, output, executor, self.devices), leaves

    def launch(self, kernel: "Kernel[Any]", arguments: tuple, output: int | None) -> Any:
        if self.abandoned.is_set():
            raise CancelledError
        program, leaves = self.program(kernel, arguments, output)
        with _compiling:
            run, memory = compiled(program)
        if memory > self.room:
            raise Crowded(memory, self.room)
        # A core that ran ahead would begin its next replica beside this one.
        return run(*leaves) if self.is_batch else jax.block_until_ready(run(*leaves))


_at_work: ContextVar[Chunk | None] = ContextVar("chunk", default=None)


@contextmanager
def working_on(chunk: Chunk | None) -> Iterator[None]:
    token = _at_work.set(chunk)
    try:
        yield
    finally:
        _at_work.reset(token)


def per_replica(rows_of: Callable[[NDArray[np.int64]], Any]) -> Any:
    """Arguments for a kernel, from a function that gives a row for each replica's number."""
    chunk = _at_work.get()
    assert chunk
    return jax.tree.map(chunk.upload, rows_of(chunk.rows))


class Kernel(Generic[Out]):
    """A function of one replica that is compiled. When launched, it returns plain tuples."""

    def __init__(self, function: Callable[..., Out], fixed: int, has_loops: bool) -> None:
        self.function, self.fixed, self.has_loops = function, fixed, has_loops
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Out:
        return cast("Out", self.result(None, arguments))

    def result(self, output: int | None, arguments: tuple) -> Any:
        """One of the function's results, or all of them."""
        chunk = _at_work.get()
        if chunk and not (self.has_loops and chunk.is_batch):
            return chunk.launch(self, arguments, output)
        results: Any = self.function(*arguments)
        return results if output is None else results[output]


def kernel(fixed: int) -> Callable[[Callable[..., Out]], Kernel[Out]]:
    """A decorator for a kernel, whose first `fixed` arguments are no arrays and shape it."""
    return partial(Kernel, fixed=fixed, has_loops=False)


def routine(fixed: int) -> Callable[[Callable[..., Out]], Kernel[Out]]:
    """A decorator for a function that touches arrays only through kernels, `fold` and `each`."""
    return partial(Kernel, fixed=fixed, has_loops=True)


def fold(
    step: Kernel[tuple[Registers, Out]],
    arguments: tuple,
    registers: Registers,
    carry: Out,
    count: Any,
) -> tuple[Registers, Out]:
    """`machine.fold` in a routine, of step(*arguments, registers, carry, number)."""
    if not _at_work.get():
        return machine.fold(partial(step, *arguments), registers, carry, count)
    for number in range(count):
        carry = step.result(1, (*arguments, registers, carry, number))
    return registers, carry


def each(
    work: Kernel[tuple[Registers, Array]],
    arguments: tuple,
    registers: Registers,
    items: Any,
    count: Any = None,
) -> tuple[Registers, Array]:
    """`machine.each` in a routine, of work(*arguments, registers, item).

    The items are shared by the replicas.
    """
    if not _at_work.get():
        return machine.each(partial(work, *arguments), registers, items, count)
    size = len(jax.tree.leaves(items)[0])
    results = [
        work.result(1, (*arguments, registers, jax.tree.map(lambda stack, k=k: stack[k], items)))
        for k in range(size if count is None else count)
    ]
    return registers, _stacked(results + results[:1] * (size - len(results)), len(results))


@kernel(fixed=0)
def _stacked(results: list[Array], count: Array | int) -> Array:
    return jnp.stack([jnp.where(k < count, result, 0) for k, result in enumerate(results)])
