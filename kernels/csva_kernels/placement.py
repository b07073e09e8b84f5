"""Where arrays live: on one device, or split by rows over many devices and hosts."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import psutil
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

ROWS = "rows"


@dataclass(frozen=True)
class Placement:
    mesh: Mesh | None
    """None for the default device alone."""

    @classmethod
    def on(cls, devices: int) -> "Placement":
        """The first so many of `jax.devices()`, which in a distributed run spans the processes."""
        return cls(Mesh(np.array(jax.devices()[:devices]), (ROWS,)) if devices > 1 else None)

    @property
    def devices(self) -> int:
        return self.mesh.size if self.mesh else 1

    def capacity(self) -> float:
        """The bytes that these devices can hold together."""
        device = self.mesh.local_devices[0] if self.mesh else jax.local_devices()[0]
        limit = (device.memory_stats() or {}).get("bytes_limit")
        return float(
            limit * self.devices if limit else psutil.virtual_memory().total * jax.process_count()
        )

    def replicate(self, array: NDArray[Any]) -> Array:
        narrow = jax.dtypes.canonicalize_dtype(array.dtype)
        if array.dtype.kind in "iu" and narrow != array.dtype:  # JAX would wrap it in silence.
            if array.max(initial=0) > np.iinfo(narrow).max:
                raise MemoryError("an index needs 64 bits, which --precision mixed has")
        if self.mesh is None:
            return jax.device_put(array, may_alias=True)
        sharding = NamedSharding(self.mesh, PartitionSpec())
        return jax.make_array_from_callback(array.shape, sharding, lambda _: array)

    def split(self, array: NDArray[Any], fill: int) -> Array:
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
