"""Channels: an irrep of the point group or a little group, and a sign under charge conjugation."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from csva.errors import InputError
from csva.numbers import plain
from csva.theory import spelling
from csva.theory.irreps import Irrep, irreps_of
from csva.theory.momentum import Momentum
from csva.theory.theories import Theory


@dataclass(frozen=True)
class Channel:
    irrep: Irrep
    conjugation: int
    """+1 or -1, or 0 where charge conjugation is no symmetry."""

    @property
    def name(self) -> str:
        return self.irrep.name + ("", "+", "-")[self.conjugation]


def all_channels(theory: Theory, momentum: Momentum | None = None) -> list[Channel]:
    irreps = irreps_of(theory.lattice, momentum)
    channels = [Channel(irrep, sign) for sign in (1, -1) for irrep in irreps]
    if theory.lattice.dimension == 1 and len(irreps) > 1:
        # On a line, reflecting a path and reversing it are the same thing. At momentum π they
        # differ by a sign, since a meson's centre is between two sites.
        edge = -1 if momentum else 1
        return [c for c in channels if c.irrep.characters[1] == edge * c.conjugation]
    return channels


def pion_of(theory: Theory) -> tuple[Momentum, Channel]:
    """The momentum and the channel of the pion's one-link taste partner.

    ψ†βγ₅τψ is the quark current along x times (-1)^x, since the shift along x is γ₅τ.
    """
    if not (theory.flavors and theory.hamiltonian):
        raise InputError(f"{theory.name} has no pion: use QCD1h, QCD2h or QCD3h")
    lattice = theory.lattice
    momentum = Momentum.of(lattice, [math.pi] + [0] * (lattice.dimension - 1))
    along_x = tuple({0: 1, 1: -1}.get(g[0], 0) for g in lattice.point_group)
    (irrep,) = (r for r in irreps_of(lattice, momentum) if r.characters == along_x)
    return momentum, Channel(irrep, 1)


def channels_named(
    given: Iterable[str] | str | None, theory: Theory, momentum: Momentum | None = None
) -> list[Channel]:
    """The channels that are named by `all`, or by texts such as `A1+`, `a1p` or `T1+-`."""
    names = [name for text in spelling.listed(given) for name in re.split(r"\s+(?=[A-Za-z])", text)]
    if names and not theory.hamiltonian:
        raise InputError(f"{theory.name} is Euclidean and has no spectrum: use {theory.name[:-1]}h")
    known = {channel.name: channel for channel in all_channels(theory, momentum)} if names else {}
    chosen: dict[str, Channel] = {}
    for name in names:
        key = re.sub(r"[\s^_{}]", "", plain(name)).upper().replace("P", "+").replace("M", "-")
        if key != "ALL" and key not in known:
            where = f"at momentum {momentum}" if momentum else "here"
            raise InputError(
                f"unknown channel {name!r}: {theory.name} {where} has all, {', '.join(known)}"
            )
        chosen |= known if key == "ALL" else {key: known[key]}
    return list(chosen.values())
