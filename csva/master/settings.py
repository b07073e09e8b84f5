"""How a master-field scan is run."""

import time
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from csva.errors import InputError
from csva.master import effort
from csva.numbers import budget_from, whole_number
from csva.scan.settings import Settings, common_settings, one_of

_MOST_REPLICAS = 10_000
EXECUTORS = ("auto", "serial", "levelled")


@dataclass(frozen=True)
class MasterSettings(Settings):
    names_mesons: ClassVar[bool] = True

    seed: int
    budget: float | None
    """Seconds for the whole scan."""
    potential: bool
    project: bool = False
    samples: tuple[effort.Effort, ...] = ()
    """In place of a budget: one for all the couplings, or one for each."""
    given_replicas: int | None = None
    sampled_in: str | None = None
    """The chains' precision, if it is not that of the measurements."""
    executor: str = "auto"
    began: float = field(default=0, compare=False)
    """When the budget began to run."""

    @property
    def replicas(self) -> int:
        return self.given_replicas or -(-effort.REPLICAS // self.devices) * self.devices

    @property
    def chain_precision(self) -> str:
        return "float64" if (self.sampled_in or self.precision) == "float64" else "float32"

    @property
    def chain_dtype(self) -> type[np.floating]:
        return np.float64 if self.chain_precision == "float64" else np.float32

    @property
    def free_on_resume(self) -> tuple[str, ...]:
        return ("budget", "samples") + ("replicas",) * (self.given_replicas is None)

    def effort_at(self, index: int) -> effort.Effort | None:
        """None if the clock decides."""
        if self.samples:
            return self.samples[min(index, len(self.samples) - 1)]
        return effort.Effort.usual(self.project) if self.budget is None else None

    def to_json(self) -> dict[str, Any]:
        own = {"seed": self.seed, "budget": self.budget, "potential": self.potential}
        samples = effort.spelled(self.samples) if self.samples else None
        more = {"replicas": self.replicas, "samples": samples}
        return super().to_json() | own | more | ({"project": True} if self.project else {})


def master_settings(
    precision: str = "float32",
    devices: int = 1,
    seed: int = 0,
    budget: float | None = None,
    potential: bool = False,
    project: bool = False,
    samples: effort.Samples | None = None,
    replicas: int | None = None,
    fewest_replicas: int = 2,
    executor: str = "auto",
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
    return MasterSettings(
        common.precision,
        common.devices,
        seed,
        None if budget is None else budget_from(budget),
        bool(potential),
        bool(project),
        () if samples is None else effort.efforts_from(samples),
        count,
        executor=one_of(executor, "executor", EXECUTORS),
        began=time.monotonic(),
    )
