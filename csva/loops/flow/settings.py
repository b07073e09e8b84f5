"""How the loop list is minimised: the method, and the tolerances that follow the precision."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from csva.errors import InputError
from csva.numbers import positive_number
from csva.scan.settings import Settings, common_settings, one_of

if TYPE_CHECKING:
    from optax import GradientTransformation

METHODS = ("continuation", "newton", "optax")


@dataclass(frozen=True)
class LoopSettings(Settings):
    gives_modes: ClassVar[bool] = True

    method: str
    tolerance: float
    """Of each ODE step, and of the last Newton step or the last gradient."""
    svd_cutoff: float
    stream: bool | None
    """Whether the terms stay on disk. None decides by their size."""
    optimizer: "GradientTransformation | None"

    def to_json(self) -> dict[str, Any]:
        accuracy = {"tolerance": self.tolerance, "svd_cutoff": self.svd_cutoff}
        return {"method": self.method} | super().to_json() | accuracy


def loop_settings(
    method: str = "continuation",
    precision: str = "float64",
    tolerance: float | None = None,
    svd_cutoff: float | None = None,
    devices: int = 1,
    stream: bool | None = None,
    optimizer: "GradientTransformation | None" = None,
) -> LoopSettings:
    method, common = one_of(method, "method", METHODS), common_settings(precision, devices)
    precision = common.precision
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
    if stream and common.devices > 1:
        raise InputError("streaming feeds one device: the terms must fit on many devices together")
    if optimizer is not None and method != "optax":
        raise InputError("an optimiser needs the method optax")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"an optimiser is one of optax's, like optax.adam(0.01), not {optimizer!r}"
        )
    return LoopSettings(precision, common.devices, method, tolerance, cutoff, stream, optimizer)
