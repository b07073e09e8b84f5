"""The two-body width of a level of the loop list."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from csva.results.quantity import level_key
from csva.studies.decays.levels import Rung, StudiedLevel
from csva.studies.decays.result import Decay
from csva.system import System

if TYPE_CHECKING:
    from csva.loops.spectrum.widths import Outcome, Pair

_QUADRATURE = {True: 1e-5, False: 0.01}
"""The relative error of the integral over momenta, in one dimension and in more."""


def _name(pair: "Pair") -> str:
    """The names of two daughters, by their channels at a momentum with no symmetry."""
    return " ".join(level_key("A+" if c > 0 else "A-", level) for c, level in pair)


def _why_closed(ranges: list[tuple[float, float]], energy: float) -> str:
    if not ranges:
        return "charge conjugation allows no pair of these generators' levels"
    below = [f"end at {high:.5g}" for high in sorted(h for _, h in ranges if h < energy)[-1:]]
    above = [f"begin at {low:.5g}" for low in sorted(low for low, _ in ranges if low > energy)[:1]]
    if not below:
        return (
            f"the level is below the two-body states, which {above[0] if above else 'it touches'}"
        )
    return f"the level is in a gap of the two-body states, which {' and '.join(below + above)}"


def decay(system: System | str, coupling: float, level: str, *, mass: float | None = None) -> Decay:
    """Find the width of a glueball, or in QCD of a meson, that decays at rest into two others.

    Args:
        system: A loop list, or a theory's name for its default truncation.
        coupling: λ.
        level: Such as `"A1+[1]"`, the second of its channel.
        mass: In QCD, the fermion's. By default 2.

    Returns:
        The width at the system's truncation, and that of each open channel, with their errors.
    """
    parent = StudiedLevel.of(system, coupling, level, mass, "a width")
    theory, top = parent.loops.theory, parent.rung()
    shown = math.sqrt if theory.one_plaquette else float

    def outcome(rung: Rung) -> "Outcome":
        return rung.decays.of(parent.channel, parent.number, rung.energy)

    rates, ranges = outcome(top)

    def widths(by_pair: Mapping["Pair", float]) -> list[float]:
        """The total, and then those of the pairs that are open at the top."""
        return [shown(sum(by_pair.values())), *(shown(by_pair.get(pair, 0)) for pair in rates)]

    width, *partial_widths = widths(rates)
    edges = [] if rates else [edge for ends in ranges.values() for edge in ends]
    errors = parent.errors(
        top,
        widths(rates),
        lambda rung: widths(outcome(rung).rates),
        noise=_QUADRATURE[theory.lattice.dimension == 1],
        margin=min((abs(edge - top.energy) for edge in edges), default=math.inf),
    )
    return Decay(
        level=parent.name,
        energy=top.energy,
        width=width,
        error=errors.error,
        channels=dict(zip(map(_name, rates), partial_widths, strict=True)),
        channel_errors=dict(zip(map(_name, rates), errors.part_errors, strict=True)),
        closed=None if rates else _why_closed(list(ranges.values()), top.energy),
        ladder=errors.ladder,
        warnings=errors.warnings,
        result=top.result,
    )
