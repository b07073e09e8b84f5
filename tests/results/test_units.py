"""Every number in units of the string tension holds the speed of light."""

from dataclasses import replace

import numpy as np
import pytest

import csva
from csva.results import units
from csva.results.point import Point
from csva.results.ratios import in_units
from csva.theory import matching
from csva.theory.theories import theory_named
from harness import ROOT

POINT = Point.of(
    1.5,
    1.0,
    1.0,
    values={"xyXY": 0.64},
    spectrum={"A1+": np.array([1.2])},
    potential={"1": 0.4},
    string_tension=0.09,
    errors={"A1+": 0.012, "string_tension": 0.0018},
)


def result_of(point, theory="YM2h", **action):
    stored = csva.load(ROOT / "tests" / "formats" / "2-master-unfinished.h5")
    return replace(stored, theory=theory_named(theory, **action), points=(point,))


@pytest.mark.parametrize("dimension", [2, 3])
def test_no_ratio_depends_on_the_unit_of_time(dimension):
    """H → ξH multiplies energies and speeds by ξ, divides a susceptibility, and leaves ψ̄ψ."""

    def ratios(xi):
        raw = {"rho": 0.7 * xi, "f_pi": 0.2 / xi**0.5, "condensate": -0.05}
        tension, light = 0.09 * xi, 0.8 * xi
        scaled = [units.over_root_tension(*pair, tension, light, dimension) for pair in raw.items()]
        return [*scaled, units.spacing(tension, light)]

    assert ratios(3) == pytest.approx(ratios(1))


def test_at_the_speed_of_1_each_quantity_is_over_its_own_dimension():
    """A staggered quark is two Dirac quarks in three dimensions."""
    names = ("rho", "f_pi", "condensate")
    assert [units.over_root_tension(name, 1, 1 / 16, 1, 2) for name in names] == [4, 2, 16]
    assert [units.over_root_tension(name, 1, 1 / 16, 1, 3) for name in names] == [4, 4, 32]


def test_a_mass_over_the_tension_takes_the_measured_speed_and_its_error():
    errors = POINT.errors | {"speed_of_light": 0.0128}
    result = result_of(POINT.updated(speed_of_light=0.64, errors=errors), action="symanzik")
    (ratio,), (error,) = in_units(result, "A1+", "sqrt_sigma")
    assert (ratio, error) == pytest.approx((5, 5 * 0.01 * 3**0.5))


def test_without_a_measured_speed_only_the_plain_action_has_that_of_one_loop():
    (ratio,), (error,) = in_units(result_of(POINT), "A1+", "sqrt_sigma")
    assert ratio == pytest.approx(4 / matching.speed_of_light(2, 1.5, 0.64) ** 0.5)
    assert error > 1.2 * ratio * 0.01 * 2**0.5
    with pytest.raises(csva.InputError, match="--speed-of-light"):
        in_units(result_of(POINT, action="symanzik"), "A1+", "sqrt_sigma")
