"""Sampled numbers keep what they share: their chains, and the causes of their biases."""

from dataclasses import replace

import numpy as np
import pyerrors
import pytest

import csva
from csva.studies.continuum.runs import Run
from harness import ROOT, master


def error_of(number):
    number.gamma_method()
    return number.dvalue


def trace(field):
    return field.loop("x").real


@pytest.fixture(scope="module")
def jobs():
    first = master("YM1e", 13).sample(3, samples=4, seed=1)
    return first, first.like(seed=2)


@pytest.mark.slow
def test_the_same_chains_are_the_same_in_any_merge_and_in_any_result(jobs, tmp_path):
    ab, ba = csva.merge(jobs, tmp_path / "ab.h5"), csva.merge(jobs[::-1], tmp_path / "ba.h5")
    assert error_of(ab.measure(trace) - ba.measure(trace)) < 1e-12
    ab.result().save(tmp_path / "result.h5")
    stored, fresh = csva.load(tmp_path / "result.h5").obs("x")[0], ba.result().obs("x")[0]
    assert error_of(stored - fresh) < 1e-6 * fresh.dvalue


def test_a_part_is_correlated_with_its_whole(jobs, tmp_path):
    """A part less its whole is half the difference of the two parts, with the whole's error."""
    part, merged = jobs[0].measure(trace), csva.merge(jobs, tmp_path / "ab.h5").measure(trace)
    assert error_of(part - merged) < np.hypot(part.dvalue, merged.dvalue) / 2**0.5


def test_a_bias_does_not_average_away_over_seeds(jobs):
    """On a line, the matrix size leaves a bias in the trace."""
    numbers = [job.result().obs("x")[0] for job in jobs]
    mean = sum(numbers) / 2
    (cause,) = [name for name in mean.cov_names if name.endswith("K = 13 in x")]
    mean.gamma_method()
    assert mean.e_dvalue[cause] == pytest.approx((1 - mean.value) / 13**2 / 8)


@pytest.mark.slow
def test_chains_without_a_wave_function_count_by_their_draws(jobs, tmp_path):
    import jax

    def noise(field):
        return jax.random.normal(field.key, (200,))

    long = jobs[0].like(seed=3, replicas=1, samples="8+168")
    numbers = csva.merge([jobs[0], long], tmp_path / "all.h5").measure(noise)
    values, errors = np.transpose([(number.value, number.dvalue) for number in numbers])
    exact = (8 * 4 + 168) ** -0.5
    assert values.std() == pytest.approx(exact, rel=4 / 400**0.5)
    assert np.mean(errors**2) ** 0.5 == pytest.approx(exact, rel=4 / (400 * 8) ** 0.5)


@pytest.mark.slow
def test_the_bias_of_the_potential_is_that_of_its_slope():
    result = master("YM2h", 21).scan(1.8, potential=True, project=False, samples=5, seed=1)
    point = result.at(1.8)
    row = pyerrors.Corr([point.obs(f"potential {R}") for R in (1, 2, 3)])
    (cause,) = [name for name in row[0].cov_names if name.endswith("basis of string_tension")]
    (force := row[2] - row[1]).gamma_method()
    assert force.e_dvalue[cause] == pytest.approx(result.biases["string_tension"][0])
    assert force.e_dvalue[cause] > 0


@pytest.mark.long
def test_a_mass_at_the_transition_has_the_bias_of_its_wave_function_in_its_error():
    result = master("YM1h", 34).scan(2.04, spectrum="A1+", samples=32, seed=4)
    exact = csva.exact.value("YM1h", "A1+", 2.04)
    assert abs(result["A1+"][0] - exact) < 2 * result.errors["A1+"][0] < 0.05 * exact


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [2.05, 2.15])
def test_an_eigenvalue_that_strays_into_the_gap_makes_no_false_level(coupling):
    """Such a level lies anywhere from 0 to three times the true one, with as large an error."""
    result = master("YM1h", 21).scan(coupling, spectrum="A1+", seed=1)
    exact = csva.exact.value("YM1h", "A1+", coupling)
    assert abs(result["A1+"][0] - exact) < 3 * result.errors["A1+"][0] < 0.25 * exact


def test_a_quantity_that_one_point_lacks_is_not_a_number_there():
    """As is the flow's scale, at a coupling where the box does not resolve it."""
    result = csva.load(ROOT / "tests" / "formats" / "3-potential.h5")
    (point,) = result.points
    replicas = {name: x for name, x in point.samples.replicas.items() if name != "string_tension"}
    lacking = replace(point, coupling=1, samples=point.samples._replace(replicas=replicas))
    present, absent = replace(result, points=(point, lacking)).obs("string_tension")
    assert present.value == pytest.approx(point.string_tension)
    assert np.isnan(absent.value)


def test_the_potential_of_an_old_result_shares_its_bias_too():
    result = csva.load(ROOT / "tests" / "formats" / "3-potential.h5")
    near, far = (result.obs(f"potential {R}")[0] for R in (2, 3))
    assert far.dvalue == pytest.approx(result.errors["potential 3"][0])
    noise = np.std(
        np.subtract(*(result.points[0].samples.replicas[f"potential {R}"] for R in (2, 3))), ddof=1
    )
    slope = result.biases["string_tension"][0]
    assert error_of(far - near) == pytest.approx(np.hypot(noise / 8**0.5, slope))


@pytest.mark.long
def test_a_speed_of_light_that_is_not_found_is_not_a_number(tmp_path):
    """The strong phase has none."""
    result = master("YM2h", 13).scan(4, speed_of_light=True, samples=4, out=tmp_path / "a.h5")
    (point,) = csva.load(tmp_path / "a.h5").points
    assert np.isnan([point.speed_of_light, point.errors["speed_of_light"]]).all()
    assert ("speed_of_light",) in point.warning_quantities
    assert "no speed of light is found" in repr(result)
    run = Run(13, 1, True, point)
    assert (run.light(2), Run.from_json(run.to_json()).light(2)) == (None, None)
