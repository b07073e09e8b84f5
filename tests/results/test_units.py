"""Every number in units of the string tension holds the speeds of light."""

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


def with_quarks(c, v, unit_of_time=1.0):
    """H → ξH multiplies energies and speeds by ξ, divides a susceptibility, and leaves ψ̄ψ."""
    xi = unit_of_time
    attributes = POINT.attributes | {
        "spectrum": {"A1+": np.array([1.2 * xi])},
        "mesons": {"rho": np.array([0.7 * xi]), "A1+": np.array([0.7 * xi])},
        "f_pi": 0.2 / xi**0.5,
        "condensate": -0.05,
        "pi_squared": 0.49 * xi**2,
        "string_tension": 0.09 * xi,
        "speed_of_light": c * xi,
        units.QUARK_SPEED: v and v * xi,
    }
    point = Point.from_attributes(attributes)
    return point.updated(errors=dict.fromkeys(point.measurements, 0.0))


def ratios(point, dimension):
    names = ("A1+", "rho", "mesons A1+", "pi_squared", "f_pi", "condensate")
    theory = theory_named(f"QCD{dimension}h")
    return {name: units.in_string_units(theory, point, name) for name in names}


@pytest.mark.parametrize("dimension", [2, 3])
def test_no_ratio_depends_on_the_unit_of_time(dimension):
    plain, faster = (ratios(with_quarks(0.64, 0.81, xi), dimension) for xi in (1, 3))
    for name, ratio in plain.items():
        assert (faster[name].value, faster[name].error) == pytest.approx((ratio.value, ratio.error))


@pytest.mark.parametrize(
    ("dimension", "f_pi", "condensate"),
    [(2, 0.2 * 0.9 / 0.375**0.5, -0.05 / 0.375**2), (3, 0.2 * 0.9 / 0.375, -0.025 / 0.375**3)],
)
def test_each_field_has_its_own_speed(dimension, f_pi, condensate):
    """With c = 0.64 and v = 0.81, a√σ is 0.3/0.8. In space a staggered quark is two of Dirac's."""
    values = {name: x.value for name, x in ratios(with_quarks(0.64, 0.81), dimension).items()}
    meson = 0.7 / 0.81 / 0.375
    assert values == pytest.approx(
        {"A1+": 1.2 / 0.64 / 0.375, "rho": meson, "mesons A1+": meson, "pi_squared": meson**2}
        | {"f_pi": f_pi, "condensate": condensate}
    )


def test_speeds_that_differ_or_may_differ_are_in_the_quarks_errors():
    equal, unequal, unknown = (ratios(with_quarks(0.64, v), 3) for v in (0.64, 0.81, None))
    assert {ratio.error for ratio in equal.values()} == {0}
    assert unequal["A1+"].error == unknown["A1+"].error == 0
    assert unequal["rho"].error == pytest.approx(unequal["rho"].value * np.log(0.9 / 0.8))
    # Unmeasured, v is taken for c, and may lie anywhere up to the bare hop of 1.
    assert unknown["rho"].value == equal["rho"].value
    assert unknown["rho"].error == pytest.approx(equal["rho"].value * np.log(1 / 0.8) / 2)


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
