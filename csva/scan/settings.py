"""How any scan is run. A representation's settings extend these."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csva.options.declaring import recorded
from csva.options.scans import HardwareOptions


@dataclass(frozen=True, kw_only=True)
class Settings(HardwareOptions):
    is_stored: bool = field(default=False, compare=False)
    """Whether a file takes the checkpoints, so that those within a coupling are worth making."""

    @property
    def state_dtype(self) -> type[np.floating]:
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def matrix_dtype(self) -> type[np.floating]:
        """The type of gradients, curvatures and their linear algebra."""
        return np.float32 if self.precision == "float32" else np.float64

    def free_on_resume(self, stored: dict[str, Any]) -> tuple[str, ...]:
        """The keys of `to_json` in which a resumed scan may differ from the stored request."""
        return ()

    def to_json(self) -> dict[str, Any]:
        """The settings that decide the numbers."""
        return recorded(self)
