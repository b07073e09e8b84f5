"""The values of the words that a scan reports."""

from dataclasses import replace

from csva.loops.equations.model import Model
from csva.loops.state import LoopState, not_kept
from csva.results.point import Point
from csva.theory.query import Query


class WordReader:
    """Reads the requested words from states that are in the model's own order."""

    def __init__(self, model: Model, words: dict[str, Query]) -> None:
        self._places = {}
        for text, query in words.items():
            place = model.stage(query.fermionic).locate(query.word)
            if place is None:
                raise not_kept(text, query, model.theory)
            self._places[text] = query, *place

    def __call__(self, point: Point, state: LoopState) -> Point:
        return replace(
            point, values={text: state.read(*place) for text, place in self._places.items()}
        )
