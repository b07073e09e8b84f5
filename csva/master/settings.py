"""How a master-field scan is run."""

import time
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from csva.errors import InputError
from csva.master.run import length
from csva.numbers import budget_from, whole_number
from csva.scan.settings import Settings, common_settings, one_of

_MOST_REPLICAS = 10_000
LEVELS = 3
"""Of each channel."""
_MOST_INTERVALS = 4
"""After so many, a light glueball's tangent is nearly all noise."""
EXECUTORS = ("auto", "serial", "direct")


@dataclass(frozen=True)
class MasterSettings(Settings):
    names_mesons: ClassVar[bool] = True

    seed: int
    budget: float | None
    """Seconds for the whole scan."""
    potential: bool
    project: bool | None = None
    """None to project where the coupling needs it."""
    samples: tuple[length.RunLength, ...] = ()
    """In place of a budget: one for all the couplings, or one for each."""
    replicas: int | None = None
    """None until the device or a stored scan has settled their number."""
    sampled_in: str | None = None
    """The chains' precision, if it is not that of the measurements."""
    executor: str = "auto"
    project_levels: int = 1
    project_intervals: int = 1
    speed_of_light: bool = False
    began: float = field(default=0, compare=False)
    """When the budget began to run."""

    @property
    def chain_precision(self) -> str:
        return "float64" if (self.sampled_in or self.precision) == "float64" else "float32"

    @property
    def chain_dtype(self) -> type[np.floating]:
        return np.float64 if self.chain_precision == "float64" else np.float32

    def free_on_resume(self, stored: dict[str, Any]) -> tuple[str, ...]:
        free = ("budget", "samples") + ("replicas",) * (self.replicas is None)
        # Format 2 stored no replicas, and nothing for `project=False`.
        declined = self.project is False and not stored.keys() & {"replicas", "project"}
        return free + ("project",) * declined

    def run_length_at(self, index: int, projected: bool = False) -> length.RunLength | None:
        """None if the clock decides."""
        if self.samples:
            return self.samples[min(index, len(self.samples) - 1)]
        return length.RunLength.usual(projected) if self.budget is None else None

    def to_json(self) -> dict[str, Any]:
        own = {"seed": self.seed, "budget": self.budget, "potential": self.potential}
        samples = length.spelled(self.samples) if self.samples else None
        more = {"replicas": self.replicas, "samples": samples}
        more |= {} if self.project is None else {"project": self.project}
        more |= {"speed_of_light": True} if self.speed_of_light else {}
        counts = {name: getattr(self, name) for name in ("project_levels", "project_intervals")}
        return super().to_json() | own | more | {name: n for name, n in counts.items() if n > 1}


def _projected_count(given: int | None, flag: str, most: int, project: bool | None) -> int:
    if given is not None and project is not None and not project:
        raise InputError(f"{flag} asks for the projection that --no-project declines")
    count = 1 if given is None else whole_number(given, flag)
    if not 1 <= count <= most:
        raise InputError(f"{flag} lies from 1 to {most}, not {count}")
    return count


def master_settings(
    precision: str = "float32",
    devices: int = 1,
    seed: int = 0,
    budget: float | None = None,
    potential: bool = False,
    project: bool | None = None,
    samples: length.Samples | None = None,
    replicas: int | None = None,
    fewest_replicas: int = 2,
    executor: str = "auto",
    project_levels: int | None = None,
    project_intervals: int | None = None,
    speed_of_light: bool = False,
) -> MasterSettings:
    """Sums are always in float64, and sampling noise far exceeds float32's rounding."""
    common, seed = common_settings(precision, devices), whole_number(seed, "the seed")
    if seed < 0:
        raise InputError(f"the seed must not be negative: {seed}")
    if budget is not None and samples is not None:
        raise InputError("--samples stands in place of --budget: give one of them")
    count = None if replicas is None else whole_number(replicas, "the number of replicas")
    if count is not None and not fewest_replicas <= count <= _MOST_REPLICAS:
        bounds = f"from {fewest_replicas} to {_MOST_REPLICAS}"
        raise InputError(f"the number of replicas lies {bounds}, not {count}")
    levels = _projected_count(project_levels, "--project-levels", LEVELS, project)
    intervals = _projected_count(project_intervals, "--project-intervals", _MOST_INTERVALS, project)
    if (project_levels, project_intervals) != (None, None):
        project = True
    return MasterSettings(
        common.precision,
        common.devices,
        seed,
        None if budget is None else budget_from(budget),
        bool(potential),
        None if project is None else bool(project),
        () if samples is None else length.run_lengths_from(samples),
        count,
        executor=one_of(executor, "executor", EXECUTORS),
        project_levels=levels,
        project_intervals=intervals,
        speed_of_light=bool(speed_of_light),
        began=time.monotonic(),
    )
