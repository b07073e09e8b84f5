"""A ground state, as the expectation value of every kept word."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.loops.cache import Arrays
from csva.loops.equations.stage import Stage
from csva.loops.words.walks import Integers, geometry_of
from csva.loops.words.word_set import Words, WordSet, canonical_forms, numbers_of
from csva.results.state import Packed, State
from csva.results.truncation import Truncation
from csva.theory import paths
from csva.theory.query import Query
from csva.theory.spelling import spell
from csva.theory.theories import Theory

_STAGES = ("gauge", "fermion")
_PARTS = ("letters", "starts", "values")


@dataclass(frozen=True)
class WordValues:
    """Words with their values in each flavour, and the entropies and shifts that are not words.

    The words travel with the values, so a stored state does not depend on how a later version
    orders or spells them.
    """

    words: Words
    values: NDArray[np.floating]
    """[flavour, word]. Words past its end vanish."""
    extras: dict[str, float]

    @classmethod
    def of(cls, stage: Stage, states: NDArray[np.floating]) -> Self:
        """The values in a state vector for each flavour. Entropies and energy shifts add."""
        live = stage.observables.live
        extras = zip(stage.algebra.extras, states[:, live:].sum(axis=0).tolist(), strict=True)
        return cls(stage.observables.words, states[:, :live], dict(extras))

    def read(self, query: Query, number: int, sign: int) -> float:
        """The value of a query whose place in the table is known."""
        if isinstance(query.word, str):
            return self.extras[query.word]
        if number >= self.values.shape[1]:
            return 0.0
        return float(query.factor * sign * self.values[query.flavor, number]) + 0.0


class DeferredValues:
    """Word values that stay on their device until somebody reads or stores them."""

    def __init__(self, fetch: Callable[[], WordValues]) -> None:
        self._source: WordValues | Callable[[], WordValues] = fetch

    def fetched(self) -> WordValues:
        """The values on the host. The device's copy is then let go."""
        source = self._source
        self._source = table = source if isinstance(source, WordValues) else source()
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        table = self.fetched()
        return WordValues, (table.words, table.values, table.extras)


def not_kept(text: str, query: Query, theory: Theory) -> InputError:
    if isinstance(query.word, str) or (paths.fields(query.word) and not theory.hamiltonian):
        return InputError(f"{theory.name} here has no observable {text!r}")
    order = "fermion observable" if query.fermionic else "observable"
    return InputError(f"the word {text!r} is not kept at this truncation: raise the {order} order")


@dataclass(frozen=True, eq=False, repr=False)
class LoopState(State):
    """The values of the gauge words, and in QCD of the bilinears."""

    gauge_source: WordValues | DeferredValues
    fermion: WordValues | None

    @property
    def gauge(self) -> WordValues:
        source = self.gauge_source
        return source if isinstance(source, WordValues) else source.fetched()

    def leave_device(self) -> None:
        """Download the values now, so that a result which is kept holds no device's memory."""
        if isinstance(self.gauge_source, DeferredValues):
            self.gauge_source.fetched()

    def __getitem__(self, text: str) -> float:
        query = Query.of(text, self.theory)
        if isinstance(query.word, str):
            number, sign = (0 if query.word in self._table(query.fermionic).extras else -1), 1
        else:
            (number,), (sign,) = self._find(Words.of([query.word]), query.fermionic)
        if number < 0:
            raise not_kept(text, query, self.theory)
        return self._table(query.fermionic).read(query, number, sign)

    @cached_property
    def words(self) -> list[str]:
        """One spelling of every word that is kept, with the first flavour's bilinears last."""
        kept = list(self.gauge.words.each())
        if self.fermion:
            kept += filter(paths.is_bilinear, self.fermion.words.each())
        return list(map(spell, kept))

    def values_of(self, words: Words) -> NDArray[np.floating]:
        """The values of many gauge words that do not vanish by symmetry."""
        if self.gauge.words.begins_with(words) and words.size <= self.gauge.values.shape[1]:
            return self.gauge.values[0, : words.size]  # A search would copy the words twice.
        numbers, signs = self._find(words, fermionic=False)
        if not ((0 <= numbers) & (numbers < self.gauge.values.shape[1])).all():
            raise InputError("the stored state lacks some of the words that this system keeps")
        return signs * self.gauge.values[0, numbers]

    def _table(self, fermionic: bool) -> WordValues:
        return self.fermion if fermionic and self.fermion else self.gauge

    @cached_property
    def _indexes(self) -> dict[bool, tuple[Integers, WordSet]]:
        return {}

    def _find(self, words: Words, fermionic: bool) -> tuple[Integers, Integers]:
        """Each word's place in the table, or -1, and its sign there."""
        geometry = geometry_of(self.theory.lattice)
        if fermionic not in self._indexes:
            stored_signs, stored = canonical_forms(self._table(fermionic).words, geometry)
            self._indexes[fermionic] = stored_signs, WordSet.of(stored)
        stored_signs, word_set = self._indexes[fermionic]
        signs, forms = canonical_forms(words, geometry)
        numbers = numbers_of(forms, word_set)
        return numbers, signs * stored_signs[numbers]

    def pack(self) -> Packed:
        tables = {name: table for name in _STAGES if (table := getattr(self, name))}
        arrays: Arrays = {}
        for name, table in tables.items():
            letters, starts = table.words
            parts = (letters[: starts[-1]], starts, table.values)
            arrays |= {f"{name}/{part}": a for part, a in zip(_PARTS, parts, strict=True)}
        return Packed({"extras": {name: table.extras for name, table in tables.items()}}, arrays)

    @classmethod
    def unpack(
        cls,
        theory: Theory,
        truncation: Truncation,
        coupling: float,
        mass: float | None,
        packed: Packed,
    ) -> Self:
        extras = packed.header["extras"]

        def table(name: str) -> WordValues:
            letters, starts, values = (packed.arrays[f"{name}/{part}"] for part in _PARTS)
            return WordValues(Words(letters, starts), values, extras[name])

        fermion = table("fermion") if "fermion" in extras else None
        return cls(theory, truncation, coupling, mass, table("gauge"), fermion)
