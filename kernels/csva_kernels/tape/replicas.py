"""Running one replica's function for many, over cores, devices and processes.

Replicas never talk to each other. With the serial executor each core takes one at a time, since
XLA gains little from splitting products this small. With the direct one their arrays stay on the
devices, sharded by replica, and each device takes its share in chunks that fit its memory.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import PartitionSpec
from numpy.typing import NDArray

from csva_kernels.devices import transfers
from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.placement import chosen_devices
from csva_kernels.devices.settings import kernel_settings, thread_pool
from csva_kernels.tape import machine
from csva_kernels.tape.launches import (
    BY_REPLICA,
    Chunk,
    Crowded,
    Devices,
    mesh_of,
    working_on,
)


class ReplicaArray(Module):
    """An array with a leading axis of replicas, which stays where they are worked on."""

    padded: Any
    """Rows beyond the count fill the last chunk, and repeat the first ones."""
    count: int = static()

    def __len__(self) -> int:
        return self.count


def _is_resident(leaf: Any) -> bool:
    return isinstance(leaf, ReplicaArray)


def download(tree: Any) -> Any:
    """The same tree, with a NumPy array [replica, ...] for each `ReplicaArray`."""
    return jax.tree.map(
        lambda leaf: leaf.padded[: leaf.count] if _is_resident(leaf) else leaf,
        transfers.download(tree),
        is_leaf=_is_resident,
    )


@cache
def _slicing(devices: Devices, size: int) -> Callable[[Array, int], Array]:
    """A function that takes so many rows from each device's share."""
    rows, specs = partial(lax.dynamic_slice_in_dim, slice_size=size), (BY_REPLICA, PartitionSpec())
    return jax.jit(jax.shard_map(rows, mesh=mesh_of(devices), in_specs=specs, out_specs=BY_REPLICA))


@cache
def _joining(devices: Devices) -> Callable[[Sequence[Array]], Array]:
    mesh = mesh_of(devices)
    return jax.jit(
        jax.shard_map(jnp.concatenate, mesh=mesh, in_specs=(BY_REPLICA,), out_specs=BY_REPLICA)
    )


def usual_executor() -> str:
    return "serial" if chosen_devices(1)[0].platform == "cpu" else "direct"


class Replicas:
    def __init__(
        self,
        devices: int,
        cores: int,
        executor: str = "auto",
        batch: int | None = None,
        memory: float = math.inf,
    ) -> None:
        """A device takes `batch` replicas at once, or by default its whole share.

        Fewer replicas are padded to that number, so that they need no program of their own.
        `memory` is the bytes that the programs may take on each device.
        """
        self._every = tuple(chosen_devices(devices))
        self._processes = sorted({device.process_index for device in self._every})
        self.devices = [d for d in self._every if d.process_index == jax.process_index()]
        self.processes = len(self._processes)
        self.executor = usual_executor() if executor == "auto" else executor
        self.in_batches = self.executor != "serial"
        self._threads, self._batch, self._memory = max(cores, len(self.devices)), batch, memory
        self._fitting: dict[Hashable, int] = {}
        """By function, how many replicas the memory has let it take at once, if fewer."""

    def at_once(self, count: int) -> int:
        """How many of so many replicas are worked on at the same time."""
        if self.in_batches:
            return min(self._batch_for(count) * len(self._every), count)
        return min(self._threads * self.processes, count)

    def _batch_for(self, count: int) -> int:
        return self._batch or -(-count // len(self._every))

    def _rows(self, count: int) -> NDArray[np.int64]:
        """[device, row]: which replica each row of a padded array holds."""
        devices, batch = len(self._every), self._batch_for(count)
        share = batch * -(-count // (batch * devices))
        return np.arange(devices * share).reshape(devices, share) % count

    def upload(self, tree: Any) -> Any:
        """The same tree, with each array [replica, ...] as a `ReplicaArray`."""

        def resident(leaf: Any) -> ReplicaArray:
            if _is_resident(leaf):
                return leaf
            array = np.asarray(leaf)
            if not self.in_batches:
                return ReplicaArray(array, len(array))
            rows = self._rows(len(array)).ravel()
            whole = Chunk(rows, self.executor, self._every, self._memory)
            return ReplicaArray(whole.upload(array[rows]), len(array))

        with kernel_settings(x64=True):
            return jax.tree.map(resident, tree, is_leaf=_is_resident)

    def chosen(self, tree: Any, rows: NDArray[np.int64]) -> Any:
        """These rows of each `ReplicaArray`. A true subset goes through the host."""
        if all(np.array_equal(rows, range(len(x))) for x in jax.tree.leaves(tree, _is_resident)):
            return tree
        return self.upload(jax.tree.map(lambda array: array[rows], download(tree)))

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A tree of `ReplicaArray` with function(*arguments) of each replica.

        Each array in the arguments has a row for each replica. The function is a kernel, or does
        nothing with them but call kernels.
        """
        residents, tree = jax.tree.flatten(self.upload(arguments), _is_resident)
        count, arrays = residents[0].count, [resident.padded for resident in residents]
        name = getattr(function, "func", function).__qualname__

        def work(chunk: Chunk, rows: Sequence[Any]) -> Any:
            with working_on(chunk), machine.executing(self.executor):
                return function(*jax.tree.unflatten(tree, rows))

        run = self._by_batches if self.in_batches else self._by_cores
        most = self._batch_for(count) if self.in_batches else self._threads
        with kernel_settings(x64=True):  # Sums are in float64, whatever the matrices.
            while True:
                width = self._fitting.get(name, most)
                try:
                    results = run(work, arrays, count, width)
                    return jax.tree.map(lambda array: ReplicaArray(array, count), results)
                except Crowded as crowded:
                    if width == 1:
                        raise
                    fitting = range(1, max(int(width / crowded.excess), 1) + 1)
                    self._fitting[name] = max(n for n in fitting if most % n == 0)

    def map(
        self,
        function: Callable[..., Any],
        fixed: tuple[Hashable, ...],
        per_replica: Sequence[Any],
        shared: Sequence[Any] = (),
    ) -> Any:
        """function(*fixed, *per_replica[replica], *shared), on the host of every process."""

        def of_one_replica(*rows: Any) -> Any:
            return function(*fixed, *rows, *shared)

        of_one_replica.__qualname__ = function.__qualname__
        arrays = (x if _is_resident(x) else np.asarray(x) for x in per_replica)
        return download(self.apply(of_one_replica, *arrays))

    def _by_batches(
        self, work: Callable[..., Any], arrays: Sequence[Array], count: int, batch: int
    ) -> Any:
        rows, devices = self._rows(count), self._every
        whole = Chunk(rows.ravel(), self.executor, devices, self._memory)
        if batch >= rows.shape[1]:
            return work(whole, arrays)
        results = [
            work(
                replace(whole, rows=rows[:, first : first + batch].ravel()),
                [_slicing(devices, batch)(array, first) for array in arrays],
            )
            for first in range(0, rows.shape[1], batch)
        ]
        return jax.tree.map(lambda *parts: _joining(devices)(parts), *results)

    def _by_cores(
        self, work: Callable[..., Any], arrays: Sequence[NDArray[Any]], count: int, threads: int
    ) -> Any:
        share = -(-count // self.processes)
        first = share * self._processes.index(jax.process_index()) if self.processes > 1 else 0
        room, abandoned = self._memory / min(threads, share), threading.Event()

        def one(row: int) -> Any:
            chunk = Chunk(np.array([row]), self.executor, (self.devices[0],), room, abandoned)
            return jax.tree.map(np.asarray, work(chunk, [array[row] for array in arrays]))

        pool, stacked = thread_pool(threads), None
        try:
            # Each result is let go once it is stacked, so that none is held twice.
            for k, result in enumerate(pool.map(one, np.arange(first, first + share) % count)):
                if not k:
                    stacked = jax.tree.map(lambda x: np.empty((share, *x.shape), x.dtype), result)
                for stack, row in zip(*map(jax.tree.leaves, (stacked, result)), strict=True):
                    stack[k] = row
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
        if self.processes > 1:
            stacked = multihost_utils.process_allgather(stacked, tiled=True)
        return jax.tree.map(lambda array: array[:count], stacked)

    def agreed(self, number: float) -> float:
        """The first process's number, so that all take the same decisions."""
        if self.processes == 1:
            return number
        with kernel_settings(x64=True):
            return float(multihost_utils.broadcast_one_to_all(np.float64(number)))
