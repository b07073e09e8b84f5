"""Forecasts of a build. The true counts are from tables 1 to 3 of Yaffe, arXiv:2601.20150."""

import math
import sys

import pytest

import csva
from csva import budget
from csva.loops.scan.doubts import remedy
from csva.loops.truncation import LoopTruncation
from csva.theory.theories import theory_named
from harness import command, document, finish, start

LIMITED = "import resource; resource.setrlimit(resource.RLIMIT_{}, (6 * 10**9, 6 * 10**9))"


def advice(generators, observables):
    return remedy(theory_named("YM2h"), LoopTruncation(generators, observables), fermionic=False)


@pytest.mark.parametrize(
    ("name", "orders", "observables", "terms"),
    [("YM2h", (4, 24), 44_328_221, 6.3e9), ("YM2h", (6, 20), 991_145, 6.4e8)],
)
def test_the_forecast_is_near_the_papers_counts_and_stores_nothing(
    name, orders, observables, terms, own_cache
):
    counts = csva.dry_run(name, *orders).to_json()["counts"]
    assert abs(math.log(counts["observables"] / observables)) < math.log(1.5)
    assert abs(math.log(counts["terms"] / terms)) < math.log(1.5)
    assert not own_cache.exists()


@pytest.mark.parametrize("line", ["YM1h", "YM2h --observables 12", "QCD2h --observables 8"])
def test_a_small_build_is_forecast_from_itself(line, capsys):
    forecast = document(f"build {line} --dry-run", capsys)
    built = document(f"build {line}", capsys)["counts"]
    assert forecast["can_scan"]
    counts = forecast["counts"]
    assert counts["observables"] == built["loops"] + built["e_loops"] + built["ee_loops"]
    for name in {"generators", "fermion_generators"} & built.keys():
        assert counts[name] == built[name]
    for name in {"terms", "fermion_terms"} & built.keys():
        assert counts[name] == pytest.approx(built[name], rel=0.2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--part 1/2", "leave out --part"),
        ("--keep-curvature", "known only once they are built"),
        ("--representation master", "needs the loop list"),
    ],
)
def test_what_cannot_be_forecast_is_refused(flags, cause, capsys):
    status, _, error = command(f"build YM2h {flags} --dry-run", capsys)
    assert status == 2
    assert cause in error


def test_a_warning_quotes_the_cost_of_the_orders_that_it_names():
    ((warning,),) = csva.build("YM2h", 2, 8).scan(3).warnings
    seconds = csva.dry_run("YM2h", 4, 12).to_json()["core_seconds"]
    assert f"try --generators 4 --observables 12 (about {seconds:.2g} s of one core" in warning


@pytest.mark.parametrize(("observables", "memory"), [(16, 5e8), (20, 4e9), (36, math.inf)])
def test_advice_names_no_order_that_the_process_cannot_hold(observables, memory):
    with budget.within(math.inf, memory):
        assert "--observables" not in advice(2, observables)


def test_advice_needs_no_cache_that_it_can_write_to(own_cache):
    own_cache.write_text("a file where the folder should be")
    assert "--observables 12 (about" in advice(2, 8)


def test_a_refusal_names_the_largest_order_that_fits():
    with budget.within(math.inf, 4e9), pytest.raises(csva.TooLargeError, match=r"generators is 20"):
        csva.build("YM2h", 2, 24)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("limit", ["AS", "DATA"])
def test_ulimit_counts_as_a_limit_of_memory(limit):
    child = start("build YM2h --generators 2 --observables 24", LIMITED.format(limit))
    assert "fits with these generators is 20" in finish(child, 2)[1]
