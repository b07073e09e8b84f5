"""How a result answers to names, and what it shows."""

import io
import pickle
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest

import csva
from csva.cautions import Caution
from csva.results.point import Point
from csva.results.quantity import level_key
from csva.scan import driver
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import Run
from csva.theory import matching
from csva.theory.channels import all_channels
from csva.theory.spins import lowest_spins
from csva.theory.theories import theory_named
from harness import ROOT, command, document

FORMATS = ROOT / "tests" / "formats"


@pytest.fixture(scope="module")
def system():
    return csva.build("YM2h", 4, 12)


@pytest.fixture(scope="module")
def result(system):
    return system.scan([8, 6.1], words=["1x2"], spectrum="all")


@pytest.fixture(scope="module")
def qcd():
    return csva.load(FORMATS / "1.h5")


@pytest.mark.parametrize("name", ["YM2h", "YM3h"])
def test_each_channel_has_the_lowest_spin_whose_character_holds_it(name):
    theory = theory_named(name)
    d, spins = theory.lattice.dimension, lowest_spins(theory)
    matrices = np.zeros((len(theory.lattice.point_group), d, d))
    for matrix, symmetry in zip(matrices, theory.lattice.point_group, strict=True):
        for axis, image in enumerate(symmetry[::2]):
            matrix[image // 2, axis] = (-1) ** image
    signs, traces = np.linalg.det(matrices).round(), np.trace(matrices, axis1=1, axis2=2)
    angles = np.arccos(traces / 2 if d == 2 else (signs * traces - 1) / 2)

    def character(j, parity):
        flip = np.where(signs < 0, parity, 1)
        if d == 3:
            return flip * sum(np.cos(m * angles) for m in range(-j, j + 1))
        return 2 * np.cos(j * angles) * (signs > 0) if j else flip

    for channel in all_channels(theory):
        j, parity = next(
            (j, parity)
            for j in range(4)
            for parity in (1, -1)
            if character(j, parity) @ channel.irrep.characters > 0.5
        )
        sign = "±" if d == 2 and j else "+" if parity > 0 else "-"
        assert spins[channel.name] == f"{j}{sign}{channel.name[-1]}"


def test_a_spin_asks_for_its_channels(system):
    assert system.scan(8, spectrum="0++ 2++, 0−−").request["spectrum"] == [
        *("A1+", "B1+", "B2+", "A2-")
    ]


def test_a_quantity_answers_to_any_of_its_names(result):
    scalar = result.spectrum["A1+"]
    expected = {
        ("energy", "Energy"): result.energy,
        ("lambda", "λ"): [8, 6.1],
        ("plaquette", "1x1", "yXYx"): result.values["xyXY"],
        ("2x1", "rectangle", "xxyXXY"): result.values["1x2"],
        ("A1+", "a1p", "0++", "0^{++}", "A1+[0]"): scalar[:, 0],
        ("A1+[1]",): scalar[:, 1],
    }
    for names, values in expected.items():
        for name in names:
            assert list(result[name]) == list(values), name
    assert (result.spectrum["a1p"] == scalar).all()
    assert "a2m" in result.spectrum
    assert "2x2" not in result
    assert list(pickle.loads(pickle.dumps(result.spectrum))) == list(result.spectrum)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("2x2", "`words`"), ("glue", "it has lambda, energy"), ("0-+", "order 6"), (4, "result.at")],
)
def test_a_quantity_that_is_missing_says_how_to_get_it(result, name, cause):
    with pytest.raises(csva.InputError, match=cause):
        result[name]


def test_a_spin_in_two_channels_gives_a_column_and_a_curve_for_each(result):
    point = result.points[0]
    both = point.updated(spectrum=point.spectrum | {"B2+": 2 * point.spectrum["B1+"]})
    result = replace(result, points=(both,))
    assert list(result.to_pandas("2++")[["B1+", "B2+"]].iloc[0]) == [result["B1+"], result["B2+"]]
    plt.close(figure := result.plot("2++"))
    assert {"B1+", "B2+"} <= {line.get_label() for line in figure.axes[0].lines}


def test_a_spin_names_no_staggered_meson(qcd):
    assert list(qcd["mesons a1p"]) == list(qcd.mesons["A1+"][:, 0])
    with pytest.raises(KeyError, match="among A1"):
        qcd.mesons["0++"]
    assert "mesons 0++" not in qcd


def test_a_point_is_found_by_its_coupling(result, qcd):
    point = result.at(np.float32(6.1))
    assert (point.energy, point["0++"]) == (result.energy[1], result["A1+"][1])
    assert list(point.spectrum["a1p"]) == list(result.spectrum["A1+"][1])
    with pytest.raises(KeyError, match=r"has 8, 6\.1"):
        result.at(7)
    (condensate,) = qcd.condensate[(qcd.couplings == 6) & (qcd.masses == 2)]
    assert qcd.at(6, mass=2).condensate == condensate
    with pytest.raises(csva.InputError, match="give `mass`"):
        qcd.at(6)


def test_every_point_of_a_fine_grid_is_found(result):
    couplings = [np.inf, *(9 - 1e-6 * k for k in range(50)), 1e-6]
    points = tuple(replace(result.points[0], coupling=x) for x in couplings)
    fine = replace(result, points=points)
    assert [fine.at(x).coupling for x in couplings] == couplings
    assert fine.at(couplings[7] + 4e-7).coupling == couplings[7]


def test_a_grid_that_comes_back_in_another_order_is_announced_first(system, caplog, monkeypatch):
    heard = []
    scan = driver.scan
    monkeypatch.setattr(
        "csva.scan.driver.scan", lambda *given: heard.append(caplog.text) or scan(*given)
    )
    system.scan([9, 8])
    rising = system.scan(x for x in (8, 9))
    assert ["not as given" in text for text in heard] == [False, True]
    assert list(rising.couplings) == [9, 8]


def test_a_result_draws_into_a_file_or_the_users_axes(result, tmp_path):
    path = tmp_path / "figure.png"
    result.plot(str(path))
    assert path.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(csva.InputError, match="overwrite=True"):
        result.plot(path)
    figure, (left, right) = plt.subplots(1, 2)
    assert result.plot(ax=left) is result.plot("0++", ax=right) is figure
    assert figure.axes == [left, right]
    assert right.lines[0].get_xydata().T.tolist() == [[8, 6.1], list(result["A1+"])]
    assert "glueball" in left.get_ylabel()
    plt.close(figure)


def test_the_legend_explains_every_heading(result, qcd, capsys):
    ladder = command("converge YM1e --lambda 4 --budget 0.1", capsys)[1]
    for text in (repr(result), repr(qcd), repr(csva.load(FORMATS / "2-master.h5")), ladder):
        legend = text.partition("\nLegend\n")[2]
        for heading in text.splitlines()[1].split() + ["()"] * ("(" in text.splitlines()[2]):
            assert re.search(f"^{re.escape(heading)}: ", legend, re.MULTILINE), heading
    assert "A1+ (0++) B1+ (2±+) A2- (0--)" in " ".join(repr(result).split())


def test_a_cross_marks_only_the_quantity_that_a_warning_concerns(result):
    def crossed(code, quantities=None):
        warnings = (Caution(code, "in any words", quantities),)
        points = tuple(replace(p, warnings=warnings) for p in result.points)
        figure = replace(result, points=points).plot(["energy", "A1+", "A2-"])
        plt.close(figure)
        return [any(line.get_marker() == "x" for line in axes.lines) for axes in figure.axes]

    assert crossed("unresolved_level", ["A2-", "B1+"]) == [False, False, True]
    assert crossed("unprojected") == [False, True, True]
    assert crossed("not_settled") == [True, True, True]


def test_no_line_crosses_a_transition():
    """That of the one-plaquette Hamiltonian lies at λ = 8/π."""
    figure = csva.build("YM1h").scan([4, 3, 2, 1.5]).plot("energy")
    plt.close(figure)
    (line,) = (own for own in figure.axes[0].lines if own.get_marker() == "o")
    np.testing.assert_array_equal(line.get_xdata(), [4, 3, np.nan, 2, 1.5])


@pytest.mark.parametrize("terminal", [False, True])
def test_a_terminal_shows_each_warning_once(terminal, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: terminal)
    _, out, err = command("run YM1e --generators 4 --observables 16 --lambda 1", capsys)
    assert [text.count("truncation error of") for text in (out, err)] == [1, not terminal]


@pytest.mark.parametrize("name", ["1.h5", "1-unfinished.h5", "2.h5", "2-master.h5"])
def test_a_stored_result_prints_as_a_table_json_and_csv(name, capsys):
    path = FORMATS / name
    stored = csva.load(path)
    assert command(f"table {path}", capsys)[:2] == (0, f"{stored!r}\n")
    assert document(f"table {path}", capsys) == stored.to_json()
    table = pandas.read_csv(io.StringIO(command(f"table {path} --csv", capsys)[1]))
    assert list(table["energy"]) == pytest.approx(stored.energy, rel=1e-14)


def test_a_table_replaces_a_file_only_when_asked_and_never_its_result(result, tmp_path, capsys):
    path, table = tmp_path / "a.h5", tmp_path / "a.csv"
    result.save(path)
    table.write_text("mine")
    for line in (f"table {path} --csv {table}", f"run YM2h --out {path}"):
        assert "--overwrite" in command(line, capsys)[2]
    assert table.read_text() == "mine"
    assert command(f"table {path} --csv {table} --overwrite", capsys)[0] == 0
    assert list(pandas.read_csv(table)["A1+"]) == pytest.approx(result["A1+"], rel=1e-15)
    assert command(f"table {path} --csv {path} --overwrite", capsys)[0] == 2
    assert csva.load(path).to_json() == result.to_json()


def test_a_continuum_study_exports_its_limits(tmp_path, capsys):
    def run(x, size):
        keys = [level_key("A1+", level) for level in range(2)]
        masses = x * (1 + matching.mass_slope() * x) * np.array([0.8, 1.2])
        point = Point.of(x, 1.0, 1.0, values={"xyXY": 0.6}, spectrum={"A1+": masses})
        errors, shifts = dict.fromkeys(keys, 0.002), dict.fromkeys(keys, 0.0)
        return Run(size, 1.0, True, point.updated(errors=errors, basis_shifts=shifts))

    places = [(1.6, 34), (1.2, 45), (1.0, 55), (0.8, 70), (1.6, 21), (1.6, 55)]
    Continuum("YM2h", 0, tuple(run(*place) for place in places)).save(tmp_path / "a.h5")
    found = pandas.read_csv(io.StringIO(command(f"table {tmp_path}/a.h5 --csv", capsys)[1]))
    assert list(found["quantity"]) == ["0++", "0++"]
    assert list(found["value"]) == pytest.approx([0.8, 1.2])


def test_a_long_run_without_a_file_is_kept(monkeypatch, capsys):
    monkeypatch.setattr("csva.cli.delivery._WORTH_KEEPING", 0)
    _, out, err = command("run YM1e --generators 2 --observables 8 --lambda 4", capsys)
    assert command(re.search("`csva (.*)`", err)[1], capsys)[1] == out
