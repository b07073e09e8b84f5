"""What a figure shows. The results are stored ones, so nothing is computed."""

import io
import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import csva
from csva.cautions import Caution
from csva.results.ratios import in_units
from harness import ROOT, command

FORMATS = ROOT / "tests" / "formats"
HAS_LATEX = all(map(shutil.which, ("latex", "dvipng")))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def point():
    """A sampled result at λ = 6, with the potential and the levels of A1+."""
    return csva.load(FORMATS / "2-master-unfinished.h5")


@pytest.fixture(scope="module")
def quarks():
    return csva.load(FORMATS / "3.h5")


def spread(result, couplings, **changes):
    points = tuple(result.points[0].updated(coupling=x, **changes) for x in couplings)
    return replace(result, points=points)


def legend_of(axes):
    return [text.get_text().strip("\u200b") for text in axes.get_legend().texts]


def test_a_spectrum_at_one_coupling_is_a_level_diagram(point):
    levels, potential = point.plot().axes
    heights = [line.get_ydata()[0] for line in levels.lines if len(line.get_ydata()) == 2]
    assert heights == list(point.spectrum["A1+"][0, :3])
    assert [tick.get_text() for tick in levels.get_xticklabels()] == ["$A_1^{+}$\n$0^{++}$"]
    assert levels.patches[0].get_height() == pytest.approx(2 * point.errors["A1+"][0])
    assert potential.lines[0].get_ydata()[2] == point.potential["3"][0]


def test_one_coupling_joins_the_curves_that_the_users_axes_hold(point):
    _, axes = plt.subplots()
    spread(point, [9, 8]).plot("spectrum", ax=axes)
    point.plot("spectrum", ax=axes)
    assert [6, point["A1+"][0]] in [xy for line in axes.lines for xy in line.get_xydata().tolist()]
    assert legend_of(axes) == ["K = 8 A1+ (0++)", "K = 8 (2) A1+ (0++)"]


def test_a_mass_is_drawn_in_units_of_the_string_and_its_channel_keeps_its_colour(point, quarks):
    result = spread(point, [6, 5])
    (axes,) = result.plot("spectrum/sqrt_sigma").axes
    assert list(axes.lines[0].get_ydata()) == list(in_units(result, "A1+", "sqrt_sigma")[0])
    assert axes.get_ylabel() == "lightest glueball mass / √σ"
    alone = replace(
        quarks, points=tuple(p.updated(mesons={"E-": p.mesons["E-"]}) for p in quarks.points)
    )
    colours = [
        {line.get_label(): line.get_color() for line in r.plot("mesons").axes[0].lines}
        for r in (alone, quarks)
    ]
    assert colours[0]["E- λ = 6"] == colours[1]["E- λ = 6"] != colours[1]["A1+ λ = 6"]


def test_warnings_do_not_bury_a_curve(point):
    errors = point.points[0].errors | {"energy": 100.0}
    doubted = spread(
        point, np.linspace(9, 6, 300), warnings=(Caution("other", "!"),), errors=errors
    )
    (axes,) = doubted.plot("energy").axes
    curve, crosses = axes.lines
    assert (len(curve.get_xdata()), crosses.get_color()) == (300, curve.get_color())
    assert 0 < len(crosses.get_xdata()) <= 13
    assert np.ptp(axes.get_ylim()) < 1


def test_an_unknown_error_is_marked_and_a_known_one_has_a_bar(point):
    known, unknown = (spread(point, [9, 8], errors={"energy": x}) for x in (0.01, np.nan))
    (axes,) = known.plot("energy").axes
    assert (len(axes.containers), axes.get_legend()) == (1, None)
    (axes,) = unknown.plot("energy").axes
    assert (len(axes.containers), legend_of(axes)) == (0, ["error unknown"])


def test_overlaid_results_each_have_an_entry(point):
    first = spread(point, [9, 8])
    other = replace(first, request=first.request | {"seed": 2})
    entries = {
        None: ["K = 8, seed 1", "K = 8, seed 2", "K = 8, seed 1 (2)"],
        ("_a", "b", "b"): ["_a", "b", "b (2)"],
    }
    for labels, expected in entries.items():
        assert legend_of(csva.plot([first, other, first], "energy", labels).axes[0]) == expected
    assert len(legend_of(csva.plot([point, point], "spectrum").axes[0])) == 2


def test_files_of_one_truncation_go_by_their_names(point, tmp_path, capsys):
    paths = [tmp_path / name for name in ("cold.h5", "$hot^$.h5")]
    for path in paths:
        point.save(path)
    assert command(f"plot {paths[0]} '{paths[1]}' --quantity energy", capsys)[0] == 0
    assert legend_of(plt.gcf().axes[0]) == ["cold", r"\$hot^\$"]


def figures_under_latex(point, quarks):
    with plt.rc_context({"text.usetex": True}):
        yield csva.plot([point, point], "spectrum/sqrt_sigma,potential", ["5% a_b", r"$\beta$"])
        yield quarks.plot("xyXY,mesons")
        yield csva.load(ROOT / "notebooks" / "runs" / "mesons.h5").plot()
        figure, axes = plt.subplots()
    spread(point, [9, 8]).plot("plaquette", ax=axes)
    yield figure


def test_latex_is_handed_only_what_it_can_set(point, quarks, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    for figure in figures_under_latex(point, quarks):
        texts = [text.get_text() for text in figure.findobj(Text) if text.get_usetex()]
        assert any("\\" in text for text in texts)
        assert [text for text in texts if not text.replace("−", "").isascii()] == []


@pytest.mark.slow
@pytest.mark.skipif(not HAS_LATEX, reason="LaTeX is not installed")
def test_latex_sets_the_labels(point, quarks):
    for figure in figures_under_latex(point, quarks):
        figure.savefig(image := io.BytesIO(), format="png")
        assert image.getvalue().startswith(b"\x89PNG")
