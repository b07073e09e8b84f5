"""csva's text as LaTeX, for tables and for figures."""

import re
import unicodedata
from itertools import groupby

from csva.results.quantity import SCALARS, Quantity

_SYMBOLS = {
    "√σ": r"\sqrt{\sigma}",
    "√N": r"\sqrt{N}",
    "σ^(1/4)": r"\sigma^{1/4}",
    "σ^(3/2)": r"\sigma^{3/2}",
    "ψ̄": r"\bar\psi",
    "R̂": r"\hat R",
    "J^PC": "J^{PC}",
    "τ_int": r"\tau_\mathrm{int}",
    "Tc": "T_c",
    "√": r"\surd",
    "ℓ": r"\ell",
    "×": r"\times",
    "·": r"\cdot",
    "∞": r"\infty",
    "±": r"\pm",
    "−": "-",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    "†": r"^\dagger",
    "→": r"\to",
    "≤": r"\leq",
    "≠": r"\neq",
    "∝": r"\propto",
    "∂": r"\partial",
    "∫": r"\int",
    "½": r"\frac{1}{2}",
    "¼": r"\frac{1}{4}",
    "|": "|",
    "<": "<",
    ">": ">",
    **{
        letter: "\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        for letter in "αβγδεθκλμνπρστφχψω"
    },
    **{letter: "\\" + unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΣ"},
}
_SYMBOL = "|".join([*map(re.escape, _SYMBOLS), "[⁻⁰¹²³⁴-⁹]+", "[₀-₉]+"])


def _sign(token: str) -> str:
    """The LaTeX of one of `_SYMBOLS`, or of a run of raised or lowered digits."""
    if token in _SYMBOLS:
        return _SYMBOLS[token]
    place = "_" if unicodedata.decomposition(token[0]).startswith("<sub>") else "^"
    return f"{place}{{{unicodedata.normalize('NFKC', token).replace('−', '-')}}}"


def _formula(symbol: str) -> str:
    """The LaTeX of a `Quantity.symbol`. It may come from a file, so it cannot spell a command."""
    formula = ""
    for sign, plain in re.findall(rf"({_SYMBOL})|([A-Za-z\d_^{{}}()/+-])", symbol):
        ends_in_command = re.search(r"\\[A-Za-z]+$", formula)
        formula += f" {plain}" if ends_in_command and plain.isalpha() else plain or _sign(sign)
    return re.sub(r"\^+", "^", formula)  # TeX would read two as an escaped character.


_NAMES = {
    **{name: _formula(scalar.symbol) for name, scalar in SCALARS.items() if scalar.symbol},
    "lambda": r"\lambda",
    "mass": "m",
    "mass2": "m_2",
    "K": "K",
    "a√σ": r"a\sqrt{\sigma}",
    "distance": "R",
    "sqrt_sigma": r"\sqrt{\sigma}",
    "tc_over_sqrt_sigma": r"T_c/\sqrt{\sigma}",
    "pi": r"\pi",
    "rho": r"\rho",
    **{name: f"{name[0]}_{name[1]}" for name in ("a0", "a1", "b1")},
    **{f"pi_{n}link": rf"\pi_\mathrm{{{n}\,link}}" for n in (1, 2, 3)},
}
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}
_CHANNEL = r"[ABET]\d?[+-]{0,2}"
_SPIN = r"\d[-+±][-+]\**"
_NAME = rf"(?<![\w+-])(?:{'|'.join(_NAMES)}|{_CHANNEL}|{_SPIN})(?![\w+-])"


def _mathematics(token: str) -> str:
    """The LaTeX of a sign, or of the name of a quantity, a channel or a spin."""
    if token in _NAMES:
        return _NAMES[token]
    if re.fullmatch(_SYMBOL, token):
        return _sign(token)
    stem = token.rstrip("+-±*")
    signs = token.removeprefix(stem).replace("±", r"\pm")
    return "_".join(stem) + (f"^{{{signs}}}" if signs else "")


def _escaped(text: str) -> str:
    """LaTeX would set the signs of 0-- as a dash."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(letter, letter) for letter in text))


def _typeset(text: str, pattern: str) -> str:
    pieces = re.split(f"({pattern})", " ".join(text.splitlines()))
    parts = []
    numbered = ((index, piece) for index, piece in enumerate(pieces) if piece)
    for is_mathematics, run in groupby(numbered, lambda pair: pair[0] % 2):
        tokens = [piece for _, piece in run]
        if is_mathematics:
            parts.append(f"${' '.join(map(_mathematics, tokens))}$")
        else:
            parts.append(_escaped("".join(tokens)))
    return "".join(parts)


def prose(text: str) -> str:
    """One line of LaTeX that prints this text. Its Greek letters and signs become mathematics."""
    return _typeset(text, f"{_SYMBOL}|(?<![\\w+-]){_SPIN}(?![\\w+-])")


def heading(text: str) -> str:
    """As `prose`, with the usual symbol for each quantity and channel that the text names."""
    if isinstance(text, Quantity) and text.symbol:
        return f"${_formula(text.symbol)}$"
    return _typeset(text, f"{_NAME}|{_SYMBOL}").replace(r"\_", " ")
