"""How a master-field scan is run."""

import time
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from csva.errors import InputError
from csva.master.run import length
from csva.options.declaring import parsed
from csva.options.scans import MeasuringOptions, SamplingOptions
from csva.scan.settings import Settings

_MOST_REPLICAS = 10_000


@dataclass(frozen=True, kw_only=True)
class MasterSettings(Settings, SamplingOptions, MeasuringOptions):
    """`replicas` is None until the device or a stored scan has settled their number."""

    names_mesons: ClassVar[bool] = True

    samples: tuple[length.RunLength, ...] = ()
    """In place of a budget: one for all the couplings, or one for each."""
    sampled_in: str | None = None
    """The chains' precision, if it is not that of the measurements."""
    began: float = field(default=0, compare=False)
    """When the budget began to run."""

    @property
    def chain_precision(self) -> str:
        return "float64" if (self.sampled_in or self.precision) == "float64" else "float32"

    @property
    def chain_dtype(self) -> type[np.floating]:
        return np.float64 if self.chain_precision == "float64" else np.float32

    def free_on_resume(self, stored: dict[str, Any]) -> tuple[str, ...]:
        free = ["budget", "samples"]
        if self.replicas is None:
            free.append("replicas")
        # Format 2 stored no replicas, and nothing for `project=False`.
        if self.project is False and not stored.keys() & {"replicas", "project"}:
            free.append("project")
        return tuple(free)

    def run_length_at(self, index: int, projected: bool = False) -> length.RunLength | None:
        """The run length of the coupling with this index, or None if the clock decides it."""
        if self.samples:
            return self.samples[min(index, len(self.samples) - 1)]
        return length.RunLength.usual(projected) if self.budget is None else None

    def to_json(self) -> dict[str, Any]:
        samples = length.spelled(self.samples) if self.samples else None
        return super().to_json() | {"samples": samples}


def master_settings(
    *, fewest_replicas: int = 2, fewest_samples: int = length.LEAST_SAMPLES, **options: Any
) -> MasterSettings:
    """The settings of these options, which are checked one by one and against each other."""
    given = parsed(options, MasterSettings, precision="float32")
    if given["precision"] == "mixed":
        raise InputError("the master field has no --precision mixed: its float32 sums in float64")
    if "samples" in given:
        if "budget" in given:
            raise InputError("--samples stands in place of --budget: give one of them")
        given["samples"] = length.run_lengths_from(given["samples"], fewest_samples)
    if not fewest_replicas <= (replicas := given.get("replicas", 2)) <= _MOST_REPLICAS:
        bounds = f"from {fewest_replicas} to {_MOST_REPLICAS}"
        raise InputError(f"the number of replicas lies {bounds}, not {replicas}")
    for name in ("levels", "intervals"):
        if f"project_{name}" in given and not given.setdefault("project", True):
            raise InputError(f"--project-{name} asks for the projection that --no-project declines")
    return MasterSettings(**given, began=time.monotonic())
