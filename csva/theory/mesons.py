"""Mesons by their continuum names."""

from csva.numbers import plain
from csva.theory.theories import Theory

MEANINGS = {
    "pi": "the pion, which is the Goldstone boson, 0-+",
    "rho": "1--",
    "a0": "0++",
    "a1": "1++",
    "b1": "1+-",
    **{f"pi_{n}link": "a taste partner of the pion" for n in (1, 2, 3)},
}
PARTNER = "pi_1link"
"""The taste partner that the loop list has too."""
MOVING = ("pi", "rho", "a0")
"""Those that may have a momentum. The others then mix with lighter ones."""
_OTHER_SPELLINGS = {"π": "pi", "pion": "pi", "ρ": "rho"}


def meson_meant(text: str) -> str | None:
    """The meson that a text names, or None. Case tells `a1` from the channel A1."""
    name = plain(text)
    if name not in ("A0", "A1", "B1"):
        name = _OTHER_SPELLINGS.get(name.lower(), name.lower())
    return name if name in MEANINGS else None


def mesons_of(theory: Theory) -> list[str]:
    d = theory.lattice.dimension
    if not theory.hamiltonian:
        return list(MEANINGS)[:5]
    return ["pi", *(["rho", "a0", "a1", "b1"] if d > 1 else ["a0"]), *list(MEANINGS)[5 : 5 + d]]
