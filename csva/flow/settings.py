"""How a scan is run: its method, its precision and the tolerances that follow from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csva.errors import InputError
from csva.numbers import positive_number, whole_number

METHODS = ("continuation", "newton", "optax")
PRECISIONS = ("float64", "float32", "mixed")


@dataclass(frozen=True)
class Settings:
    method: str
    precision: str
    tolerance: float
    """Of each ODE step, and of the last Newton step or the last gradient."""
    svd_cutoff: float
    devices: int
    stream: bool | None
    """Whether the terms stay on disk. None decides by their size."""
    optimizer: Any

    @property
    def state_dtype(self) -> type[np.floating]:
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def matrix_dtype(self) -> type[np.floating]:
        """For gradients, curvatures and their linear algebra."""
        return np.float32 if self.precision == "float32" else np.float64


def _choice(given: Any, what: str, choices: tuple[str, ...]) -> str:
    name = str(getattr(given, "__name__", given)).strip().lower()
    if name not in choices:
        raise InputError(f"unknown {what} {given!r}: choose {', '.join(choices)}")
    return name


def settings_for(
    method: str = "continuation",
    precision: str = "float64",
    tolerance: float | None = None,
    svd_cutoff: float | None = None,
    devices: int = 1,
    stream: bool | None = None,
    optimizer: Any = None,
) -> Settings:
    method, precision = (
        _choice(method, "method", METHODS),
        _choice(precision, "precision", PRECISIONS),
    )
    if tolerance is None:
        double = {"continuation": 1e-8, "newton": 1e-10, "optax": 1e-9}[method]
        tolerance = double if precision == "float64" else 2e-6
    tolerance = positive_number(tolerance, "the tolerance")
    finest = 1e-14 if precision == "float64" else 2e-7
    if not finest <= tolerance <= 1e-2:
        raise InputError(
            f"in {precision} the tolerance lies between {finest:g} and 0.01, not {tolerance:g}"
        )
    if svd_cutoff is not None and method != "newton":
        raise InputError("the SVD cut-off belongs to Newton's method: add --method newton")
    cutoff = 0.0 if svd_cutoff in (None, 0) else positive_number(svd_cutoff, "the SVD cut-off")
    count = whole_number(devices, "the number of devices")
    if count < 1:
        raise InputError(f"the number of devices must be at least 1, not {count}")
    if stream and count > 1:
        raise InputError("streaming feeds one device: the terms must fit on many devices together")
    if optimizer is not None and method != "optax":
        raise InputError("an optimiser needs the method optax")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"an optimiser is one of optax's, like optax.adam(0.01), not {optimizer!r}"
        )
    return Settings(method, precision, tolerance, cutoff, count, stream, optimizer)
