"""A word that a user asks for, read in one theory."""

from dataclasses import dataclass

from csva.errors import InputError
from csva.theory import paths, spelling
from csva.theory.alphabet import LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED, Word
from csva.theory.theories import Theory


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
        factor = sign if left == right else 0  # The ground state keeps each flavour's number.
        return cls(bytes([marker]) + word[1:], factor, int(left))
