"""Actions whose classical lattice errors of order a² cancel.

A link's angle is its field times 1 - k²/24, for the momentum k along the link. So a plaquette sees
the magnetic field times 1 - (k₁² + k₂²)/24, and a 2 × 1 rectangle twice that times 1 - k₁²/8 more.
With the weights p and r, the energy is B² [p + 8r - (p + 20r)(k₁² + k₂²)/12], which fixes both.

A link's electric field is conjugate to its angle, so its square must be damped by 1 - k²/12. Its
product with the field of the next link in line gives cos k, and (5 + cos k)/6 does it.

These are the actions of Luo, Guo, Kröger and Schütte (hep-lat/9804029), and of Carlsson and
McKellar (hep-lat/0105018). Both corrections have two more links than what they correct, so the
tadpole action divides them by u₀², where u₀⁴ is the plaquette.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from csva.errors import InputError
from csva.numbers import plain

NAMES = ("wilson", "symanzik", "tadpole")
RECTANGLE = bytes([0, 0, 2, 1, 1, 3])
LEAST_PLAQUETTE = 0.25
"""u₀⁴ falls no further. Below 0.16 the rectangles would outweigh the plaquettes."""


class Weights(NamedTuple):
    plaquette: float = 1
    rectangle: float = 0
    electric: float = 1
    neighbour: float = 0
    """Of E U E U†."""


PLAIN = Weights()


@dataclass(frozen=True)
class Improvement:
    name: str = "wilson"
    plaquette: float | None = None
    """u₀⁴, once it has been found for a coupling."""

    def __bool__(self) -> bool:
        return self.name != "wilson"

    @property
    def is_open(self) -> bool:
        """Whether the tadpole factor has yet to be found."""
        return self.name == "tadpole" and self.plaquette is None

    @property
    def mean_link(self) -> float:
        return (self.plaquette or LEAST_PLAQUETTE) ** 0.25 if self.name == "tadpole" else 1

    @property
    def weights(self) -> Weights:
        boost = self.mean_link**-2
        return Weights(5 / 3, -boost / 12, 5 / 6, boost / 6) if self else PLAIN

    def at(self, plaquette: float) -> Self:
        bounded = min(max(plaquette, LEAST_PLAQUETTE), 1)
        return replace(self, plaquette=bounded) if self.name == "tadpole" else self

    def to_json(self) -> dict[str, Any]:
        entries = {"improvement": self.name if self else None, "tadpole_plaquette": self.plaquette}
        return {key: value for key, value in entries.items() if value is not None}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(document.get("improvement", "wilson"), document.get("tadpole_plaquette"))


def improvement_named(given: object) -> Improvement:
    name = "wilson" if given is None else plain(str(given)).lower()
    if name not in NAMES:
        raise InputError(f"unknown action {given!r}: choose {', '.join(NAMES)}")
    return Improvement(name)


def two_ends(weights: Weights) -> tuple[float, float]:
    """The a and b for which E² has the weight a² + b², and E U E U† the weight 2ab."""
    total, apart = (math.sqrt(weights.electric + sign * weights.neighbour) for sign in (1, -1))
    return (total + apart) / 2, (total - apart) / 2
