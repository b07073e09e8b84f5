"""The width of one level, as users meet it."""

import math
from dataclasses import dataclass
from typing import Any

from csva.results import tables
from csva.results.point import strict
from csva.results.result import Result
from csva.results.truncation import describe


@dataclass(frozen=True, repr=False, eq=False)
class Decay:
    """A level's decay into two others, from `csva.decay`. Printed, it is a table."""

    level: str
    """Such as `A1+[2]`, or `mesons A1+[1]`."""
    energy: float
    """Its mass, in lattice units."""
    width: float
    """N²Γ for a glueball and NΓ for a meson, in lattice units. In `YM1h`, N times the spread of the
    level's energy."""
    error: float
    """From lower truncations. NaN if they do not have the level."""
    channels: dict[str, float]
    """The same for each pair of daughters that is open."""
    closed: str | None
    """Why there is no such pair, if there is none."""
    ladder: dict[str, float]
    """The width at each truncation that gave the error."""
    warnings: tuple[str, ...]
    """Those of the scan, and of the error."""
    result: Result
    """The scan that found the level."""

    def to_json(self) -> dict[str, Any]:
        """What `csva decay --json` prints.

        Returns:
            The inputs, and each field but `result`.
        """
        (point,), own = self.result.points, {k: v for k, v in vars(self).items() if k != "result"}
        place = {"lambda": point.coupling, "mass": point.mass, "notes": self.result.notes}
        return describe(self.result.theory, self.result.truncation) | strict(place | own)

    def _report(self) -> tables.Report:
        theory, (point,) = self.result.theory, self.result.points
        name = "N × spread" if theory.one_plaquette else "NΓ" if theory.flavors else "N²Γ"
        error = "?" if math.isnan(self.error) else f"{self.error:.1e}"
        lines = [f"{self.level} has the mass {self.energy:.7g}"]
        lines += [f"Closed: {self.closed}"] * bool(self.closed)
        lines += [f"{name} = {self.width:.6g} ± {error}"] * bool(self.width or self.error > 0)
        title = f"{tables.title_of(theory, self.result.truncation)}, {tables.place_of(point)}"
        parts = {"daughters": self.channels, "truncation": self.ladder}
        sections = [tables.Section(title, {}, lines)] + [
            tables.Section(f"By {key}", {key: list(own), name: list(own.values())})
            for key, own in parts.items()
            if any(own.values())
        ]
        remarks = [f"! {w}" for w in self.warnings] + tables.remarks((), self.result.notes, None)
        return tables.Report(
            sections + [tables.Section("Remarks", {}, remarks)] * bool(remarks), {}
        )

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
