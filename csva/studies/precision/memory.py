"""The memory that a scan takes."""

import gc

import jax

from csva.results.result import Result
from csva.scan.recorder import Recorder


class MemoryMeter(Recorder):
    """Stores nothing, but notes the most bytes that a scan adds to JAX's arrays."""

    def __init__(self) -> None:
        super().__init__()
        gc.collect()
        self.peak, self._before = 0, self._held()

    @staticmethod
    def _held() -> int:
        return sum(array.nbytes for array in jax.live_arrays())

    def record(self, result: Result) -> None:
        self.peak = max(self.peak, self._held() - self._before)
