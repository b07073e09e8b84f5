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

    def as_multiples(self, flavors: int) -> dict[str, tuple[int, int]]:
        """Each word's column and its factor there, if so many flavours have the same state."""
        multiples = {}
        for text, (column, sign) in self.places.items():
            query = self._queries[text]
            # Entropies and energy shifts add up over the flavours.
            count = flavors if isinstance(query.word, str) else query.factor
            multiples[text] = column, count * sign
        return multiples

    def __call__(self, states: NDArray[np.floating]) -> dict[str, float]:
        """The words' values, from a state vector for each flavour."""
        table = WordValues.of(self._stage, states)
        return {
            text: table.read(query, *self.places[text]) for text, query in self._queries.items()
        }
