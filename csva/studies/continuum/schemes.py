"""Which limits a study of each theory takes, and in which unit."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from csva.statistics.covariances import Datum
from csva.studies.continuum.chiral import CONSTANTS, chiral_data
from csva.studies.continuum.runs import TENSION, Run, in_the_plane, over_tension
from csva.theory.theories import Theory


class Scheme(NamedTuple):
    """How a theory's limits are taken."""

    states: Mapping[str, tuple[tuple[str, ...], int]]
    """By J^PC: the channels whose lowest spin it is, and how many levels are extrapolated."""
    data: Callable[[Sequence[Run], str, int], list[Datum | None]]
    natural: float
    """The spacing at which artefacts would be of order 1."""
    unit: str
    """As JSON has it."""
    symbol: str
    spacing: str
    legend: str


_PLANE = {
    TENSION: ((TENSION,), 1),
    "0++": (("A1+",), 2),
    "0--": (("A2-",), 2),
    "2++": (("B1+", "B2+"), 1),
    "0-+": (("A2+",), 1),
    "0+-": (("A1-",), 1),
    "2--": (("B1-", "B2-"), 1),
    "1++": (("E+",), 1),
    "1--": (("E-",), 1),
}
PARTNERS = {"2++": "2-+", "2--": "2+-", "1++": "1-+", "1--": "1+-"}
"""In 2+1 dimensions a reflection reverses the spin, so both parities have one mass."""
_SPACE = {
    "0++": (("A1++",), 1),
    "2++": (("E++", "T2++"), 1),
    "0-+": (("A1-+",), 1),
    "1+-": (("T1+-",), 1),
}
_MESONS = {name: ((name,), 1) for name in ("rho", *CONSTANTS, "a0", "a1", "b1")}
_PLANE_LEGEND = (
    f"{TENSION}: the root of the string tension; *: the next level; a spin of 1 or 2 has the same"
    " mass with either parity"
)
_SPACING_LEGEND = "a√σ: the lattice spacing; c: the speed of light"
_MESON_LEGEND = (
    f"{_SPACING_LEGEND}; v: the quarks'; all at a quark mass of 0; f_pi over √N, and the"
    " condensate over N"
)
_SPACE_LEGEND = f"{_SPACING_LEGEND}; 2++/0++: its error holds half the split of the channels"


def scheme_of(theory: Theory) -> Scheme:
    """The scheme of a theory. Only the plane's plain action has its λ matched to g²N."""
    d = theory.lattice.dimension
    is_matched = d == 2 and theory.has_plain_action
    natural, spacing = (2 * math.pi, "coupling λ") if is_matched else (1, "spacing a√σ")
    if theory.flavors:

        def massless(runs: Sequence[Run], name: str, _: int) -> list[Datum | None]:
            return chiral_data(theory, runs, name)

        return Scheme(_MESONS, massless, natural, TENSION, "√σ", spacing, _MESON_LEGEND)
    if is_matched:
        return Scheme(_PLANE, in_the_plane, natural, "g2N", "g²N", spacing, _PLANE_LEGEND)
    lightest = {name: (_PLANE[name][0], 1) for name in ("0++", "0--", "2++")}
    states, legend = (lightest, _SPACING_LEGEND) if d == 2 else (_SPACE, _SPACE_LEGEND)
    return Scheme(states, partial(over_tension, d), natural, TENSION, "√σ", spacing, legend)
