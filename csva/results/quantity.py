"""What a point's numbers are: each has a name, a place in the JSON, and words for its reader."""

import re
from functools import lru_cache
from typing import Any, Literal, Self

from csva.theory.mesons import MEANINGS

SPECTRA = ("spectrum", "mesons", "mesons_hh", "mesons_fh")
"""The families of levels: glueballs, and mesons of the first flavour, the second, and both."""
UNLISTED = "unlisted"
"""The group of a name that has an error or a shift, but no value among the point's numbers."""
Kind = Literal["energy", "loop", "glueball", "meson", "string", "sea"]


class Quantity(str):
    """A number's name, as in `result[name]`, with all that tables, plots and files need of it.

    An observable declares a scalar as one of these, and uses it wherever a name is taken. The
    declaration is stored with every result that has the number.
    """

    legend: str
    """What it is, for the legend of a table."""
    symbol: str
    """For the head of a LaTeX table, with Greek letters, `_` and `^`, as in "m_π^2"."""
    label: str
    """For the axis of a plot, if the name will not do."""
    kind: Kind
    """It decides which of the warnings that name no quantity put this one in doubt."""
    group: str
    """The attribute of a point that holds it under `key`. A scalar is an attribute itself."""
    key: str
    level: int
    """In a spectrum, its place within the channel."""

    def __new__(
        cls,
        name: str,
        legend: str = "",
        symbol: str = "",
        label: str = "",
        kind: Kind = "loop",
        group: str = "",
        key: str = "",
        level: int = 0,
    ) -> Self:
        self = super().__new__(cls, name)
        self.legend, self.symbol, self.label, self.kind = legend, symbol, label, kind
        self.group, self.key, self.level = group, key, level
        return self

    def declaration(self) -> dict[str, Any]:
        """The arguments that make this scalar again from its name, in JSON's types."""
        return {name: getattr(self, name) for name in ("legend", "symbol", "label", "kind")}


SCALARS: dict[str, Quantity] = {
    str(quantity): quantity
    for quantity in (
        Quantity(
            "energy",
            "the gauge field's {energy} per site, over N²",
            label="energy per site / N²",
            kind="energy",
        ),
        Quantity(
            "fermion_energy",
            "the fermions' {energy} per site, over N",
            label="fermion energy per site / N",
            kind="sea",
        ),
        Quantity("condensate", "the derivative of fermion_energy by the mass", "⟨ψ̄ψ⟩", kind="sea"),
        Quantity(
            "tadpole",
            "the mean link u₀ in the action, the fourth root of the plaquette or of 1/4",
            "u_0",
        ),
        Quantity(
            "string_tension", "the static potential's slope, in lattice units", "σ", kind="string"
        ),
        Quantity(
            "speed_of_light",
            "from the flux tube, in sites for each unit of time",
            "c",
            kind="string",
        ),
        Quantity(
            "pi_squared", "the square of the pion's mass", "m_π^2", "(pion mass × a)²", "meson"
        ),
        Quantity(
            "f_pi",
            "the root of its susceptibility over √N; times √quark_speed_of_light it is F_π/√N,"
            " in the convention of 92 MeV",
            "F_π",
            kind="meson",
        ),
    )
}
"""Those that files hold without a declaration. In a legend, {energy} may be a free energy."""
_DIAGNOSTICS = {
    "residual": ("the largest violation of a loop equation", ""),
    "gram": (
        "the lowest eigenvalue of a matrix of loops that must be positive",
        "lowest Gram eigenvalue",
    ),
}
_QUARK_WORD = re.compile(r"[FGHI]\w*[fh]|aa|bb|cc")


def channel_key(family: str, channel: str) -> str:
    """A channel's name: `A1+` for a glueball, `mesons A1+` for a meson, `pi` for a named one."""
    return channel if family == "spectrum" or channel in MEANINGS else f"{family} {channel}"


def level_key(channel: str, level: int) -> str:
    """A level's name: `A1+` for the lightest of its channel, and `A1+[1]` for the next."""
    return f"{channel}[{level}]" if level else channel


@lru_cache(maxsize=4096)  # So that the points of a scan share their quantities.
def level_of(family: str, channel: str, level: int) -> Quantity:
    """The quantity of one level in one of the `SPECTRA`."""
    kind: Kind = "glueball" if family == "spectrum" else "meson"
    name = level_key(channel_key(family, channel), level)
    return Quantity(name, kind=kind, group=family, key=channel, level=level)


@lru_cache(maxsize=4096)
def member_of(group: str, key: str) -> Quantity:
    """The quantity that a point's `values`, `center`, `potential` or `diagnostics` has at a key."""
    if group == "center":
        legend = "how stable the confined phase is on that axis; it ends at 0"
        return Quantity(f"center {key}", legend, group=group, key=key)
    if group == "potential":
        return Quantity(f"potential {key}", kind="string", group=group, key=key)
    if group == "diagnostics":
        legend, label = _DIAGNOSTICS[key]
        return Quantity(key, legend, label=label, group=group, key=key)
    kind: Kind = "sea" if _QUARK_WORD.fullmatch(key) else "energy" if key == "S" else "loop"
    return Quantity(key, kind=kind, group=group, key=key)
