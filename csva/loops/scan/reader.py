"""The values of the words that a scan reports."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from csva.loops.equations.model import Model
from csva.loops.state import WordValues, not_kept
from csva.theory.query import Query


class WordReader:
    """Reads those of the requested words that belong to one stage."""

    def __init__(self, model: Model, words: Mapping[str, Query], fermionic: bool) -> None:
        self._stage = model.stage(fermionic)
        self._queries = {text: q for text, q in words.items() if q.fermionic == fermionic}
        self.places: dict[str, tuple[int, int]] = {}
        """Each word's column in the state, and its sign there."""
        for text, query in self._queries.items():
            place = self._stage.locate(query.word)
            if place is None:
                raise not_kept(text, query, model.theory)
            self.places[text] = place

    def __call__(self, states: NDArray[np.floating]) -> dict[str, float]:
        """The words' values, from a state vector for each flavour."""
        table = WordValues.of(self._stage, states)
        return {
            text: table.read(query, *self.places[text]) for text, query in self._queries.items()
        }
