"""Massless quarks at one coupling, from points whose limits are known."""

from dataclasses import replace

import numpy as np
import pytest

import csva
from csva.results.point import Point
from csva.results.samples import Samples
from csva.results.units import HOP, QUARK_SPEED
from csva.statistics.estimates import Estimate
from csva.theory.theories import theory_named
from harness import ROOT, command, document, master

RIGHT = {"rho": 1.3, "f_pi": 0.25, "condensate": -0.2}
SPACING, C, V = 0.3, 0.8, 0.8


def result_of(masses, shape):
    """A result of QCD2h in which each ratio is its limit times shape(m/√σ), with shared noise."""
    noise = 0.01 * np.array([1, -1, 2, -2, 0.5, -0.5, 0, 0])
    units = {"rho": V * SPACING, "f_pi": (SPACING / V) ** 0.5, "condensate": SPACING**2}
    scales = {"string_tension": C * SPACING**2, "speed_of_light": C, QUARK_SPEED: V, HOP: 0.9}
    points = []
    for mass in masses:
        replicas = {n: RIGHT[n] * unit * shape(mass) * (1 + noise) for n, unit in units.items()}
        replicas |= {name: np.full(8, value) for name, value in scales.items()}
        values = {name: Estimate(x).value for name, x in replicas.items()}
        attributes = {
            "coupling": 1.5,
            "energy": 1.0,
            "condition": 1.0,
            "mass": mass * V * SPACING,
            "values": {"xyXY": 0.6},
            "mesons": {"rho": np.array([values.pop("rho")])},
            "errors": {name: Estimate(x).error for name, x in replicas.items()},
            "samples": Samples("one", replicas, {}),
        }
        points.append(Point.from_attributes(attributes | values))
    stored = csva.load(ROOT / "tests" / "formats" / "2-master-unfinished.h5")
    theory = theory_named("QCD2h")
    return replace(stored, theory=theory, points=tuple(points), state=None, checkpoint=None)


@pytest.mark.parametrize("masses", [(0.3, 0.2, 0.1), (0.4, 0.3, 0.2, 0.1)])
def test_a_parabola_is_followed_with_the_noise_that_the_masses_share(masses):
    limit = csva.chiral(result_of(masses, lambda m: 1 + 2 * m - 1.5 * m**2))
    (point,) = limit.to_json()["points"]
    for name, right in RIGHT.items():
        assert limit[name] == pytest.approx(right)
        noise = 0.01 * abs(right) * (10.5 / 7 / 8) ** 0.5
        assert point["massless"][name]["statistical"] == pytest.approx(noise)


@pytest.mark.parametrize("masses", [(0.12, 0.04), (0.2, 0.12, 0.04), (0.36, 0.24, 0.12)])
def test_the_error_holds_the_next_power_of_the_mass(masses):
    limit = csva.chiral(result_of(masses, lambda m: (1 + 4 * m) ** 0.5))
    fit = limit.to_json()["points"][0]["massless"]["rho"]["fit"]
    assert fit / 4 < limit["rho"][0] - RIGHT["rho"] < fit


def test_the_command_prints_and_draws_a_stored_result(tmp_path, capsys):
    result_of((0.3, 0.2, 0.1), lambda m: 1 + m).save(path := tmp_path / "a.h5")
    (point,) = document(f"chiral {path} --plot {tmp_path}/a.png", capsys)["points"]
    assert point["spacing"]["value"] == pytest.approx(SPACING)
    assert point["massless"]["condensate"]["unit"] == "sqrt_sigma^2"
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert "1.3000(56)" in command(f"chiral {path}", capsys)[1]
    assert r"$F_\pi$ & $\sigma^{1/4}$" in command(f"chiral {path} --latex", capsys)[1]
    assert "cannot both" in command(f"chiral {path} --latex --json", capsys)[2]
    assert "takes no --hop" in command(f"chiral {path} --hop 1", capsys)[2]


def test_what_has_no_chiral_limit_is_refused():
    with pytest.raises(csva.InputError, match="two or more masses"):
        csva.chiral(result_of((0.1,), lambda m: 1))
    with pytest.raises(csva.InputError, match="QCD2h or QCD3h"):
        csva.chiral(csva.load(ROOT / "tests" / "formats" / "3-pion.h5"))
    with pytest.raises(csva.InputError, match="an ensemble or a result"):
        csva.chiral("a.h5")


@pytest.mark.long
def test_after_tuning_another_ensemble_has_equal_speeds():
    system, options = master("YM2h", 21), {"mass": [0.2, 0.1], "spectrum": "pi"}
    limit = csva.chiral(system.sample(1.8, seed=1, samples=6), **options)
    hop, error = limit.result["hop"][0], limit.result.errors["hop"][0]
    other = system.sample(1.8, seed=2, samples=6).result(**options, hop=hop, speed_of_light=True)
    speeds = [other.obs(name)[0] for name in ("quark_speed_of_light", "speed_of_light")]
    (ratio := speeds[0] / speeds[1]).gamma_method()
    assert abs(ratio.value - 1) < 3 * np.hypot(ratio.dvalue, error / hop) < 0.25


@pytest.mark.slow
def test_light_quarks_have_one_hop_whichever_masses_are_asked_for():
    ensemble = master("YM2h", 21).sample(1.8, seed=1, samples=4, replicas=2)
    pair, alone = (ensemble.result(mass=mass, hop="tuned") for mass in ([0.16, 0.13], 0.12))
    assert list(pair.masses) == [0.16, 0.13]
    assert pair.condensate[0] < pair.condensate[1] < alone.condensate[0]
    assert {*pair["hop"]} == {*alone["hop"]}
    assert {*pair.errors["hop"]} == {*alone.errors["hop"]}
