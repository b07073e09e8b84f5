import decimal
import re
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import csva
from csva.numbers import couplings_from
from harness import command, document

SMALL = "YM2h --generators 2 --observables 8"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run YM5h", "unknown theory"),
        ("run", "theory"),
        ("run YM2h --spectrum C3+", "unknown channel"),
        ("run YM2e --spectrum all", "Euclidean"),
        ("run YM2h --generators 3", "even"),
        ("run YM2h --observables -4", "at least"),
        ("run YM2h --observables 400", "limited"),
        ("run YM2h --generators four", "whole number"),
        ("run YM2h --lambda 0", "positive"),
        ("run YM2h --lambda -1:2:1", "positive"),
        ("run YM2h --lambda −3", "positive"),
        ("run YM2h --lambda nan", "number"),
        ("run YM2h --lambda 2,5", "ambiguous"),
        ("run YM2h --lambda '4,3; 2'", "write 4.3 for one value"),
        ("run YM2h --lambda 3:2:0,5", "write 0.5 for one value"),
        ("run YM2h --lambda 20,10:4:1", "'20, 10' for two"),
        ("run QCD4e --representation master --mass -1,5", "write -1.5 for one value"),
        ("run YM2h --tolerance 0,001", "decimal point"),
        ("run YM2h --term 1x2=0,5", "WORD=K"),
        ("run YM2h --spectrum A1+ A2-", "commas between"),
        ("run --word 1x2 2x2 YM2h", "commas between"),
        ("run YM2h --representation master --precision mixed", "no --precision mixed"),
        ("run YM2h --lambda 10:2:0", "step"),
        ("run YM2h --lambda 10:2:1e-9", "at most"),
        ("run YM2h --word xyX", "not closed"),
        ("run YM2h --word xzXZ", "lacks"),
        (f"run YM2h --word {'xyXY' * 100}", "at most"),
        (f"run {SMALL} --word xxxyXXXY", "not kept"),
        (f"run {SMALL} --term xxxyXXXY=1", "not kept"),
        ("run YM2h --term xxy=1", "not closed"),
        ("run YM2h --term xxyXXY", "WORD=K"),
        ("run YM2h --mass 1", "pure gauge"),
        ("run QCD2h --compact y=3", "even"),
        ("run QCD2h --flavors 3", "two flavours"),
        ("run QCD2h --mass -1", "negative"),
        ("run YM2h --compact z=2", "no axis"),
        ("run YM2h --method secant", "unknown method"),
        ("run YM2h --precision half", "unknown precision"),
        (f"run {SMALL} --devices 99", "devices"),
        ("run YM2h --resume", "--out"),
        ("run YM2h --out no/such/folder/a.h5", "cannot write"),
        ("run YM2h --out a.csv", "HDF5"),
        ("run YM2h --start absent.h5", "no result file"),
        ("build YM2h --part 3/2", "I/N"),
        ("build YM2h --observables 40", "largest observable order that fits"),
        ("converge YM2e --budget -5", "positive"),
        ("plot absent.h5", "no result file"),
        ("cache remove nothing", "no cache entry"),
    ],
)
def test_bad_input_exits_2_with_one_line_that_names_the_cause(line, cause, capsys):
    status, out, err = command(line, capsys)
    lines = [line for line in err.splitlines() if not re.search("first use|waiting for", line)]
    assert (status, out, len(lines)) == (2, "", 1)
    assert cause in lines[0]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("2.5", [2.5]),
        ("4,3", [4, 3]),
        ("2, 5", [5, 2]),
        ("2,5,7", [7, 5, 2]),
        ("2.5; 3;", [3, 2.5]),
        ("3:2:0.5", [3, 2.5, 2]),
        ("2 : 3 : −0.5", [3, 2.5, 2]),
        ("[4, 3,]", [4, 3]),
        ("20, 10:8:2", [20, 10, 8]),
        ("20,10:9:0.5", [20, 10, 9.5, 9]),
        ("2.3:2:0.1", [2.3, 2.2, 2.1, 2]),
        ("3 ∞ 3 Inf 4", [np.inf, 4, 3]),
        (np.array([2, 4]), [4, 2]),
        (np.float32(2.1), [2.1]),
        (range(2, 4), [3, 2]),
    ],
)
def test_couplings_are_read_as_people_type_them(given, expected):
    assert couplings_from(given) == expected


def test_a_range_does_not_depend_on_the_callers_decimal_context():
    with decimal.localcontext(prec=2):
        assert couplings_from("10:9.25:0.25") == [10, 9.75, 9.5, 9.25]


@pytest.mark.slow
def test_json_is_strict_and_keyed_as_the_user_spelled(capsys):
    line = (
        "run ym2H --generators 2 --observables 8 --lambda 3, inf 4 --word yXYx --spectrum a1p,A2−"
    )
    found = document(line, capsys)
    assert (found["theory"], found["stopped"]) == ("YM2h", None)
    assert found["counts"].keys() == {"loops", "e_loops", "ee_loops", "generators", "terms"}
    assert [point["lambda"] for point in found["points"]] == ["inf", 4, 3]
    first, second, _ = found["points"]
    assert first["spectrum"] == {"A1+": [None], "A2-": [None]}
    assert first["warnings"]
    assert second["values"]["yXYx"] == second["values"]["xyXY"]
    result = csva.build("YM2h", 2, 8).scan(jnp.array([3, 4]), spectrum="all")
    assert (result.energy[0], result.spectrum["A1+"][0, 0]) == (
        second["energy"],
        *second["spectrum"]["A1+"],
    )
    assert document(f"build {SMALL}", capsys)["counts"] == found["counts"]


@pytest.mark.slow
def test_a_scan_that_stops_exits_3_and_stores_its_points(capsys, tmp_path):
    found = document(
        f"run YM2e --generators 6 --observables 16 --lambda 4,1 --out {tmp_path}/a.h5", capsys, 3
    )
    assert len(found["points"]) == 1
    assert csva.load(tmp_path / "a.h5").to_json() == found


@pytest.mark.slow
def test_results_export_and_plot(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = command(
        f"run {SMALL} --lambda 5,4 --spectrum all --out a.h5 --csv a.csv", capsys
    )
    result, table = csva.load("a.h5"), pandas.read_csv("a.csv")
    assert (status, out.strip()) == (0, repr(result))
    assert list(table["A1+"]) == pytest.approx(result.spectrum["A1+"][:, 0], rel=1e-15)
    assert command("plot a.h5 --out a.png", capsys)[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in command("plot a.h5 --out a.png", capsys)[2]
    assert "no 'glue'" in command("plot a.h5 --out b.png --quantity glue", capsys)[2]
    assert all(axes.get_ylabel() for axes in result.plot().axes)
    assert "<table>" in result._repr_html_()


@pytest.mark.slow
def test_the_other_commands_answer_in_json(capsys):
    assert document(f"show {SMALL} XAAx", capsys)["canonical"] == "AA"
    assert (
        len(document("rank YM2e --generators 2 --observables 12 --lambda 4", capsys)["candidates"])
        == 3
    )
    assert document(f"compare {SMALL} --lambda 4", capsys)["points"][0]["deviations"].keys() == {
        "float32",
        "mixed",
    }
    (point,) = document("converge YM1e --lambda 4 --budget 0.1", capsys)["points"]
    assert point["errors"].keys() == {"energy", "x"}


def test_help_and_import_load_nothing_heavy():
    code = "import sys, csva, csva.cli.main; print({'jax', 'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
