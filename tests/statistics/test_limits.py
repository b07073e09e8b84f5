"""The continuum fit, on studies whose limits are known."""

from itertools import product

import numpy as np
import pytest

import synthetic
from csva.results.point import Point
from csva.results.quantity import level_key
from csva.statistics import biases
from csva.statistics.covariances import Datum, table_of
from csva.statistics.limits import NoLimit, Scaling, state_of
from csva.studies.continuum.runs import Run, datum_of, in_the_plane

PLACES = [(1.6, 34), (1.2, 45), (1.0, 55), (0.8, 70), (1.6, 21), (1.6, 55)]


def data(curve, error=0.005):
    return [Datum(x, K * x, curve(x, K), error, 0) for x, K in PLACES]


def limit_of(*channels):
    table = table_of(dict(enumerate(channels)))
    return state_of(table, range(len(channels)), Scaling(0.06, 2 * np.pi, 2)).limit


@pytest.mark.parametrize("size", [lambda x, K: 50 / (K * x) ** 2, lambda x, K: 20 / K**2])
def test_terms_in_the_spacing_and_the_size_are_taken_out(size):
    """Every datum lies at least 0.05 above the limit."""
    limit = limit_of(data(lambda x, K: 0.8 * (1 + 0.06 * x) + 0.02 * x**2 + size(x, K), 1e-6))
    assert abs(limit.value - 0.8) < limit.error < 0.01


def test_a_coarse_spacing_that_does_not_scale_is_left_out_and_shows_in_chi_squared():
    sound = data(lambda x, _: 0.8 + 0.048 * x, 0.002)
    limit = limit_of([*sound, Datum(2.0, 110, 0.8 + 0.096 + 0.2, 0.002, 0)])
    assert limit.value == pytest.approx(0.8, abs=1e-3)
    assert limit.chi2 > 10


@pytest.mark.slow
@pytest.mark.parametrize(("plan", "replicas"), [*product(synthetic.PLANS, [8]), ("short", 512)])
def test_two_errors_in_three_cover_the_truth(plan, replicas):
    """The five numbers of a study are correlated, so the noise is that of the studies' means."""
    random, shapes = np.random.default_rng(0), product(synthetic.LATTICE, synthetic.SIZE, range(10))
    pulls = np.array([synthetic.pulls(plan, a, b, random, replicas) for a, b, _ in shapes])
    kept = np.abs(pulls[np.isfinite(pulls[:, 0])])
    covered = (kept < 1).mean(axis=1)
    assert abs(covered.mean() - 0.683) < 3 * covered.std() / len(covered) ** 0.5 < 0.08
    assert (kept > 3).mean() < 0.02
    assert len(kept) > 0.97 * len(pulls)


def test_noise_that_two_quantities_share_cancels_in_their_ratio():
    swings = np.random.default_rng(0).normal(size=(2, 40, 8)) / 8**0.5
    swings /= np.linalg.norm(swings, axis=-1, keepdims=True)

    def ratio_error(other):
        rows = [*data(lambda *_: 1, 0.02)] * 6
        measured = {
            name: [d._replace(swings=0.02 * x) for d, x in zip(rows, swings[k], strict=False)]
            for name, k in (("a", 0), ("b", other))
        }
        table = table_of(measured)
        a, b = (state_of(table, [name], Scaling(0, 1e3, 2)) for name in "ab")
        return a.over(b, table).over_sqrt_sigma_error / a.limit.error

    assert ratio_error(1) == pytest.approx(2**0.5, rel=0.1)
    assert ratio_error(0) < 0.4


@pytest.mark.parametrize(
    ("points", "reason"),
    [
        (data(lambda x, _: 0.8 + 0.2 * (x == 1)), "χ²"),
        (data(lambda *_: 0.8, error=0.4), "error is over"),
        (data(lambda *_: 0.8)[:4], "two matrix sizes"),
        (data(lambda *_: 0.8)[3:], "fewer than 3"),
        ([], "fewer than 3"),
    ],
)
def test_data_that_support_no_limit_get_none(points, reason):
    with pytest.raises(NoLimit, match=reason):
        limit_of(points)


def test_two_channels_share_a_limit_only_if_they_meet():
    first, second, far = (
        data(lambda x, _, m=m, b=b: m * (1 + 0.06 * x) + b * x**2)
        for m, b in ((1.3, 0.05), (1.3, -0.05), (1.8, 0))
    )
    both, alone = limit_of(first, second), limit_of(first)
    assert both.value == pytest.approx(1.3)
    assert both.statistical == pytest.approx(alone.statistical / 2**0.5, rel=0.05)
    with pytest.raises(NoLimit, match="two channels"):
        limit_of(first, far)


def projected_run(excess, intervals):
    """A level of mass 1, whose excess halves in each half of an interval."""
    times = np.arange(2 * intervals + 1)
    masses = 1 + excess * 0.5**times
    shifts = {"A1+": masses[0] - masses[-1], "A1+ late": masses[-2] - masses[-1]}
    table = np.transpose([times / 2, masses, 1e-5 + 0 * times, 1e-5 * (1 + times)])
    point = Point.of(1.0, 1, 1, spectrum={"A1+": masses[-1:]}, errors={"A1+": 1e-5})
    plateaus = {"A1+": table} if intervals > 1 else {}
    return Run(55, 1, True, point.updated(basis_shifts=shifts, plateaus=plateaus), True)


def test_what_a_projection_leaves_is_in_the_error_or_is_taken_out_by_a_longer_one():
    short, long = projected_run(0.2, 1), projected_run(0.2, 4)
    (alone,) = in_the_plane([short], "A1+", 0)
    assert alone.basis == pytest.approx(
        np.hypot(alone.value - 1, biases.PSI * alone.value), rel=0.02
    )
    mended, unfitted = in_the_plane([short, Run.from_json(long.to_json())], "A1+", 0)
    assert unfitted is None
    left, before = ((x.basis**2 - (biases.PSI * x.value) ** 2) ** 0.5 for x in (mended, alone))
    assert 0 < mended.value - 1 < left < before / 2


@pytest.mark.parametrize(("channel", "level"), [("A2-", 0), ("A1+", 1)])
def test_a_heavier_level_that_falls_for_longer_has_that_in_its_error(channel, level):
    def as_heavier(run, key, **more):
        renamed = {
            field: {k.replace("A1+", key): x for k, x in getattr(run.point, field).items()}
            for field in ("errors", "basis_shifts")
        }
        spectrum = {channel: np.repeat(run.point.spectrum["A1+"], level + 1)}
        return run._replace(point=run.point.updated(spectrum=spectrum, **renamed, **more))

    times = np.arange(5)
    falling = np.transpose([times / 2, 1.1 - 0.025 * times, 0.004 + 0 * times, 0.004 + 0 * times])
    slow = as_heavier(projected_run(0, 2), level_key(channel, level), plateaus={"A2-": falling})
    short = as_heavier(projected_run(0.2, 1), level_key(channel, level))
    datum = datum_of(short.reading(channel, level, [short, slow, projected_run(0, 2)]))
    assert datum.value - 1 == pytest.approx(0.05, abs=1e-4)
    assert 0.05 < datum.basis < 0.06
