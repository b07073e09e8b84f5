"""Where arrays live: on one device, or split by rows over many devices and hosts."""

import logging
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
import psutil
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

ROWS = "rows"
_USUAL_MEMORY = 16e9
"""Of a device that does not tell its own: that of a workstation's smaller GPUs."""
_CPU_SHARE = 0.6
"""Of the host's memory. The rest is for the words, the results and other programs."""


def default_device() -> Any:
    """The local device that `jax.default_device` has chosen, or else the first."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def chosen_devices(count: int) -> list[Any]:
    """The default device, or the first so many of its kind, which may span the processes."""
    first = default_device()
    return [first] if count == 1 else jax.devices(first.platform)[:count]


def memory_of(device: Any) -> float:
    """The bytes of an accelerator's memory, which are assumed if its allocator keeps no count."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return float(limit)
    given = os.environ.get("CSVA_DEVICE_MEMORY_GB", "")
    with suppress(ValueError):
        if 0 < float(given) < math.inf:
            return 1e9 * float(given)
    _say_that_memory_is_unknown()
    return _USUAL_MEMORY


@cache
def _say_that_memory_is_unknown() -> None:
    logging.getLogger("csva").warning(
        "the device does not report its memory, so %g GB is assumed: set CSVA_DEVICE_MEMORY_GB",
        _USUAL_MEMORY / 1e9,
    )


@dataclass(frozen=True)
class Placement:
    mesh: Mesh | None
    """None for the default device alone."""

    @classmethod
    def on(cls, devices: int) -> "Placement":
        return cls(Mesh(np.array(chosen_devices(devices)), (ROWS,)) if devices > 1 else None)

    @property
    def devices(self) -> int:
        return self.mesh.size if self.mesh else 1

    @property
    def first_device(self) -> Any:
        """The first of these devices that belongs to this process."""
        return self.mesh.local_devices[0] if self.mesh else default_device()

    @property
    def is_cpu(self) -> bool:
        return self.first_device.platform == "cpu"

    def room(self) -> float:
        """The bytes that the first device can still take."""
        if self.is_cpu:
            return _CPU_SHARE * psutil.virtual_memory().total
        device = self.first_device
        return memory_of(device) - (device.memory_stats() or {}).get("bytes_in_use", 0)

    def replicate(self, array: NDArray[Any]) -> Array:
        narrow = jax.dtypes.canonicalize_dtype(array.dtype)
        if array.dtype.kind in "iu" and narrow != array.dtype:  # JAX would wrap it in silence.
            if array.max(initial=0) > np.iinfo(narrow).max:
                raise MemoryError("an index needs 64 bits, which --precision mixed has")
        if self.mesh is None:
            return jax.device_put(array, may_alias=True)
        sharding = NamedSharding(self.mesh, PartitionSpec())
        return jax.make_array_from_callback(array.shape, sharding, lambda _: array)

    def split(self, array: NDArray[Any], fill: int = 0) -> Array:
        """Share out the rows. Each process reads only its own, and a CPU uses them in place."""
        if self.mesh is None:
            return self.replicate(array)
        share = -(-len(array) // self.devices)

        def rows_of(index: Any) -> NDArray[Any]:
            return padded(array[index[0]], share, fill)

        sharding = NamedSharding(self.mesh, PartitionSpec(ROWS))
        return jax.make_array_from_callback(
            (share * self.devices, *array.shape[1:]), sharding, rows_of
        )


def padded(array: NDArray[Any], length: int, fill: int) -> NDArray[Any]:
    if len(array) == length:
        return array
    return np.concatenate(
        [array, np.full((length - len(array), *array.shape[1:]), fill, array.dtype)]
    )
