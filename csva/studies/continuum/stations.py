"""The runs of a continuum study, in the groups in which a growing budget takes them."""

from typing import NamedTuple

import numpy as np

from csva.errors import InputError
from csva.master.lattice.action import action_of, with_likely_tadpole
from csva.master.lattice.twist import SMALLEST, good_size
from csva.master.quarks.glue import glue_of
from csva.numbers import Numbers, values_from, whole_number
from csva.studies.continuum.runs import Run
from csva.theory.theories import Theory

_MAIN, _OTHERS = ("A1+", "A2-", "B1+", "B2+"), ("A2+", "A1-", "B1-", "B2-", "E+", "E-")
_SCALARS, _SPACE = ("A1+", "A2-"), ("A1++", "E++", "T2++", "A1-+", "T1+-")
_LIGHT, _HEAVY = ("pi", "rho"), ("a0", "a1", "b1")


class Station(NamedTuple):
    coupling: float
    size: int
    channels: tuple[str, ...] = _MAIN
    levels: int = 1
    intervals: int = 1
    light: bool = False
    """Whether it measures the speed of light."""

    @property
    def has_potential(self) -> bool:
        """Whether it measures √σ, which the runs for heavier glueballs leave to the first ones."""
        return self.channels != _OTHERS and self.levels == self.intervals == 1

    def has_made(self, run: Run) -> bool:
        point = run.point
        place = (point.coupling, run.matrix_size, (*point.spectrum, *point.mesons))
        kind = (bool(point.plateaus), point.string_tension is not None)
        return run.is_complete and (place, kind) == (
            self[:3],
            (self.intervals > 1, self.has_potential),
        )


Weights = dict[Station, float]
"""How strongly the limits depend on each station. A later group may revise an earlier one's."""
# Well past the transition, where the smearing ends with a whole step.
_PLACES = {(1.7, 55): 0.9, (1.7, 34): 1.6, (1.45, 55): 0.3, (1.1, 70): 1.6}
_PLANE_GROUPS: tuple[Weights, ...] = (
    {Station(*place): weight for place, weight in _PLACES.items()},
    {Station(1.1, 89): 1.8, Station(1.1, 70): 0.2, Station(1.7, 34, intervals=2): 1.2},
    {
        Station(*place, *states): weight / 12
        for states in ((_OTHERS, 1), (_SCALARS, 2))
        for place, weight in _PLACES.items()
    },
    {Station(0.8, 109): 1.8},
    {Station(0.55, 144): 1.8},
)
_SPACE_GROUPS: tuple[Weights, ...] = tuple(
    # The first and the third have small boxes, of about 3.5/√σ. The others are 4.7/√σ across.
    {Station(coupling, size, _SPACE, light=True): weight}
    for coupling, size, weight in (
        (2.85, 43, 0.6),
        (2.85, 71, 1),
        (2.75, 61, 0.3),
        (2.75, 103, 1),
        (2.65, 173, 1),
    )
)
_MESON_PLACES = {(1.9, 34): 0.8, (1.9, 21): 1.2, (1.45, 34): 0.8, (1.1, 45): 2}
_MESON_GROUPS: tuple[Weights, ...] = (
    {Station(*place, _LIGHT, light=True): weight for place, weight in _MESON_PLACES.items()},
    {Station(*place, _HEAVY, light=True): weight / 20 for place, weight in _MESON_PLACES.items()},
    {Station(*place, _LIGHT, light=True): 1.8 for place in ((1.1, 70), (0.8, 89))},
)
_OTHER_PLANE_GROUPS: tuple[Weights, ...] = tuple(
    {Station(*place, light=True): weight for place, weight in group.items()}
    for group in (_PLACES, {(1.1, 89): 1.8}, {(0.8, 109): 1.8}, {(0.55, 144): 1.8})
)
_OTHER_SPACE_GROUPS: tuple[Weights, ...] = tuple(
    # The measured coupling lies up to 3 % below that of mean field, and needs a larger box.
    {Station(coupling, size, _SPACE, light=True): weight}
    for coupling, size, weight in (
        (2.95, 49, 0.8),
        (2.87, 62, 0.5),
        (2.95, 62, 0.8),
        (2.8, 74, 1.2),
        (2.68, 120, 1),
    )
)


def _with_mesons(groups: tuple[Weights, ...]) -> tuple[Weights, ...]:
    """The same places, for the light mesons."""
    return tuple(
        {station._replace(channels=_LIGHT): weight for station, weight in group.items()}
        for group in groups
    )


GROUPS = {
    "YM2h": _PLANE_GROUPS,
    "YM3h": _SPACE_GROUPS,
    "QCD2h": _MESON_GROUPS,
    "QCD3h": _with_mesons(_SPACE_GROUPS),
}
OTHER_GROUPS = {
    "YM2h": _OTHER_PLANE_GROUPS,
    "YM3h": _OTHER_SPACE_GROUPS,
    "QCD2h": _MESON_GROUPS,
    "QCD3h": _with_mesons(_OTHER_SPACE_GROUPS),
}
"""For any action but the plain one, at the couplings of the plain one that mean field matches."""
QUARK_MASSES = {2: (0.24, 0.16, 0.08), 3: (0.36, 0.24, 0.12)}
"""Over about √σ. The last is as light as leaves the pion in the box."""
_SMALL_BOX = 0.62
"""The second matrix size at one of a user's couplings, over the first."""


def _matching(theory: Theory, effective: float) -> float:
    """The coupling at which mean field makes this action like the plain one at `effective`."""

    def effective_at(coupling: float) -> float:
        return action_of(with_likely_tadpole(glue_of(theory), coupling)).scale(coupling).coupling

    couplings = effective * np.geomspace(0.1, 10, 120)
    return float(f"{np.interp(effective, list(map(effective_at, couplings)), couplings):.3g}")


def groups_of(theory: Theory) -> tuple[Weights, ...]:
    """The usual groups of runs."""
    if theory.has_plain_action:
        return GROUPS[theory.name]
    groups = OTHER_GROUPS[theory.name]
    couplings = {x: _matching(theory, x) for x in {at.coupling for group in groups for at in group}}
    return tuple(
        {at._replace(coupling=couplings[at.coupling]): weight for at, weight in group.items()}
        for group in groups
    )


def _usual_places(theory: Theory, couplings: list[float]) -> list[tuple[float, int]]:
    """Each coupling with the K that gives it the usual runs' box, and the strongest with less."""
    stations = sorted((at for group in groups_of(theory) for at in group), key=lambda at: at.size)
    largest = {station.coupling: station.size for station in stations}
    law = np.polyfit(np.log(list(largest)), np.log(list(largest.values())), 1)
    places = []
    for coupling, share in [*((x, 1) for x in couplings), (max(couplings), _SMALL_BOX)]:
        wanted = max(share * np.exp(np.polyval(law, np.log(coupling))), SMALLEST)
        if not (size := good_size(theory.lattice.dimension, round(min(wanted, 1e9)), 1)):
            raise InputError(f"at λ = {coupling:g} the usual box needs K = {wanted:.0f}: too large")
        places.append((coupling, size))
    return places


def group_at(theory: Theory, couplings: Numbers, sizes: Numbers | None) -> Weights:
    """The runs at a user's own couplings, which measure what the first usual run does."""
    values = values_from(couplings, "λ")
    if not all(0 < coupling < np.inf for coupling in values):
        raise InputError("a study's couplings are positive and finite")
    if sizes is None:
        places = _usual_places(theory, values)
    else:
        counts = [whole_number(x, "a matrix size") for x in values_from(sizes, "the matrix size")]
        if len(counts) != len(values):
            raise InputError(
                f"--matrix-size takes one K for each coupling: {len(values)}, not {len(counts)}"
            )
        places = list(zip(values, counts, strict=True))
    usual = next(iter(groups_of(theory)[0]))
    return {usual._replace(coupling=coupling, size=size): 1 for coupling, size in places}
