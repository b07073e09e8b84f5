"""What the equations say of one word."""

from fractions import Fraction

import numpy as np

from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, UNIT
from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.state import not_kept
from csva.results.text.tables import Report, Section
from csva.theory import spelling
from csva.theory.query import Query


def _polynomial(terms: list[tuple[Fraction, list[str]]]) -> str:
    def term(c: Fraction, factors: list[str]) -> str:
        size = [] if abs(c) == 1 and factors else [str(abs(c))]
        return " ".join(["-" if c < 0 else "+", *size, *factors])

    return " ".join(term(*line) for line in terms).removeprefix("+ ") or "0"


def _equations(stage: Stage, column: int) -> dict[str, list[tuple[Fraction, list[str]]]]:
    flows: dict[str, list[tuple[Fraction, list[str]]]] = {str(s): [] for s in stage.shapes}
    for term in sorted(
        stage.geodesic_terms(np.array([column])).tolist(), key=lambda t: t[FACTORS:]
    ):
        factors = [spelling.spell(stage.observables.words.word(i)) for i in term[FACTORS:] if i]
        flows[str(stage.shapes[term[GENERATOR]])].append(
            (Fraction(term[COEFFICIENT], UNIT), factors)
        )
    return flows


def word_report(model: Model, text: str) -> Report:
    """A word's canonical form, its orders, and its flow under each generator."""
    query = Query.of(text, model.theory)
    stage = model.stage(query.fermionic)
    place = stage.locate(query.word)
    if place is None:
        raise not_kept(text, query, model.theory)
    name, orders = query.word, {}
    if isinstance(query.word, bytes):
        number = int(stage.numbers([query.word])[0][0])
        name, words = spelling.spell(stage.observables.words.word(number)), stage.observables
        orders = {
            "creation": int(words.creation[number]),
            "expectation": int(words.expectation[number]),
        }
        orders = {} if model.truncation.length or orders["creation"] < 0 else orders
    sign = place[1] * query.factor
    flows = _equations(stage, place[0]) if sign else {}
    lines = [f"{kind} order {order}" for kind, order in orders.items()]
    lines += [] if sign else ["vanishes by symmetry in the ground state"]
    sections = [Section(f"{text} = {'-' if sign < 0 else ''}{name!s}", {}, lines)]
    sections += [
        Section(f"Generator {g}", {}, [f"d {name!s} = {_polynomial(p)}"]) for g, p in flows.items()
    ]
    equations = {g: [[float(c), factors] for c, factors in terms] for g, terms in flows.items()}
    return Report(
        sections, {"word": text, "canonical": name, "sign": sign, **orders, "equations": equations}
    )
