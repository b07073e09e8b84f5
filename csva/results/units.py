"""Lattice numbers in units of the string tension, which takes the speed of light c.

A Hamiltonian lattice renormalises time and space differently. An energy is c times the inverse
length that it stands for, and the potential's slope is an energy for each site, so it holds one
factor of c. Quarks are taken to move at c too.
"""

import math
from typing import Any

from csva.errors import InputError
from csva.results.point import Point
from csva.theory import matching
from csva.theory.theories import Theory


def light_of(theory: Theory, point: Point) -> tuple[float, float]:
    """The speed of light at a point and its error, as measured or else from one loop.

    One loop's error is how far it moves when the measured plaquette sums its tadpoles.
    """
    if point.speed_of_light is not None:
        return point.speed_of_light, point.errors.get("speed_of_light", math.nan)
    if theory.improvement or theory.extra_terms:
        raise InputError(
            "units of √σ need the speed of light, which for this action must be measured: add"
            " --speed-of-light"
        )
    dimension, plaquette = theory.lattice.dimension, next(iter(point.values.values()))
    summed = matching.speed_of_light(dimension, point.coupling, plaquette)
    return summed, abs(summed - matching.speed_of_light(dimension, point.coupling))


def string_powers(name: str, dimension: int) -> tuple[float, float]:
    """The powers of a point's `string_tension` and of c that put a quantity in units of √σ.

    Any name but `f_pi` and `condensate` is that of an energy.
    """
    if name == "f_pi":  # It is the root of a susceptibility, and F² is c times that.
        return -(dimension - 1) / 4, (dimension + 1) / 4
    if name == "condensate":
        return -dimension / 2, dimension / 2
    return -0.5, -0.5


def spacing(tension: Any, light: Any) -> Any:
    """a√σ, from numbers, arrays or estimates of the potential's slope and the speed of light."""
    return (tension / light) ** 0.5


def over_root_tension(name: str, value: Any, tension: Any, light: Any, dimension: int) -> Any:
    """A mass, `f_pi` or the `condensate` of one Dirac quark, over its power of √σ."""
    of_tension, of_light = string_powers(name, dimension)
    dirac_quarks = 2 if name == "condensate" and dimension == 3 else 1
    return value * tension**of_tension * light**of_light / dirac_quarks
