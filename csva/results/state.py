"""A ground state, as the expectation value of every kept word."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.theory import Theory
from csva.truncation import Truncation
from csva.words import paths, spelling
from csva.words.alphabet import LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED, Word
from csva.words.lexicon import Lexicon, Words, canonical_forms, numbers_of
from csva.words.walks import Integers, geometry_of


@dataclass(frozen=True)
class Table:
    """Words with their values in each flavour, and the entropies and shifts that are not words.

    The words travel with the values, so a stored state does not depend on how a later version
    orders or spells them.
    """

    words: Words
    values: NDArray[np.floating]
    """[flavour, word]. Words past its end vanish."""
    extras: dict[str, float]


@dataclass(frozen=True)
class Query:
    """A word as it is looked up: `factor` times `word` in one flavour."""

    word: Word | str
    factor: int = 1
    flavor: int = 0

    @property
    def fermionic(self) -> bool:
        return self.word.islower() if isinstance(self.word, str) else paths.is_bilinear(self.word)

    @classmethod
    def of(cls, text: str, theory: Theory) -> "Query":
        name = spelling.tidy(text)
        query = cls(name) if name in ("S", "s", "aa", "bb", "cc") else cls._of_word(text, theory)
        if query.fermionic and not theory.flavors:
            raise InputError(f"the word {text!r} needs fermions, and {theory.name} has none")
        if isinstance(query.word, bytes) and paths.fields(query.word) > 2 - query.fermionic:
            raise InputError(f"the word {text!r} is not kept: it has too many electric fields")
        return query

    @classmethod
    def _of_word(cls, text: str, theory: Theory) -> "Query":
        sign, word = spelling.read(text, theory.lattice)
        if not paths.is_bilinear(word):
            return cls(word)
        left, right = bool(word[0] & LEFT_FLAVOR), bool(word[0] & RIGHT_FLAVOR)
        if (left or right) and theory.flavors == 1:
            raise InputError(f"the word {text!r} needs a second flavour")
        staggered = len(word) & STAGGERED
        if not theory.hamiltonian:
            sign = 1
        elif word[0] & STAGGERED != staggered:
            sign = 0  # Odd under time reversal.
        marker = word[0] & ~(LEFT_FLAVOR | RIGHT_FLAVOR | STAGGERED) | staggered
        return cls(bytes([marker]) + word[1:], sign * (left == right), int(left))


def not_kept(text: str, query: Query, theory: Theory) -> InputError:
    if isinstance(query.word, str) or (paths.fields(query.word) and not theory.hamiltonian):
        return InputError(f"{theory.name} here has no observable {text!r}")
    order = "fermion observable" if query.fermionic else "observable"
    return InputError(f"the word {text!r} is not kept at this truncation: raise the {order} order")


@dataclass(frozen=True, eq=False)
class State:
    """`state["xxyXXY"]` is the value of any kept word, in any spelling."""

    theory: Theory
    truncation: Truncation
    coupling: float
    mass: float | None
    gauge: Table
    fermion: Table | None

    def __getitem__(self, text: str) -> float:
        query = Query.of(text, self.theory)
        if isinstance(query.word, str):
            number, sign = (0 if query.word in self._table(query.fermionic).extras else -1), 1
        else:
            (number,), (sign,) = self._find(Words.of([query.word]), query.fermionic)
        if number < 0:
            raise not_kept(text, query, self.theory)
        return self.read(query, number, sign)

    def read(self, query: Query, number: int, sign: int) -> float:
        """The value of a query whose place in the table is known."""
        table = self._table(query.fermionic)
        if isinstance(query.word, str):
            return table.extras[query.word]
        live = number < table.values.shape[1]
        return (
            float(query.factor * sign * table.values[query.flavor, number]) + 0.0 if live else 0.0
        )

    def values_of(self, words: Words) -> NDArray[np.floating]:
        """Of many gauge words that do not vanish by symmetry."""
        numbers, signs = self._find(words, fermionic=False)
        if not ((0 <= numbers) & (numbers < self.gauge.values.shape[1])).all():
            raise InputError("the stored state lacks some of the words that this system keeps")
        return signs * self.gauge.values[0, numbers]

    def _table(self, fermionic: bool) -> Table:
        return self.fermion if fermionic and self.fermion else self.gauge

    @cached_property
    def _indexes(self) -> dict[bool, tuple[Integers, Lexicon]]:
        return {}

    def _find(self, words: Words, fermionic: bool) -> tuple[Integers, Integers]:
        """Each word's place in the table, or -1, and its sign there."""
        geometry = geometry_of(self.theory.lattice)
        if fermionic not in self._indexes:
            stored_signs, stored = canonical_forms(self._table(fermionic).words, geometry)
            self._indexes[fermionic] = stored_signs, Lexicon.of(stored)
        stored_signs, lexicon = self._indexes[fermionic]
        signs, forms = canonical_forms(words, geometry)
        numbers = numbers_of(forms, lexicon)
        return numbers, signs * stored_signs[numbers]

    def __repr__(self) -> str:
        mass = "" if self.mass is None else f", m = {self.mass:g}"
        return f"<State of {self.theory.name} at λ = {self.coupling:g}{mass}>"
