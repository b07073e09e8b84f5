"""Lattice numbers in units of the string tension, for glueballs and mesons alike.

On a Hamiltonian lattice the gluons move at a speed c, and the quarks at a speed v. Each quantity is
first made a power of an inverse length, with the speed of the fields that it belongs to. The
potential's slope is an energy for each site, so the inverse length √σ is the root of that over c.
"""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from csva.errors import InputError
from csva.results.point import Point
from csva.results.quantity import Quantity
from csva.statistics.estimates import Estimate
from csva.theory import matching
from csva.theory.mesons import MEANINGS
from csva.theory.theories import Theory

LIGHT = "speed_of_light"
QUARK_SPEED = Quantity(
    "quark_speed_of_light",
    "from the pion's dispersion, in sites for each unit of time",
    "v",
    kind="meson",
)
HOP = Quantity("hop", "the strength of the quarks' hop", "ξ", kind="sea")


class Dimension(NamedTuple):
    """A quantity times its fields' speed to the power `speed` is so many inverse `lengths`."""

    lengths: float
    speed: float
    of_quarks: bool = True


def dirac_quarks(dimension: int) -> int:
    """How many Dirac quarks one staggered field is. In two dimensions it has four components."""
    return 2 if dimension == 3 else 1


def dimension_of(name: str, dimension: int) -> Dimension:
    """The dimension of a point's quantity. One that is not listed here is an energy."""
    if name == "f_pi":  # It is the root of a susceptibility χ, and F² = χv.
        return Dimension((dimension - 1) / 2, 0.5)
    if name == "condensate":
        return Dimension(dimension, 0)
    if name.startswith("pi_squared"):
        return Dimension(2, -2)
    return Dimension(1, -1, name.startswith("mesons") or name.partition("[")[0] in MEANINGS)


def light_of(theory: Theory, point: Point) -> tuple[float, float]:
    """The gluons' speed at a point and its error, as measured or else from one loop.

    One loop's error is how far it moves when the measured plaquette sums its tadpoles.
    """
    if point.speed_of_light is not None:
        return point.speed_of_light, point.errors.get(LIGHT, math.nan)
    if theory.improvement or theory.extra_terms:
        raise InputError(
            "units of √σ need the speed of light, which for this action must be measured: add"
            " --speed-of-light"
        )
    dimension, plaquette = theory.lattice.dimension, next(iter(point.values.values()))
    summed = matching.speed_of_light(dimension, point.coupling, plaquette)
    return summed, abs(summed - matching.speed_of_light(dimension, point.coupling))


def spacing(tension: Any, light: Any) -> Any:
    """a√σ, from numbers or estimates of the potential's slope and the gluons' speed."""
    return (tension / light) ** 0.5


def over_root_tension(name: str, value: Any, root: Any, speed: Any, dimension: int) -> Any:
    """A quantity over its power of √σ, from a√σ and its fields' speed, or estimates of them.

    The condensate is that of one Dirac quark.
    """
    lengths, of_speed, _ = dimension_of(name, dimension)
    ratio = value * speed**of_speed / root**lengths
    return ratio / dirac_quarks(dimension) if name == "condensate" else ratio


def unsampled(point: Point, value: float, error: float, cause: Hashable) -> Estimate:
    """A number that all of a point's replicas share, with an error of this cause."""
    replicas = len(next(iter(point.samples.replicas.values()))) if point.samples else 2
    return Estimate(np.full(replicas, value)).widened(error, cause)


def estimate_of(point: Point, name: str) -> Estimate:
    """A point's quantity, with its replicas and its biases. It is NaN if the point lacks it."""
    error = point.errors.get(name, math.nan)
    if point.samples and name in point.samples.replicas:
        return point.samples.estimate(name, error)
    measurement = point.measurements.get(Quantity(name))
    return unsampled(point, measurement.value if measurement else math.nan, error, name)


class Scales(NamedTuple):
    """What sets the physical units at one point."""

    spacing: Estimate
    """a√σ."""
    gluons: Estimate
    """c."""
    quarks: Estimate
    """v, or c where that was not measured."""
    mismatch: float
    """ln(v/c), or how large it may be."""

    @classmethod
    def of(cls, theory: Theory, point: Point) -> "Scales":
        if point.string_tension is None:
            raise InputError("this result has no string tension: scan with --potential")
        light, error = light_of(theory, point)
        gluons = unsampled(point, light, error, "one loop")
        if point.speed_of_light is not None:
            gluons = estimate_of(point, LIGHT)
        tension = estimate_of(point, "string_tension")
        root = spacing(tension if tension.value > 0 else math.nan * tension, gluons)
        if QUARK_SPEED not in point.measurements:
            # v lies between c and the bare hop, and moves with the hop.
            hop = point.attributes.get(HOP, 1)
            return cls(root, gluons, gluons, math.hypot(math.log(hop / light), math.log(hop)) / 2)
        quarks = estimate_of(point, QUARK_SPEED)
        quarks = quarks if quarks.value > 0 else math.nan * quarks
        return cls(root, gluons, quarks, math.log(quarks.value / light))


def in_string_units(theory: Theory, point: Point, name: str) -> Estimate:
    """A point's quantity over its power of √σ, with the errors of σ and of both speeds.

    If the string acted at once, the quarks' inverse lengths would go as √(σ/v) and not as √(σ/c).
    So where the speeds differ, or may, the error holds that much too.
    """
    d, scales = theory.lattice.dimension, Scales.of(theory, point)
    lengths, _, of_quarks = dimension_of(name, d)
    speed = scales.quarks if of_quarks else scales.gluons
    ratio: Estimate = over_root_tension(name, estimate_of(point, name), scales.spacing, speed, d)
    if not of_quarks:
        return ratio
    return ratio.widened(ratio.value * lengths / 2 * scales.mismatch, "unequal speeds")
