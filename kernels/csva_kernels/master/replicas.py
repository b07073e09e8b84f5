"""Running one replica's function for many, over cores, devices and processes.

Replicas never talk to each other, so each worker simply takes some. A GPU runs its share as one
batch. A CPU core runs one replica at a time: XLA gains little from splitting products this small.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from csva_kernels import programs
from csva_kernels.jitting import known_options, name_of
from csva_kernels.master import machine
from csva_kernels.placement import chosen_devices
from csva_kernels.settings import own_settings, thread_pool

Counts = tuple[int | None, ...]
_ON_A_CORE = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
}
"""The last four take a quarter off a tape's time, and a third off its compilation."""


def program_for(
    function: Callable[..., Any], own: int, tree: Any, counts: Counts, executor: str, together: bool
) -> Callable[..., Any]:
    """It takes the leaves of the arguments, and maps the first `own` if replicas run together."""

    def flat(*leaves: Any) -> Any:
        known = [leaf if n is None else n for leaf, n in zip(leaves, counts, strict=True)]
        arguments = jax.tree.unflatten(tree, known)

        def work(*mine: Any) -> Any:
            return function(*mine, *arguments[own:])

        with machine.executing(executor):
            found = (jax.vmap(work) if together else work)(*arguments[:own])
        return tuple(found) if isinstance(found, tuple) else found

    return flat


def counts_among(leaves: Sequence[Any], own: int, executor: str) -> Counts:
    """The levelled executor takes shared whole numbers as constants, so that no loop is open."""
    return tuple(
        int(x)
        if executor == "levelled" and k >= own and x.dtype.kind in "biu" and not x.ndim
        else None
        for k, x in enumerate(leaves)
    )


@lru_cache(maxsize=64)
def _compiled(
    function: Callable[..., Any],
    fixed: tuple[Hashable, ...],
    how: tuple[int, Any, Counts, str, bool],
    shapes: tuple[jax.ShapeDtypeStruct, ...],
) -> Callable[..., Any]:
    """`fixed` must be told apart by its `repr`."""
    flat = wraps(function)(program_for(partial(function, *fixed), *how))
    (device,) = shapes[0].sharding.device_set
    options = partial(known_options, _ON_A_CORE if device.platform == "cpu" else {})
    if not (name := name_of(function)):
        return jax.jit(flat).lower(*shapes).compile(options())
    identity = (name, fixed, how, [(x.shape, x.dtype.name) for x in shapes])
    return programs.stored(repr(identity), flat, shapes, device, options)


class Replicas:
    def __init__(self, devices: int, cores: int, executor: str = "auto") -> None:
        chosen = chosen_devices(devices)
        self._processes = sorted({device.process_index for device in chosen})
        self.devices = [d for d in chosen if d.process_index == jax.process_index()]
        self._shardings = [jax.sharding.SingleDeviceSharding(device) for device in self.devices]
        self.processes = len(self._processes)
        self.together = chosen[0].platform != "cpu"
        usual = "levelled" if self.together else "serial"
        self.executor = usual if executor == "auto" else executor
        self.workers = len(self.devices) if self.together else max(cores, len(self.devices))

    def map(
        self,
        function: Callable[..., Any],
        fixed: tuple[Hashable, ...],
        own: Sequence[Any],
        shared: Sequence[Any] = (),
    ) -> Any:
        """function(*fixed, *own[replica], *shared), stacked on the host of every process.

        It returns an array or a tuple of them, which loses its names.
        """
        count, processes = len(own[0]), self.processes
        share = -(-count // processes)
        first = share * self._processes.index(jax.process_index()) if processes > 1 else 0
        mine = np.arange(first, first + share) % count
        parts: Any = np.array_split(mine, min(len(self.devices), share)) if self.together else mine
        jobs = []
        with own_settings(x64=True):  # Sums are in float64, whatever the matrices.
            for k, part in enumerate(parts):
                where = self._shardings[k % len(self.devices)]
                arguments = (*(np.asarray(x)[part] for x in own), *jax.tree.map(np.asarray, shared))
                leaves, tree = jax.tree.flatten(arguments)
                shapes = tuple(
                    jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=where) for x in leaves
                )
                counts = counts_among(leaves, len(own), self.executor)
                how = (len(own), tree, counts, self.executor, self.together)
                program = _compiled(function, fixed, how, shapes)
                jobs.append(partial(program, *leaves))
            join = np.concatenate if self.together else np.stack
            found = jax.tree.map(lambda *outs: join(outs), *self._run(jobs))
            if processes > 1:
                found = multihost_utils.process_allgather(found, tiled=True)
        return jax.tree.map(lambda x: x[:count], found)

    def agreed(self, number: float) -> float:
        """The first process's, so that all take the same decisions."""
        if self.processes == 1:
            return number
        with own_settings(x64=True):
            return float(multihost_utils.broadcast_one_to_all(np.float64(number)))

    def _run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        pool = thread_pool(self.workers)
        try:
            return list(pool.map(lambda job: jax.tree.map(np.asarray, job()), jobs))
        finally:
            pool.shutdown(cancel_futures=True)
