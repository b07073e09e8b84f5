"""Runs that repeat, budgets, and resuming. The clock is a made-up one."""

import copy
import pickle
import shutil

import numpy as np
import pytest

import csva
from csva.master import forecast
from csva.master.run.length import RunLength, run_lengths_from, spelled
from csva_kernels.tape.replicas import Replicas
from harness import ROOT, command, document, master

SMALL = "run YM1e --representation master --matrix-size 13"
PROJECTIONS = ("", "--project", "--no-project")


@pytest.fixture
def clock(monkeypatch):
    """Each piece of work on the devices takes `step` seconds, which the forecast does not know."""

    class Clock:
        now, step = 0, 0.02

        @classmethod
        def monotonic(cls):
            return cls.now

    def timed(self, *arguments):
        Clock.now += Clock.step
        return run(self, *arguments)

    run = Replicas.apply
    monkeypatch.setattr(Replicas, "apply", timed)
    for module in ("run.schedule", "scan", "ensemble.production", "settings", "run.blocks"):
        monkeypatch.setattr(f"csva.master.{module}.time", Clock)
    monkeypatch.setattr(forecast, "pace", lambda *_: 1e-4)
    monkeypatch.setattr(forecast.Costs, "compiling", lambda *_: 0)
    monkeypatch.setattr("csva.master.run.schedule.compiling_seconds", lambda: 0)
    return Clock


@pytest.mark.long
@pytest.mark.parametrize("step", [0.03, 0.06])
def test_a_budget_is_kept_on_a_machine_of_any_speed_and_its_samples_repeat_it(clock, step):
    system, began, clock.step = master("YM1e", 13), clock.now, step
    found = system.scan([4, 3], budget=20)
    assert 18 < clock.now - began < 22
    assert system.scan([4, 3], samples=found.request["samples"]).points == found.points


def test_a_budget_that_is_too_small_is_said_to_be(clock, monkeypatch, capsys):
    monkeypatch.setattr(forecast, "pace", lambda *_: 1)
    assert "over budget" in command(f"{SMALL} --lambda 3 --budget 1", capsys)[2]


@pytest.mark.slow
def test_a_larger_budget_adds_samples_to_a_finished_scan(clock, tmp_path):
    system, files = master("YM1e", 13), {"out": tmp_path / "a.h5", "resume": True}
    first, began = system.scan([4, 3], budget=12, **files), clock.now
    assert system.scan([4, 3], budget=12, **files) == first
    more = system.scan([4, 3], budget=24, **files)
    assert 10 < clock.now - began < 14
    for old, new in zip(first.points, more.points, strict=True):
        old, new = old.samples.histories["x"], new.samples.histories["x"]
        assert new.shape[1] > 2 * old.shape[1]
        np.testing.assert_array_equal(new[:, : old.shape[1]], old)
    assert csva.load(files["out"]) == more


@pytest.mark.slow
def test_more_samples_on_resuming_give_the_numbers_of_one_longer_run(tmp_path, capsys):
    line = f"{SMALL} --lambda 3 --out {tmp_path}/a.h5 --resume --samples"
    assert document(f"{line} 12", capsys)["request"]["samples"] == 12
    longer = document(f"{SMALL} --lambda 3 --samples 20", capsys)
    assert document(f"{line} 20", capsys)["points"] == longer["points"]


@pytest.mark.parametrize("run_lengths", [[(12, 20)], [(8, 4), (24, 30)], [(12, 100), (12, 12)]])
def test_the_recorded_samples_are_read_back_as_they_were(run_lengths):
    run_lengths = tuple(RunLength(*own) for own in run_lengths)
    assert run_lengths_from(spelled(run_lengths)) == run_lengths


@pytest.mark.slow
def test_jobs_at_two_couplings_share_no_noise():
    system = master("YM1e", 13)
    first, second = (system.scan(x, seed=1, samples=40).history("x").ravel() for x in (4, 3.9))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / len(first) ** 0.5


def test_a_sampled_table_names_its_seed_its_samples_and_its_twist(capsys):
    out = command("run YM2e --representation master --matrix-size 13 --lambda 3 --seed 7", capsys)[
        1
    ]
    assert "--seed 7 --replicas 8 --samples 12" in out
    assert "twist: exp(2πi n/13), with n = 5" in out


@pytest.mark.slow
def test_a_copied_or_pickled_result_equals_its_original():
    for result in (master("YM1e", 13).scan(3), csva.load(ROOT / "tests" / "formats" / "2.h5")):
        assert result == copy.deepcopy(result) == pickle.loads(pickle.dumps(result))
    assert result != master("YM1e", 13).scan(3) != master("YM1e", 13).scan(3, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "line", "projectable"),
    [
        ("master", "YM2h --lambda 6,5 --spectrum A1+ --potential", ""),
        ("space", "YM3h --lambda 8,6", "--potential"),
    ],
)
def test_an_unfinished_master_field_of_format_2_resumes(name, line, projectable, tmp_path, capsys):
    path = shutil.copy(ROOT / "tests" / "formats" / f"2-{name}-unfinished.h5", tmp_path)
    line = f"run {line} --representation master --matrix-size 8 --seed 1 --out {path} --resume"
    (old,) = csva.load(path).to_json()["points"]
    assert command(f"{line} --project {projectable}", capsys)[2].endswith(" project\n")
    first, second = document(line, capsys)["points"]
    assert first == old
    # The plaquette's leading order, 2/λ², is good to 1 % here.
    assert abs(second["values"]["xyXY"] - 2 / second["lambda"] ** 2) < 4 * second["errors"]["xyXY"]
    assert csva.load(path).to_json()["points"] == [first, second]
    assert document(f"{line} --no-project", capsys)["points"] == [first, second]


@pytest.mark.slow
@pytest.mark.parametrize("first", PROJECTIONS)
def test_a_resume_must_project_as_the_stored_scan_did(first, tmp_path, capsys):
    line = "run YM1h --representation master --matrix-size 13 --lambda 4 --spectrum A1+ --samples 4"
    line += f" --out {tmp_path}/a.h5 --resume"
    stored = document(f"{line} {first}", capsys)
    assert document(f"{line} {first}", capsys)["points"] == stored["points"]
    for other in set(PROJECTIONS) - {first}:
        status, _, err = command(f"{line} {other}", capsys)
        assert status == 2
        assert "differs in project" in err


@pytest.mark.slow
def test_precisions_are_compared_on_the_same_configurations():
    found = csva.compare(master("YM1h", 13), 4, spectrum="A1+", samples=4).results
    double, single = found["float64"], found["float32"]
    assert 0 < abs(double["A1+"] - single["A1+"])[0] < double.errors["A1+"][0] / 20
