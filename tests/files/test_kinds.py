"""Every command and format, on every kind of file: it works, or is refused by name."""

import io
import json
import shutil

import pandas
import pytest

from harness import ROOT, command

FORMATS, RUNS = ROOT / "tests" / "formats", ROOT / "notebooks" / "runs"
FILES = {
    "loops": FORMATS / "3.h5",
    "master": FORMATS / "2-master-unfinished.h5",
    "glueballs": RUNS / "continuum-YM3h.h5",
    "mesons": RUNS / "mesons.h5",
    "deconfinement": RUNS / "deconfinement-YM2h.h5",
    "ensemble": FORMATS / "ensemble-1.h5",
}
SCANS, CONTINUUM = {"loops", "master"}, {"glueballs", "mesons"}
STUDIES = CONTINUUM | {"deconfinement"}
QUANTITY = {"glueballs": "0++", "mesons": "rho", "deconfinement": "tc_over_sqrt_sigma"}
SERVED = {
    "table a.h5": set(FILES),
    "table a.h5 --json": set(FILES),
    "table a.h5 --latex": set(FILES),
    "table a.h5 --markdown": set(FILES),
    "table a.h5 --csv": SCANS | STUDIES,
    "table a.h5 --csv a.csv": SCANS | STUDIES,
    "table a.h5 --diagnostics": SCANS | STUDIES,
    "table a.h5 --quantity {quantity}": SCANS | STUDIES,
    "table a.h5 --quantity {quantity} --json": SCANS | STUDIES,
    "table a.h5 --quantity {quantity} --csv": SCANS | STUDIES,
    "table a.h5 --refit --csv": STUDIES,
    "plot a.h5": SCANS | CONTINUUM,
    "plot a.h5 a.h5 --quantity energy": SCANS,
}
"""The kinds for which each line works."""
MEANT_FOR = {
    "table a.h5 --history": SCANS,
    "plot a.h5 --history": SCANS,
    "plot a.h5 --mode A1+": SCANS,
    "run YM2h --start a.h5": SCANS,
    "run YM2h --out a.h5 --resume": SCANS,
    "measure a.h5": {"ensemble"},
    "measure {ensemble} --out a.h5 --resume": SCANS,
    "sample --extend a.h5": {"ensemble"},
    "sample --like a.h5 --seed 9 --out b.h5": {"ensemble"},
    "sample YM2h --lambda 4 --matrix-size 13 --out a.h5 --resume": {"ensemble"},
    "merge a.h5 a.h5 --out b.h5": CONTINUUM | {"ensemble"},
    "continuum YM2h --out a.h5 --resume": CONTINUUM,
    "deconfinement YM2h --out a.h5 --resume": {"deconfinement"},
}
"""These have tests of their own for the kinds that they take."""
NAMES = dict.fromkeys(SCANS, "a result") | dict.fromkeys(CONTINUUM, "a continuum study")
NAMES |= {"deconfinement": "a deconfinement study", "ensemble": "an ensemble"}


@pytest.fixture
def copy_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda kind: shutil.copy(FILES[kind], "a.h5")


@pytest.mark.parametrize(
    ("line", "kind"), [(line, kind) for line in SERVED for kind in sorted(SERVED[line])]
)
def test_a_kind_is_served(line, kind, copy_of, tmp_path, capsys):
    copy_of(kind)
    status, out, err = command(line.format(quantity=QUANTITY.get(kind, "0++")), capsys)
    assert status == 0, err
    if line.startswith("plot"):
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    elif "--json" in line:
        assert json.loads(out, parse_constant=pytest.fail)["theory"]
    elif "--csv" in line:
        table = pandas.read_csv("a.csv" if "a.csv" in line else io.StringIO(out))
        assert table["value" if kind in STUDIES else "A1+"].notna().sum() == len(table) > 0
    else:
        assert out.count("\n") >= 3


@pytest.mark.parametrize(
    ("line", "kind"),
    [(line, k) for line, kinds in (SERVED | MEANT_FOR).items() for k in FILES if k not in kinds],
)
def test_any_other_kind_is_refused_by_name_and_left_as_it_is(line, kind, copy_of, tmp_path, capsys):
    copy_of(kind)
    status, out, err = command(line.format(quantity="0++", ensemble=FILES["ensemble"]), capsys)
    assert (status, out) == (2, "")
    assert NAMES[kind] in err.lower()
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]
    assert (tmp_path / "a.h5").read_bytes() == FILES[kind].read_bytes()


def test_a_measurement_resumes_its_own_file(copy_of, capsys):
    copy_of("ensemble")
    line = "measure a.h5 --out b.h5 --resume"
    first, again = (command(line, capsys)[:2] for _ in range(2))
    assert first == again == (0, command("table b.h5", capsys)[1])
    assert "differs in words" in command(f"{line} --word 2x1", capsys)[2]
