"""`pion` is the Goldstone boson, and `pi_1link` its taste partner."""

from math import pi

import pytest
from numpy.testing import assert_allclose

import csva
from harness import ROOT, command


@pytest.fixture(scope="module")
def line():
    return csva.build("QCD1h")


def test_the_pion_is_massless_with_its_quarks_and_its_partner_is_not(line):
    result = line.scan(3, spectrum="Pion,pi_1link,A2-", mass=[1, 0])
    assert list(result["pion"]) == list(result["pi"])
    assert result["pion"][1] == 0
    assert result["pi_1link"][1] > 0.5
    assert_allclose(result["pion_squared"], result["pion"] ** 2, atol=1e-3)
    # On a line, a shift by one site makes the partner the pseudoscalar at rest.
    assert_allclose(result["pi_1link"], result["mesons A2-"])


def test_all_holds_the_pion_at_rest_only(line):
    alone = line.scan(3, spectrum="pion", mass=1)
    assert line.scan(3, spectrum="all", mass=1, modes=True)["pi"] == alone["pi"]
    assert "pi" not in line.scan(3, spectrum="all", mass=1, momentum=1).mesons


def test_the_partner_is_a_channel_at_the_edge_of_the_zone():
    plane = csva.build("QCD2h", 2, 8, fermion_generators=1, fermion_observables=8)
    moving = plane.scan(6, spectrum="all", mass=0.5, momentum=[pi, 0])
    assert moving["pi_1link"] == moving["mesons B1+"]
    assert_allclose(plane.scan(6, spectrum="pi_1link", mass=0.5)["pi_1link"], moving["mesons B1+"])
    assert "B1+ is pi_1link" in repr(moving)


def test_a_stored_partner_is_not_taken_for_the_pion(line):
    """Release 0.1.0 wrote this file for `--spectrum pion`."""
    stored = csva.load(ROOT / "tests" / "formats" / "3-pion.h5")
    today = line.scan(3, spectrum="pi_1link", mass=[1, 0.5])
    assert_allclose(stored["pi_1link"], today["pi_1link"])
    assert_allclose(stored["mesons A2+"], today["pi_1link"])
    assert "pion" not in stored


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("YM2h --spectrum pion", "no quarks"),
        ("QCD2e --spectrum pion", "Euclidean"),
        ("QCD2h --spectrum pi_1link --momentum pi,0", "at rest"),
        ("QCD2h --spectrum pi_1link --modes", "pi_1link"),
        ("QCD2h --spectrum pi_2link", "--representation master"),
    ],
)
def test_a_meson_that_cannot_be_had_is_refused(flags, cause, capsys):
    status, _, err = command(f"run {flags}", capsys)
    assert status == 2
    assert cause in err
