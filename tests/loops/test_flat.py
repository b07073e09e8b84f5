"""Continuation goes on through flat directions, says what that costs, and still knows an end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva import exact
from csva.loops.flow import flat
from harness import faults


def distances(result, name):
    return abs(result[name] - exact.value(result.theory, name, result.couplings))


@pytest.fixture(scope="module")
def eight_windings():
    return csva.build("YM1h", 16).scan("5:0.5:0.1", "xxx", "all")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("energy", 3e-3), ("x", 7e-3), ("xxx", 1.1e-2)])
def test_eight_windings_reach_weak_coupling_within_their_errors(eight_windings, name, most):
    """The paper's curves of eight generators can hardly be told from the exact ones."""
    assert eight_windings.stopped is None
    off, errors = distances(eight_windings, name), eight_windings.errors[name]
    assert off.max() < most
    assert (off < 3 * errors).all()
    assert np.median((errors / off)[eight_windings.couplings < 2]) < 3


@pytest.mark.parametrize("channel", ["A1+", "A2-"])
def test_flat_directions_leave_the_lightest_levels_standing(eight_windings, channel):
    weak = eight_windings.couplings < 2
    off, errors = distances(eight_windings, channel)[weak], eight_windings.errors[channel][weak]
    assert (off < 0.06 * eight_windings[channel][weak]).all()
    assert np.mean(off < 2 * errors) > 0.9
    assert np.isnan(eight_windings.spectrum[channel][-1, -1])
    assert f"{channel}[7]" in eight_windings.warnings[-1][0]


@pytest.mark.slow
def test_the_errors_follow_the_cost_of_a_stronger_damping(monkeypatch):
    system, couplings = csva.build("YM1e", 10, 128), [1, 0.7, 0.5]
    usual = system.scan(couplings)
    monkeypatch.setattr(flat, "cutoff_of", lambda model: 0.016)
    damped = system.scan(couplings)
    for name in ("energy", "x"):
        assert (distances(damped, name) > 2 * usual.errors[name]).all()
        assert_allclose(np.log2(distances(damped, name) / damped.errors[name]), 0, atol=1)


def test_a_damped_value_depends_neither_on_the_grid_nor_on_a_pause(tmp_path, monkeypatch):
    system, couplings, path = csva.build("YM1e", 10, 128), [2, 0.9, 0.6], tmp_path / "a.h5"
    whole = system.scan(couplings)
    assert system.scan(0.6)["x"][0] == whole["x"][-1]

    def interrupt(model, values, weights, coupling, may_sample):
        if coupling == 0.6:
            raise KeyboardInterrupt
        return []

    with monkeypatch.context() as patch:
        patch.setattr("csva.loops.scan.validity.transition", interrupt)
        with pytest.raises(KeyboardInterrupt):
            system.scan(couplings, out=path)
    assert_allclose(system.scan(couplings, out=path, resume=True)["x"], whole["x"], rtol=1e-9)


def test_a_scan_stored_with_fewer_observables_goes_on_with_them():
    earlier = csva.build("YM1e", 10, 64).scan(4)
    assert str(csva.build("YM1e", 10).truncation) == "10/80"
    assert csva.build("YM1e", 10).scan(3, start=earlier).truncation == earlier.truncation


@pytest.mark.slow
def test_a_damped_scan_warns_where_its_curvature_slips_and_stops_where_it_fails():
    """The paper's scalar of these generators becomes unstable near λ = 1.2."""
    result = csva.build("YM2h", 4, 16).scan([2, 1.1, 0.3], tolerance=1e-5)
    assert faults(result)[0] == ()
    assert "the gauge curvature is no longer positive" in faults(result)[1]
    assert np.isnan(result.errors["xyXY"][1])
    assert "strongly negative" in result.stopped
