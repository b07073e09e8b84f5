"""Tables for a paper: which columns they have, and how they are typeset."""

import io
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas
import pytest

import csva
from csva.results.text import symbols, typeset
from csva.results.text.notation import with_error
from csva.results.text.tables import Section
from harness import ROOT, command, document

SAMPLED = ROOT / "tests" / "formats" / "2-master-unfinished.h5"
QUARKS = ROOT / "tests" / "formats" / "3.h5"
RUNS = ROOT / "notebooks" / "runs"
AWKWARD = "50% of a_b & #1 {x} ~ ^ \\end $5 <i> *y* [z](w) | `q`"


def frame(line, capsys):
    status, out, err = command(f"table {line} --csv", capsys)
    assert status == 0, err
    return pandas.read_csv(io.StringIO(out))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.767919, 2.9e-2, "3.768(29)"),
        (-0.64561, 9.96e-4, "-0.6456(10)"),
        (23.13, 1.6, "23.1(1.6)"),
        (-1e-9, 0.028, "0.000(28)"),
        (2.443e-5, 1.1e-5, "2.4(1.1)e-5"),
        (2334, 410, "2.33(41)e3"),
        (0.01254287, 0.02, "0.013(20)"),
        (0.123456789012, 3e-12, "0.12345679(1)"),
        (1.23456789e12, 0.5, "1.2345679(1)e12"),
        (0.5, 0, "0.5(0)"),
        (2.5e-9, 0, "2.5(0)e-9"),
        (0.01254287, np.nan, "0.0125(?)"),
        (123.4, np.inf, "123(?)"),
        (1.254e-7, np.nan, "1.25(?)e-7"),
        (np.inf, np.nan, "inf"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_number_has_the_digits_that_its_error_warrants(value, error, text):
    assert with_error(value, error) == text


def test_an_unknown_error_is_unknown_in_every_format_and_data_keep_their_digits():
    stored = csva.load(SAMPLED)
    point = stored.points[0].updated(energy=0.3253456789, errors={"energy": np.nan})
    result = replace(stored, points=(point,))
    for text in (repr(result), result.to_latex("energy"), result.to_markdown()):
        assert "0.325(?)" in text
    (energy, error), (line,) = result.to_pandas("energy").iloc[0, 1:3], result.to_json()["points"]
    assert (energy, line["energy"], line["errors"]) == (0.3253456789, energy, {"energy": None})
    assert np.isnan(error)


@pytest.mark.parametrize("path", [SAMPLED, QUARKS], ids=lambda path: path.stem)
def test_a_quantity_has_one_name_in_python_pandas_and_the_csv(path, capsys):
    result, table = csva.load(path), frame(path, capsys)
    assert list(table) == list(result.to_pandas())
    assert {"A1+", "A1+[1]", *(f"error {name}" for name in result.errors)} <= set(table)
    assert not [name for name in table if name.endswith("[0]")]
    for name in table.drop(columns="warnings"):
        np.testing.assert_allclose(result[name], table[name], rtol=1e-12, err_msg=name)


def test_quantity_picks_the_same_columns_in_every_format(capsys):
    result, line = csva.load(SAMPLED), f"{SAMPLED} --quantity 0++ --quantity plaquette"
    mass, plaquette = (with_error(result[n][0], result.errors[n][0]) for n in ("A1+", "xyXY"))
    text, latex, markdown = (
        command(f"table {line} {form}", capsys)[1] for form in ("", "--latex", "--markdown")
    )
    assert text.splitlines()[2].split() == ["6", mass, plaquette]
    assert r"$\lambda$ & $A_1^{+}$ ($0^{++}$) & xyXY \\" in latex
    assert rf"$6$ & ${mass}$ & ${plaquette}$ \\" in latex
    assert (latex.count("begin{tabular}"), latex) == (1, result.to_latex("0++,plaquette") + "\n")
    assert f"| 6 | {mass} | {plaquette} |" in markdown
    assert list(frame(line, capsys))[:-1] == ["lambda", "A1+", "error A1+", "xyXY", "error xyXY"]
    (point,) = document(f"table {line}", capsys)["points"]
    assert point["spectrum"] == {"A1+": [result["A1+"][0]]}
    assert point["errors"].keys() == {"A1+", *point["values"]} == {"A1+", "xyXY"}
    assert not {"energy", "potential", "string_tension"} & point.keys()


def test_a_group_of_masses_is_exported_in_a_unit(capsys):
    result, line = csva.load(SAMPLED), f"{SAMPLED} --quantity spectrum/lambda"
    ratio, error = result["A1+"][0] / 6, result.errors["A1+"][0] / 6
    assert list(frame(line, capsys).iloc[0, 1:3]) == pytest.approx([ratio, error])
    (point,) = document(f"table {line}", capsys)["points"]
    assert point["ratios"] == {"A1+/lambda": pytest.approx(ratio)}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("glue", "it has lambda"),
        ("A1+/GeV", "lambda or sqrt_sigma"),
        ("mesons", "--spectrum"),
        ("string_tension/sqrt_sigma", "only a mass"),
    ],
)
def test_a_quantity_that_is_not_there_is_refused(name, cause, capsys):
    status, out, err = command(f"table {SAMPLED} --quantity {name} --latex", capsys)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(
    "line",
    [f"table {SAMPLED}", "run YM2h --representation master"],
    ids=lambda line: line.split()[0],
)
def test_diagnostics_come_on_request(line, monkeypatch, capsys):
    monkeypatch.setattr("csva.scan.driver.scan", lambda *_: csva.load(SAMPLED))
    plain, more = (command(f"{line} {flag}", capsys)[1] for flag in ("", "--diagnostics"))
    assert "Legend" in plain
    assert "How far" not in plain
    assert "How far" in more


def test_a_history_says_which_mass_each_draw_is_of(tmp_path, capsys):
    measured = csva.load(ROOT / "tests" / "formats" / "ensemble-1.h5").result()
    points = tuple(replace(measured.points[0], mass=mass) for mass in (2.0, 1.0))
    replace(measured, points=points).save(tmp_path / "a.h5")
    table = frame(f"{tmp_path}/a.h5 --history --quantity plaquette", capsys)
    assert list(table) == ["lambda", "mass", "replica", "draw", "xyXY"]
    assert list(table[table["mass"] == 1]["xyXY"]) == pytest.approx(
        measured.history("xyXY").ravel()
    )


def test_a_limit_has_one_sign_and_its_own_unit_in_every_format(capsys):
    path = RUNS / "mesons.h5"
    condensate, table = csva.load(path).condensate, frame(path, capsys).set_index("quantity")
    assert table["value"]["condensate"] == pytest.approx(condensate.value)
    assert condensate.value < 0
    cell = with_error(condensate.value, condensate.error)
    assert rf"\psi\rangle$ & ${cell}$" in command(f"table {path} --latex", capsys)[1]
    # In 2+1 dimensions F_π² is a mass, and ψ̄ψ the square of one.
    units = table["unit"][["rho", "f_pi", "condensate"]]
    assert list(units) == ["sqrt_sigma", "sqrt_sigma^0.5", "sqrt_sigma^2"]


def test_a_studys_limits_are_picked_by_spin_or_by_channel(capsys):
    path = RUNS / "continuum-YM2h.h5"
    masses, line = csva.load(path).masses, f"{path} --quantity '0++*,a2m,B2+'"
    expected = [masses["0++"][1].value, masses["0--"][0].value, masses["2++"][0].value]
    assert list(frame(line, capsys)["value"]) == pytest.approx(expected)
    assert document(f"table {line}", capsys)["continuum"]["masses"].keys() == {"0++", "0--", "2++"}
    assert "$0^{++*}$ & $" in command(f"table {line} --latex", capsys)[1]
    assert "it has sqrt_sigma, 0++" in command(f"table {path} --quantity rho", capsys)[2]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("T1+-[1]", "$T_1^{+-}$[1]"),
        ("2++/0++", "$2^{++}$/$0^{++}$"),
        ("mesons E-", "mesons $E^{-}$"),
        ("pi_1link", r"$\pi_\mathrm{1\,link}$"),
        ("fermion_energy", "fermion energy"),
        ("χ²/dof", r"$\chi ^{2}$/dof"),
        ("AA", "AA"),
    ],
)
def test_a_heading_is_typeset(text, latex):
    assert symbols.heading(text) == latex


def test_a_users_text_is_no_markup():
    sections = [Section(f"{AWKWARD}\nsecond line", {"name": ["*a", "[b]"]})]
    title, _, _, _, _, starred, bracketed, *_ = typeset.as_latex(sections).splitlines()
    assert title.startswith(r"% 50\% of a\_b \& \#1 \{x\}")
    assert title.endswith("second line")
    assert (starred, bracketed) == (r"{}*a \\", r"{}[b] \\")
    escaped = r"50% of a_b \& #1 {x} \~ ^ \\end \$5 \<i\> \*y\* \[z](w) \| \`q\` second line"
    assert typeset.as_markdown(sections).splitlines()[0] == f"**{escaped}**"


def every_kinds_latex(capsys):
    paths = [*sorted((ROOT / "tests" / "formats").glob("*.h5")), *sorted(RUNS.glob("*.h5"))]
    flags = {path: "" if path.stem.startswith("ensemble") else "--diagnostics" for path in paths}
    tables = [command(f"table {path} --latex {flags[path]}", capsys)[1] for path in paths]
    assert all(table.startswith("% ") for table in tables)
    return "\n".join([*tables, typeset.as_latex([Section(AWKWARD, {AWKWARD: [AWKWARD]})])])


def test_every_kinds_latex_is_ascii(capsys):
    assert [line for line in every_kinds_latex(capsys).splitlines() if not line.isascii()] == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_every_kinds_latex_compiles_with_its_comments_as_text(tmp_path, capsys):
    body = "\n".join(line.removeprefix("% ") for line in every_kinds_latex(capsys).splitlines())
    source = f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (tmp_path / "tables.tex").write_text(source)
    line = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
