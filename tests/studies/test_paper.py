"""Every figure and table of Yaffe, arXiv:2601.20150, at a small order."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from harness import command, document, slow

LINKS = {"A1+": 4, "A2-": 4, "B1+": 6, "B2-": 6, "E-": 8, "B2+": 8, "A2+": 10}
"""Of each channel's shortest loop in 2+1 dimensions."""


def drawn_labels(made):
    figure = made.plot()
    plt.close(figure)
    return {line.get_label() for line in figure.axes[0].lines}


@pytest.mark.parametrize("number", [*range(1, 15), 19])
def test_a_figure_of_a_solved_theory_lies_within_its_errors_of_the_exact_curve(number):
    made = csva.paper(number, observables=12 if number <= 8 else 8, couplings=[12, 8])
    first = made.results[0]
    for name in made.quantities:
        distances = abs(first[name] - csva.exact.value(first.theory, name, first.couplings))
        assert (distances < 2 * first.errors[name]).all()
        assert made.rows[0][f"{name} off"] == pytest.approx(distances.max(), rel=0.05)
    assert "exact" in drawn_labels(made)


@pytest.mark.parametrize(("number", "order"), [(15, 8), (16, 8), (17, 8), slow(18, 12), (20, 8)])
def test_a_figure_of_the_plane_has_the_limits_of_strong_coupling(number, order):
    made = csva.paper(f"figure {number}", order, [60, 40])
    best = made.results[-1]
    assert_allclose(best["xyXY"], 2 / best.couplings**2, rtol=1e-3)
    for name in LINKS.keys() & best.spectrum.keys():
        assert_allclose(best[name], LINKS[name] * best.couplings / 4, rtol=1e-2)
    assert drawn_labels(made)
    assert f"the observable order is {order}, and the paper's 24" in made.notes


def test_a_slope_has_the_error_of_its_mass_and_no_figure_changes_another():
    figure = csva.paper(16, 8, "5:2:0.5")
    scan, row = figure.results[-1], figure.rows[-1]
    k = np.flatnonzero(np.diff(scan["A1+"] / scan.couplings) > 0)[0]
    assert row["A1+ error"] == pytest.approx(scan.errors["A1+"][k] / scan.couplings[k], rel=0.05)
    scan.points[k].spectrum["A1+"][:] = 0
    assert csva.paper(16, 8, "5:2:0.5").rows[-1]["A1+ slope"] == row["A1+ slope"]


def test_the_counts_are_the_papers_but_for_one_word_and_a_misprint():
    """The paper gives `AxyXY` the order 4, and its own totals have 30 where it prints 20."""
    rows = csva.paper("table I", 20).rows
    excess = {(r["dimension"], r["kind"], r["order"]): r["words"] - r["paper"] for r in rows}
    assert {place: count for place, count in excess.items() if count} == {
        (2, "ee_loops", 8): 10,
        **{(d, "e_loops", order): count for d in (2, 3) for order, count in ((4, -1), (8, 1))},
    }
    assert len(rows) == 21


def test_the_sizes_are_the_papers(capsys):
    rows = document("paper table 2 --observables 20", capsys)["rows"]
    assert [row["truncation"] for row in rows] == ["4/16", "4/20", "6/20"]
    for row in rows:
        assert row["observables"] == row["paper's observables"]
        assert row["terms"] == pytest.approx(row["paper's terms"], rel=0.01)


@pytest.mark.parametrize(("numeral", "words"), [("III", 45), ("IV", 6), ("V", 45)])
def test_a_table_can_be_made_below_the_papers_orders(numeral, words):
    """The words are those of table I."""
    (row,) = csva.paper(numeral, 8).rows
    assert (row["generators"], row["observables"]) == (4, words)


def test_the_command_lists_and_draws(tmp_path, capsys):
    assert len(document("paper", capsys)["rows"]) == 25
    status, out, _ = command(
        f"paper Fig. 5 --observables 12 --lambda 12,8 --plot {tmp_path / 'a.png'}", capsys
    )
    assert (status, out.splitlines()[0]) == (0, "Figure 5: YM1h, the plaquette")
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("21", "figures 1 to 20"),
        ("figure II", "figures 1 to 20"),
        ("table 6", "tables I to V"),
        ("table I --plot a.png", "number of a figure"),
        ("table I --lambda 3", "takes no couplings"),
        ("table II --observables 400", "ends at the observable order 32"),
        ("18 --observables 8", "higher observable order"),
        ("--observables 8", "name the figure"),
    ],
)
def test_what_the_paper_lacks_is_refused(line, message, capsys):
    status, _, refusal = command(f"paper {line}", capsys)
    assert status == 2
    assert message in refusal
