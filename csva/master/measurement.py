"""What one coupling yields, in either formulation, and the choice between two phases."""

from dataclasses import dataclass, field, replace

import numpy as np

from csva.master.ensemble import Ensemble
from csva.master.levels import Levels
from csva.master.statistics import Estimate, Reals
from csva.results.point import Point, late_key, level_key


@dataclass(frozen=True)
class Measurement:
    coupling: float
    energy: Estimate
    values: dict[str, Estimate]
    """The plaquette is first."""
    ensemble: Ensemble
    coefficients: dict[str, Reals] = field(default_factory=dict)
    condition: float = 1.0
    levels: dict[str, Levels] = field(default_factory=dict)
    potential: dict[str, Estimate] = field(default_factory=dict)
    """By the distance."""
    string_tension: Estimate | None = None
    warnings: tuple[str, ...] = ()
    tension_shift: float | None = None
    """How far projection has lowered it."""

    @property
    def plaquette(self) -> Estimate:
        return next(iter(self.values.values()))

    def warned(self, *warnings: str) -> "Measurement":
        return replace(self, warnings=(*self.warnings, *warnings))

    def point(self) -> Point:
        estimates, shifts = {"energy": self.energy} | self.values, {}
        for channel, levels in self.levels.items():
            for k, (mass, shift) in enumerate(zip(levels.masses, levels.shifts, strict=True)):
                estimates[level_key(channel, k)], shifts[level_key(channel, k)] = mass, shift.value
            shifts |= {late_key(channel): levels.late.value} if levels.late else {}
        estimates |= {f"potential {distance}": v for distance, v in self.potential.items()}
        estimates |= {"string_tension": self.string_tension} if self.string_tension else {}
        shifts |= {} if self.tension_shift is None else {"string_tension": self.tension_shift}
        return Point(
            self.coupling,
            self.energy.value,
            self.condition,
            values={word: x.value for word, x in self.values.items()},
            spectrum={c: np.array([m.value for m in x.masses]) for c, x in self.levels.items()},
            potential={distance: v.value for distance, v in self.potential.items()},
            string_tension=self.string_tension.value if self.string_tension else None,
            errors={name: estimate.error for name, estimate in estimates.items()},
            basis_shifts=shifts,
            warnings=self.warnings,
        )


def lower_phase(usual: Measurement, other: Measurement) -> tuple[Measurement, tuple[str, ...]]:
    """Of two states that came from either side, the one to keep, and a warning if they differ.

    The other one is kept only if its energy is clearly the lower.
    """
    if not usual.plaquette.differs_from(other.plaquette, 4, 0.02):
        return usual, ()
    clear = usual.energy.differs_from(other.energy, 2, 0)
    kept, left = (other, usual) if clear and other.energy < usual.energy else (usual, other)
    warning = (
        "the two sides of a first-order transition disagree: the other has the plaquette"
        f" {left.plaquette.value:.3f}, and the energy {left.energy.value:.4f}"
        f" ± {left.energy.error:.1g}, which is {'' if clear else 'not clearly '}higher"
    )
    return kept, (warning,)
