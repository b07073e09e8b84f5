"""How any scan is run. A representation's settings extend these."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csva.errors import InputError
from csva.numbers import whole_number

PRECISIONS = ("float64", "float32", "mixed")


@dataclass(frozen=True)
class Settings:
    precision: str
    devices: int
    is_stored: bool = field(default=False, compare=False, kw_only=True)
    """Whether a file takes the checkpoints, so that those within a coupling are worth making."""

    @property
    def state_dtype(self) -> type[np.floating]:
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def matrix_dtype(self) -> type[np.floating]:
        """For gradients, curvatures and their linear algebra."""
        return np.float32 if self.precision == "float32" else np.float64

    def free_on_resume(self, stored: dict[str, Any]) -> tuple[str, ...]:
        """The keys of `to_json` in which a resumed scan may differ from the stored request."""
        return ()

    def to_json(self) -> dict[str, Any]:
        """Those that decide the numbers."""
        return {"precision": self.precision}


def one_of(given: object, what: str, choices: tuple[str, ...]) -> str:
    name = str(getattr(given, "__name__", given)).strip().lower()
    if name not in choices:
        raise InputError(f"unknown {what} {given!r}: choose {', '.join(choices)}")
    return name


def common_settings(precision: str = "float64", devices: int = 1) -> Settings:
    precision = one_of(precision, "precision", PRECISIONS)
    count = whole_number(devices, "the number of devices")
    if count < 1:
        raise InputError(f"the number of devices must be at least 1, not {count}")
    return Settings(precision, count)
