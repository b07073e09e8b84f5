"""A width and a scattering amplitude, as users meet them."""

import math
from dataclasses import dataclass
from typing import Any

from csva.cautions import code_of
from csva.results.point import strict
from csva.results.result import Result
from csva.results.text import tables
from csva.results.text.export import Tabulated
from csva.results.text.notation import with_error
from csva.results.truncation import describe


@dataclass(frozen=True, repr=False, eq=False)
class Decay(Tabulated):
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
    """The width into each pair of daughters that is open."""
    channel_errors: dict[str, float]
    """The error of each, found as that of their sum is."""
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
        return _document(self)

    def _report(self) -> tables.Report:
        theory = self.result.theory
        name = "N × spread" if theory.one_plaquette else "NΓ" if theory.flavors else "N²Γ"
        doubted = "near_threshold" in map(code_of, self.warnings)
        verdict = "Undecided: at this truncation" if doubted else "Closed:"
        lines = [f"{verdict} {self.closed}"] if self.closed else []
        if self.width or self.error > 0:
            lines.append(f"{name} = {with_error(self.width, self.error)}")
        pairs = {
            pair: with_error(width, self.channel_errors[pair])
            for pair, width in self.channels.items()
        }
        return _report(self, name, lines, pairs if any(self.channels.values()) else {})


@dataclass(frozen=True, repr=False, eq=False)
class Scattering(Tabulated):
    """The scattering of two equal mesons at rest, from `csva.scatter`."""

    level: str
    """Such as `mesons A2-`."""
    energy: float
    """Its mass, in lattice units."""
    amplitude: float
    """N times the invariant amplitude, in lattice units. It is positive if they attract."""
    error: float
    """From lower truncations. NaN if they do not have the level."""
    ladder: dict[str, float]
    """The amplitude at each truncation that gave the error."""
    warnings: tuple[str, ...]
    """Those of the scan, and of the error."""
    result: Result
    """The scan that found the level."""

    def to_json(self) -> dict[str, Any]:
        """What `csva scatter --json` prints.

        Returns:
            The inputs, and each field but `result`.
        """
        return _document(self)

    def _report(self) -> tables.Report:
        name = "N × amplitude"
        line = f"{name} = {with_error(self.amplitude, self.error)}"
        if abs(self.amplitude) > self.error:
            line += f", so two at rest {'attract' if self.amplitude > 0 else 'repel'}"
        return _report(self, name, [line], {})


def _document(outcome: Decay | Scattering) -> dict[str, Any]:
    result, fields = outcome.result, {k: v for k, v in vars(outcome).items() if k != "result"}
    (point,) = result.points
    place = {"lambda": point.coupling, "mass": point.mass, "notes": result.notes}
    fields["warning_codes"] = [code_of(warning) for warning in outcome.warnings]
    return describe(result.theory, result.truncation) | strict(place | fields)


def _report(
    outcome: Decay | Scattering, name: str, lines: list[str], daughters: dict[str, str]
) -> tables.Report:
    result, (point,) = outcome.result, outcome.result.points
    title = f"{tables.title_of(result.theory, result.truncation)}, {tables.place_of(point)}"
    mass = with_error(outcome.energy, point.errors.get(outcome.level, math.nan))
    sections = [tables.Section(title, {}, [f"{outcome.level} has the mass {mass}", *lines])]
    if daughters:
        columns = {"daughters": list(daughters), name: list(daughters.values())}
        sections.append(tables.Section("By daughters", columns))
    if any(outcome.ladder.values()):
        rungs = [f"{value:.4g}" for value in outcome.ladder.values()]
        sections.append(
            tables.Section("By truncation", {"truncation": list(outcome.ladder), name: rungs})
        )
    if remarks := [f"! {w}" for w in outcome.warnings] + tables.remarks((), result.notes, None):
        sections.append(tables.Section("Remarks", {}, remarks))
    return tables.Report(sections, {})
