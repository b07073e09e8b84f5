"""The two-body width of a level of the loop list, with its error from lower truncations."""

import logging
import math
import re
from dataclasses import replace
from itertools import takewhile
from typing import TYPE_CHECKING, cast

from csva.errors import InputError
from csva.numbers import plain, real_number
from csva.results.decay import Decay
from csva.results.point import channel_key, level_key
from csva.results.state import State
from csva.scan.request import Wanted, request_for
from csva.scan.wishes import understood
from csva.system import System, loop_list_of, planned
from csva.theory.channels import Channel, channels_named
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from csva.loops.representation import LoopList
    from csva.loops.spectrum.widths import Pair
    from csva.loops.truncation import LoopTruncation

log = logging.getLogger("csva")
_LEVEL = re.compile(r"(?:mesons?\s+)?(.+?)\s*(?:\[\s*(\d+)\s*\])?", re.IGNORECASE)
_SLOWEST = 0.8
"""No larger ratio of successive steps is summed as a geometric series."""
_PER_MASS = 4
"""A width is taken to be off by so many times the share by which its level last moved."""
_QUADRATURE = {True: 1e-5, False: 0.01}
"""The relative error of the integral over momenta, in one dimension and in more."""


def _check(theory: Theory) -> None:
    if not theory.hamiltonian:
        raise InputError(f"{theory.name} is Euclidean and has no decays: use {theory.name[:-1]}h")
    if theory.lattice.compact_axes and not theory.one_plaquette:
        raise InputError("widths are computed on the infinite lattice only: leave out --compact")
    if theory.flavors > 1:
        raise InputError("widths are computed for one flavour only: leave out --flavors")


def _level_named(text: str, theory: Theory) -> tuple[Channel, int]:
    match = _LEVEL.fullmatch(plain(text)) if isinstance(text, str) else None
    names = [match[1]] if match else []
    if not theory.flavors:  # A J^PC names only glueballs.
        names = cast(list[str], understood(Wanted(1, None, names), theory).spectrum)
    channels = channels_named(names, theory)
    if not match or len(channels) != 1:
        raise InputError(f"name one level of one channel, such as A1+[1], not {text!r}")
    return channels[0], int(match[2] or 0)


def _name(pair: "Pair") -> str:
    """A daughter has its channel at a momentum with no symmetry."""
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


def _measured(loops: "LoopList", wanted: Wanted, channel: Channel, level: int) -> Decay:
    """At one truncation, and so with no error."""
    request = request_for(loops.theory, loops.settings({}), wanted)
    from csva.loops.scan.decays import decays_about
    from csva.scan import driver

    result, theory = driver.scan(loops, request), loops.theory
    if result.stopped:
        raise InputError(f"there is no ground state here: the scan stopped {result.stopped}")
    family = "mesons" if theory.flavors else "spectrum"
    name = level_key(channel_key(family, channel.name), level)
    energies = getattr(result.points[0], family)[channel.name]
    if level >= len(energies) or math.isnan(energies[level]):
        raise InputError(
            f"there is no sound level {name} at truncation {loops.truncation}, where its channel"
            f" has {len(energies)} in all: raise the {'fermion ' * theory.flavors}generator order"
        )
    energy = float(energies[level])
    rates, ranges = decays_about(loops.model, cast(State, result.state)).of(channel, level, energy)
    shown = math.sqrt if theory.one_plaquette else float
    channels = {_name(pair): shown(rate) for pair, rate in rates.items()}
    closed = None if rates else _why_closed(list(ranges.values()), energy)
    width, warnings = shown(sum(rates.values())), result.points[0].warnings
    return Decay(name, energy, width, math.nan, channels, closed, {}, warnings, result)


def _lower(
    top: "LoopTruncation", theory: Theory
) -> tuple[list["LoopTruncation"], "LoopTruncation"]:
    """Up to two with fewer generators, falling, and one with fewer observables."""
    line = theory.lattice.dimension == 1
    if theory.flavors:
        orders, kept = range(top.fermion_generators - 2, 0, -2)[:2], top.fermion_observables
        fewer = max(kept // 8 * 6 if line else kept - 2, 2 * top.fermion_generators)
        rungs = [replace(top, fermion_generators=order) for order in orders]
        return rungs, replace(top, fermion_observables=fewer)
    rungs = [replace(top, generators=order) for order in range(top.generators - 2, 0, -2)[:2]]
    if top.length:
        return rungs, replace(top, length=top.length - 2)
    fewer = max(top.observables // 8 * 6 if line else top.observables - 4, 2 * top.generators)
    return rungs, replace(top, observables=fewer)


def _still_to_come(values: list[float]) -> float:
    """From values at rising orders: at least the last step, and a quarter of the one before it."""
    if len(values) < 3:
        return abs(values[-1] - values[0])
    before, last = abs(values[-2] - values[-3]), abs(values[-1] - values[-2])
    ratio = min(last / before, _SLOWEST) if before else _SLOWEST
    return max(last, before / 4, last * ratio / (1 - ratio))


def decay(system: System | str, coupling: float, level: str, *, mass: float | None = None) -> Decay:
    """Find the width of a glueball, or in QCD of a meson, that decays at rest into two others.

    Args:
        system: A loop list, or a theory's name for its default truncation.
        coupling: λ.
        level: Such as `"A1+[1]"`, the second of its channel.
        mass: In QCD, the fermion's. By default 2.

    Returns:
        The width at the system's truncation, with its error and its open channels.
    """
    system = system if isinstance(system, System) else planned(theory_named(system), {})
    loops, theory = loop_list_of(system, "a width"), system.theory
    _check(theory)
    channel, number = _level_named(level, theory)
    coupling, mass = real_number(coupling, "λ"), mass and real_number(mass, "the mass")
    if math.isinf(coupling):
        raise InputError("every energy is infinite at λ = ∞: choose a finite coupling")
    wanted = Wanted(coupling, None, channel.name, mass)
    top = _measured(loops, wanted, channel, number)
    ladder = {str(loops.truncation): top.width}

    def measured_at(truncation: "LoopTruncation") -> Decay | None:
        if truncation == loops.truncation:
            return None
        try:
            found = _measured(type(loops)(theory, truncation), wanted, channel, number)
        except InputError:  # This truncation lacks the level.
            return None
        ladder[str(truncation)] = found.width
        return found

    rungs, fewer = _lower(loops.truncation, theory)
    below = [*takewhile(bool, map(measured_at, rungs))]
    found, other = [top, *filter(None, below)], measured_at(fewer)
    error = math.nan
    if below and other:
        # A width can pause while its level is still far from converged.
        unsettled = _PER_MASS * top.width * abs(found[1].energy / top.energy - 1)
        generators = max(_still_to_come([each.width for each in found[::-1]]), unsettled)
        quadrature = top.width * _QUADRATURE[theory.lattice.dimension == 1]
        error = math.hypot(generators, other.width - top.width, quadrature)
    unknown = "a lower truncation lacks this level, so the result has no error: raise the orders"
    warnings = top.warnings + (unknown,) * math.isnan(error)
    if error > top.width / 2:
        warnings += ("the width is not known to within a half: raise the orders",)
    for warning in warnings:
        log.warning("%s", warning)
    return replace(top, error=error, ladder=ladder, warnings=warnings)
