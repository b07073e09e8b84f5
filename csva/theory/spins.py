"""Channels by their lowest continuum spin, on the infinite square and cubic lattices."""

import re

from csva.numbers import plain
from csva.theory.theories import Theory

_PLANE = {"A1": "0+", "A2": "0-", "B1": "2±", "B2": "2±", "E": "1±"}
"""In 2+1 dimensions every spin but 0 is a parity doublet."""
_SPACE = {"A1": "0", "T1": "1", "E": "2", "T2": "2", "A2": "3"}


def lowest_spins(theory: Theory) -> dict[str, str]:
    """The J^PC of each channel. It is empty unless the lattice is square or cubic, and infinite."""
    d = 0 if theory.lattice.compact_axes else theory.lattice.dimension
    irreps = {name + p: j + p for name, j in _SPACE.items() for p in "+-"} if d == 3 else _PLANE
    return {name + c: spin + c for c in "+-" for name, spin in irreps.items() if d in (2, 3)}


def channels_meant(text: str, theory: Theory, mesons: bool = False) -> list[str]:
    """The channel that is spelled so, or those of a J^PC such as `2++`. They may not exist.

    A staggered meson's parities are not those of its path, so a J^PC names no meson.
    """
    key = re.sub(r"[\s^_{}$]", "", plain(text)).upper().replace("P", "+").replace("M", "-")
    spins = lowest_spins(theory).items()
    channels = [
        channel
        for channel, spin in spins
        if key in (spin, spin.replace("±", "+"), spin.replace("±", "-"))
    ]
    return channels if channels and not mesons else [key]
