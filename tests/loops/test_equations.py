from collections import defaultdict

import numpy as np
import pytest

import csva
from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, ROW, UNIT
from csva.theory import paths, spelling
from harness import model_of, reference, slow


def gordions_equations(table, stage, lattice):
    """[our generator][(row, factors)] -> coefficient, in our numbering."""

    def place(text):
        if text == "S":
            return stage.locate("S")
        sign, word = spelling.read(text, lattice)
        column, stored_sign = stage.locate(word)
        return column, sign * stored_sign

    shapes = [stage.locate(shape.word)[0] for shape in stage.shapes]
    compiled = {
        name: shapes.index(stage.locate(paths.cyclic_form(paths.steps(word)))[0])
        for name, generator in table["generators"].items()
        for word in [spelling.read(generator["terms"][0][1], lattice)[1]]
    }
    equations = defaultdict(lambda: defaultdict(float))
    for text, flows in table["geodesics"].items():
        row, row_sign = place(text)
        for name, terms in flows.items():
            # The tables hold some rounding residues such as 1.4e-17, read as a word "e" and -17.
            residues = [i + k for i, term in enumerate(terms) if "e" in term[1] for k in (0, 1)]
            for coefficient, factors in (t for i, t in enumerate(terms) if i not in residues):
                places = [place(factor) for factor in factors]
                columns = tuple(sorted(column for column, _ in places if column))
                # Gordion prints a sixth that has been rounded upward as 1/5.
                coefficient = "1/6" if coefficient == "1/5" else coefficient
                numerator, _, denominator = coefficient.partition("/")
                sign = row_sign * np.prod([sign for _, sign in places])
                equations[compiled[name]][row, columns] += (
                    sign * float(numerator) / float(denominator or 1)
                )
    return equations


@pytest.mark.parametrize(
    "name",
    [
        "YM1e-6-24",
        "YM1h-6-24",
        "YM2e-4-16",
        "YM2e-6-16",
        "YM2h-4-8",
        slow("YM2h-4-12"),
        "YM3e-4-12",
        "YM3h-4-8",
    ],
)
def test_equations_equal_gordions_up_to_each_generators_scale(name):
    table, (theory, generators, observables) = (
        reference(f"equations/{name}.json.gz"),
        name.split("-"),
    )
    model = model_of(csva.build(theory, generators, observables))
    stage, compiled = model.gauge, defaultdict(dict)
    for term in stage.geodesic_terms(np.arange(stage.size)).tolist():
        columns = tuple(sorted(column for column in term[FACTORS:] if column))
        compiled[term[GENERATOR]][term[ROW], columns] = term[COEFFICIENT] / UNIT
    printed = gordions_equations(table, stage, model.theory.lattice)
    assert printed.keys() == compiled.keys()
    for generator, terms in printed.items():
        terms = {key: c for key, c in terms.items() if abs(c) > 1e-12}
        assert terms.keys() == compiled[generator].keys()
        ratios = np.array([c / compiled[generator][key] for key, c in terms.items()])
        # In three dimensions the tables round their coefficients to six digits.
        np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5 if theory[2] == "3" else 1e-12)


def test_term_count_equals_gordions():
    assert csva.build("YM2h", 4, 16).counts["terms"] == 1965746


def test_show_gives_the_plaquettes_flow():
    shown = csva.build("YM2e", 2, 8).show("yXYx").to_json()
    (flow,) = shown["equations"].values()
    scale = next(c for c, factors in flow if not factors)
    assert (shown["canonical"], shown["creation"], shown["expectation"]) == ("xyXY", 2, 2)
    assert {" ".join(factors): c / scale for c, factors in flow} == {
        "": 1, "xyXYxyXY": -1, "xxyXXY": 1, "xyxYXyXY": -1
    }  # fmt: skip
