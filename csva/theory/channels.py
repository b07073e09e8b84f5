"""Channels: a representation of the point group, and a sign under charge conjugation."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from csva.errors import InputError
from csva.numbers import plain
from csva.theory import spelling
from csva.theory.irreps import Irrep, irreps_of
from csva.theory.theories import Theory


@dataclass(frozen=True)
class Channel:
    irrep: Irrep
    conjugation: int
    """+1 or -1, or 0 where charge conjugation is no symmetry."""

    @property
    def name(self) -> str:
        return self.irrep.name + ("", "+", "-")[self.conjugation]


def all_channels(theory: Theory) -> list[Channel]:
    channels = [Channel(irrep, sign) for sign in (1, -1) for irrep in irreps_of(theory.lattice)]
    if theory.lattice.dimension == 1:
        # On a line, reflecting a path and reversing it are the same thing.
        return [c for c in channels if c.irrep.characters[1] == c.conjugation]
    return channels


def channels_named(given: Iterable[str] | str | None, theory: Theory) -> list[Channel]:
    """`all`, or names such as `A1+`, `a1p` or `T1+-`."""
    names = [name for text in spelling.listed(given) for name in re.split(r"\s+(?=[A-Za-z])", text)]
    if names and not theory.hamiltonian:
        raise InputError(f"{theory.name} is Euclidean and has no spectrum: use {theory.name[:-1]}h")
    known = {channel.name: channel for channel in all_channels(theory)} if names else {}
    chosen: dict[str, Channel] = {}
    for name in names:
        key = re.sub(r"[\s^_{}]", "", plain(name)).upper().replace("P", "+").replace("M", "-")
        if key != "ALL" and key not in known:
            raise InputError(
                f"unknown channel {name!r}: {theory.name} here has all, {', '.join(known)}"
            )
        chosen |= known if key == "ALL" else {key: known[key]}
    return list(chosen.values())
