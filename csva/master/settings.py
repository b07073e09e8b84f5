"""How a master-field scan is run."""

from dataclasses import dataclass
from typing import Any

from csva.errors import InputError
from csva.numbers import positive_number, whole_number
from csva.scan.settings import Settings, common_settings


@dataclass(frozen=True)
class MasterSettings(Settings):
    seed: int
    budget: float | None
    """Seconds for the whole scan. Without it each coupling gets a fixed number of samples."""
    potential: bool
    project: bool = False

    def to_json(self) -> dict[str, Any]:
        own = {"seed": self.seed, "budget": self.budget, "potential": self.potential}
        return super().to_json() | own | ({"project": True} if self.project else {})


def master_settings(
    precision: str = "float32",
    devices: int = 1,
    seed: int = 0,
    budget: float | None = None,
    potential: bool = False,
    project: bool = False,
) -> MasterSettings:
    """Sums are always in float64, and sampling noise far exceeds float32's rounding."""
    common, seed = common_settings(precision, devices), whole_number(seed, "the seed")
    if seed < 0:
        raise InputError(f"the seed must not be negative: {seed}")
    seconds = None if budget is None else positive_number(budget, "the budget in seconds")
    return MasterSettings(
        common.precision, common.devices, seed, seconds, bool(potential), bool(project)
    )
