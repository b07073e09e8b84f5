"""How the loop list is minimised: the method, and the tolerances that follow the precision."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from csva.errors import InputError
from csva.options.declaring import parsed
from csva.options.scans import FlowOptions
from csva.scan.settings import Settings

_TOLERANCES = {"continuation": 1e-8, "newton": 1e-10, "optax": 1e-9}
"""By method, in float64."""
_SINGLE_TOLERANCE = 2e-6


@dataclass(frozen=True, kw_only=True)
class LoopSettings(Settings, FlowOptions):
    gives_modes: ClassVar[bool] = True


def loop_settings(**options: Any) -> LoopSettings:
    """The settings of these options, which are checked one by one and against each other."""
    given = parsed(options, LoopSettings, precision="float64")
    settings = LoopSettings(**given)
    is_double = settings.precision == "float64"
    tolerance = given.get(
        "tolerance", _TOLERANCES[settings.method] if is_double else _SINGLE_TOLERANCE
    )
    finest = 1e-14 if is_double else 2e-7
    if not finest <= tolerance <= 1e-2:
        raise InputError(
            f"in {settings.precision} the tolerance lies between {finest:g} and 0.01,"
            f" not {tolerance:g}"
        )
    if "svd_cutoff" in given and settings.method != "newton":
        raise InputError("the SVD cut-off belongs to Newton's method: add --method newton")
    if settings.stream and settings.devices > 1:
        raise InputError("streaming feeds one device: the terms must fit on many devices together")
    if "optimizer" in given and settings.method != "optax":
        raise InputError("an optimiser needs the method optax")
    return replace(settings, tolerance=tolerance)
