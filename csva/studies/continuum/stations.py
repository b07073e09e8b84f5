"""The runs of a continuum study, in the groups in which a growing budget takes them."""

from typing import NamedTuple

import numpy as np

from csva.master.lattice.action import action_of, with_likely_tadpole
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
        """The runs for heavier glueballs leave √σ to the first ones."""
        return self.channels != _OTHERS and self.levels == self.intervals == 1

    def has_made(self, run: Run) -> bool:
        point = run.point
        place = (point.coupling, run.matrix_size, (*point.spectrum, *point.mesons))
        kind = (bool(point.plateaus), point.string_tension is not None)
        return run.projected and (place, kind) == (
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
_MESON_PLACES = {(1.9, 45): 0.9, (1.45, 55): 0.3, (1.45, 34): 0.6, (1.1, 70): 1.6}
_MESON_GROUPS: tuple[Weights, ...] = (
    {Station(*place, _LIGHT): weight for place, weight in _MESON_PLACES.items()},
    {Station(*place, _HEAVY): weight / 20 for place, weight in _MESON_PLACES.items()},
    {Station(0.8, 89, _LIGHT): 1.8},
)
GROUPS = {
    "YM2h": _PLANE_GROUPS,
    "YM3h": _SPACE_GROUPS,
    "QCD2h": _MESON_GROUPS,
    "QCD3h": tuple(
        {
            station._replace(channels=_LIGHT, light=False): weight
            for station, weight in group.items()
        }
        for group in _SPACE_GROUPS
    ),
}
OTHER_GROUPS: dict[str, tuple[Weights, ...]] = {
    "YM2h": tuple(
        {Station(*place, light=True): weight for place, weight in group.items()}
        for group in (_PLACES, {(1.1, 89): 1.8}, {(0.8, 109): 1.8}, {(0.55, 144): 1.8})
    ),
    "YM3h": tuple(
        # The measured coupling lies up to 3 % below that of mean field, and needs a larger box.
        {Station(coupling, size, _SPACE, light=True): weight}
        for coupling, size, weight in (
            (2.95, 49, 0.8),
            (2.87, 62, 0.5),
            (2.95, 62, 0.8),
            (2.8, 74, 1.2),
            (2.68, 120, 1),
        )
    ),
}
"""For any action but the plain one, at the couplings of the plain one that mean field matches."""
QUARK_MASSES = {2: (0.12, 0.04), 3: (0.3, 0.12)}
"""Over about √σ. They are as light as leaves the pion in the box."""


def _matching(theory: Theory, effective: float) -> float:
    def own(coupling: float) -> float:
        return action_of(with_likely_tadpole(theory, coupling)).scale(coupling).coupling

    couplings = effective * np.geomspace(0.1, 10, 120)
    return float(f"{np.interp(effective, list(map(own, couplings)), couplings):.3g}")


def groups_of(theory: Theory) -> tuple[Weights, ...]:
    if theory.has_plain_action:
        return GROUPS[theory.name]
    groups = OTHER_GROUPS[theory.name]
    couplings = {x: _matching(theory, x) for x in {at.coupling for own in groups for at in own}}
    return tuple(
        {at._replace(coupling=couplings[at.coupling]): weight for at, weight in own.items()}
        for own in groups
    )
