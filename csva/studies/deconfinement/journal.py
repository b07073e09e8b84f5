"""The record of a search that has many stages, from which a killed one is replayed.

The search is a function of its seed, but for what it reads off the clock. So a resumed search runs
from its start again, and is handed the recorded readings in place of each step that was taken.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from csva.results.state import Packed, below
from csva.statistics.estimates import Reals
from csva_kernels.tape.replicas import download


@dataclass
class Journal:
    store: Callable[[Packed], None] | None = None
    """Called with the `pack` after every block."""
    readings: dict[str, list[Reals]] = field(default_factory=dict)
    """By stage, those of each step."""
    links: dict[str, Any] = field(default_factory=dict)
    """By the chains' stream, the latest."""
    numbers: dict[str, float] = field(default_factory=dict)
    """By name, what has depended on the clock."""
    began: float = field(default_factory=time.monotonic)
    """When the search would have begun, had it never been interrupted."""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def pause(self) -> None:
        if self.store:
            self.store(self.pack())

    def pack(self) -> Packed:
        arrays = {f"readings/{name}": np.array(x) for name, x in self.readings.items() if x}
        arrays |= {f"links/{stream}": x for stream, x in download(self.links).items()}
        return Packed({"numbers": dict(self.numbers), "seconds": self.seconds}, arrays)

    @classmethod
    def unpack(cls, packed: Packed, store: Callable[[Packed], None] | None) -> Self:
        header, arrays = packed
        readings = {name: list(x) for name, x in below("readings", arrays).items()}
        began = time.monotonic() - header["seconds"]
        return cls(store, readings, below("links", arrays), header["numbers"], began)
