"""Words as people write them: `xyXY`, `AxyXAY`, `Fxf`, `plaquette`, `2x3`."""

import re
from collections.abc import Iterable
from typing import Any

from csva.errors import InputError
from csva.numbers import plain
from csva.theory import paths
from csva.theory.alphabet import (
    ELECTRIC,
    LEFT_FLAVOR,
    LONGEST_WORD,
    MARKER,
    RIGHT_FLAVOR,
    STAGGERED,
    Word,
)
from csva.theory.lattice import AXES, Lattice

_LETTERS = "xXyYzZwWABCD"
_OPENERS = "FGHI"
_CLOSERS = "fghi"
LOOP_NAMES = {
    "plaquette": "xyXY",
    "rectangle": "xxyXXY",
    "figure eight": "xyxYXyXY",
    "chair": "xyXzYZ",
    "parallelogram": "xyzXYZ",
    "Polyakov loop": "",
}
"""The Polyakov loop's letters depend on the lattice."""
_SHORT_NAMES = {"plaq": "plaquette", "polyakov": "Polyakov loop", "figure8": "figure eight"}
_RECTANGLE = re.compile(r"w?[\s_]*[({]?\s*(\d{1,9})\s*[x×*,]\s*(\d{1,9})\s*[)}]?", re.ASCII)


def spell(word: Word) -> str:
    if not paths.is_bilinear(word):
        return "".join(_LETTERS[letter] for letter in word) or "1"
    opener = _OPENERS[word[0] & (STAGGERED | LEFT_FLAVOR)]
    closer = "h" if word[0] & RIGHT_FLAVOR else "f"
    return opener + "".join(_LETTERS[letter] for letter in word[1:]) + closer


def tidy(text: str) -> str:
    """The text without the spaces and dots that may separate letters."""
    if not isinstance(text, str):
        raise InputError(f"a word is a string such as 'xyXY', not {text!r}")
    return re.sub(r"[\s.]", "", plain(text))


def _letters(text: str, lattice: Lattice) -> str:
    """The letters of the loop that has this common name, or else those of the text."""
    body, key = tidy(text), re.sub(r"[\s_-]", "", plain(text).lower())
    if match := _RECTANGLE.fullmatch(plain(text).lower()):
        width, height = int(match[1]), int(match[2])
        if not (width and height and 2 * (width + height) <= LONGEST_WORD):
            raise InputError(
                f"the rectangle {text!r} needs sides of at least 1 and at most {LONGEST_WORD} links"
            )
        return "x" * width + "y" * height + "X" * width + "Y" * height
    name = ({n.lower().replace(" ", ""): n for n in LOOP_NAMES} | _SHORT_NAMES).get(key)
    if name == "Polyakov loop" or (name == "plaquette" and lattice.periods == (1,)):
        if not lattice.compact_axes:
            raise InputError("the Polyakov loop needs a compact axis: add --compact")
        axis = lattice.compact_axes[0]
        return AXES[axis] * lattice.periods[axis]
    return LOOP_NAMES[name] if name else body


def read(text: str, lattice: Lattice) -> tuple[int, Word]:
    """The sign and the word of a text, without backtracks, and with any staggering in front."""
    body = _letters(text, lattice)
    if not body:
        raise InputError("a word cannot be empty: the identity is spelled 1")
    if len(body) > LONGEST_WORD:
        raise InputError(f"a word has at most {LONGEST_WORD} letters, not {len(body)}")
    if strange := [c for c in body if c not in _LETTERS + _OPENERS + _CLOSERS and body != "1"]:
        raise InputError(
            f"the word {text!r} holds {strange[0]!r}, which is no step or field: write steps such"
            f" as xyXY, a rectangle such as 2x3, or one of {', '.join(LOOP_NAMES)};"
            " a comma parts two words"
        )
    if body[0] not in _OPENERS and body[-1] not in _CLOSERS:
        word = _read_path("" if body == "1" else body, text, lattice)
        if not paths.is_closed(word, lattice):
            end = paths.displacement(word, lattice.dimension)
            raise InputError(f"the word {text!r} is not closed: it ends at {list(end)}")
        return 1, word
    if body[0] not in _OPENERS or body[-1] not in _CLOSERS:
        raise InputError(
            f"the bilinear {text!r} must open with F, G, H or I and end in f, g, h or i"
        )
    path = _read_path(body[1:-1], text, lattice)
    opener, closer = _OPENERS.index(body[0]), _CLOSERS.index(body[-1])
    marker = MARKER + (opener ^ (closer & STAGGERED)) + (RIGHT_FLAVOR if closer > 1 else 0)
    sign = (-1) ** len(paths.steps(path)) if closer & STAGGERED else 1
    return sign, bytes([marker]) + path


def _read_path(body: str, text: str, lattice: Lattice) -> Word:
    for character in body:
        letter = _LETTERS.find(character)
        if letter < 0:
            raise InputError(f"the word {text!r} holds {character!r}, which is no step or field")
        axis = letter >> 1 if letter < ELECTRIC else letter - ELECTRIC
        if axis >= lattice.dimension:
            raise InputError(
                f"the word {text!r} uses the {AXES[axis]} axis, which this lattice lacks"
            )
    return paths.without_backtracks(bytes(_LETTERS.index(character) for character in body))


def read_loop(text: str, lattice: Lattice) -> Word:
    """A plain Wilson loop, as an energy term or a generator needs."""
    _, word = read(text, lattice)
    loop = paths.cyclic_form(word)
    if loop != paths.steps(loop):
        raise InputError(f"{text!r} must be a plain loop, without fields or fermions")
    if not loop:
        raise InputError(f"{text!r} cancels to the identity: it is no loop")
    return loop


def listed(given: Iterable[str] | str | None) -> list[str]:
    """Distinct names from one string with commas, semicolons, tabs or lines, or from many."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    texts: list[Any] = [] if given is None else list(given) if many else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"expected a string or a list of strings, not {given!r}")
    return list(dict.fromkeys(part for text in texts for part in _parts(text)))


def _parts(text: str) -> list[str]:
    """The names in a text. An empty text stays, to be refused, and W(2,3) is one name."""
    text = re.sub(r"^\[(.*)\]$", r"\1", plain(text), flags=re.DOTALL)
    return list(filter(None, map(plain, re.split(r"[;\t\r\n]|,(?!\s*\d+\s*[)}])", text)))) or [""]
