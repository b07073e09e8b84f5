"""One level of the loop list, and the error of a number that its vertices give."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple, cast

from csva.cautions import Caution
from csva.errors import InputError
from csva.numbers import plain, real_number
from csva.options.scans import Wanted
from csva.results.quantity import channel_key, level_key
from csva.results.result import Result
from csva.results.state import State
from csva.scan.request import request_for
from csva.scan.user_input import understood
from csva.system import System, loop_list_of, planned
from csva.theory.channels import Channel, channels_named
from csva.theory.mesons import meson_meant
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from csva.loops.representation import LoopList
    from csva.loops.spectrum.widths import Decays
    from csva.loops.truncation import LoopTruncation

log = logging.getLogger("csva")
_LEVEL = re.compile(r"(?:mesons?\s+)?(.+?)\s*(?:\[\s*(\d+)\s*\])?", re.IGNORECASE)
_SLOWEST = 0.8
"""No larger ratio of successive steps is summed as a geometric series."""
_PER_MASS = 4
"""A number is taken to be off by so many times the share by which its level last moved."""


class Rung(NamedTuple):
    """The level at one truncation."""

    result: Result
    energy: float
    decays: "Decays"


class LadderErrors(NamedTuple):
    error: float
    ladder: dict[str, float]
    warnings: tuple[str, ...]
    part_errors: list[float]


def _check(theory: Theory, purpose: str) -> None:
    if not theory.hamiltonian:
        raise InputError(f"{theory.name} is Euclidean, and {purpose} needs {theory.name[:-1]}h")
    if theory.lattice.compact_axes and not theory.one_plaquette:
        raise InputError(f"{purpose} needs the infinite lattice: leave out --compact")
    if theory.flavors > 1:
        raise InputError(f"{purpose} is computed for one flavour only: leave out --flavors")


def _level_named(text: str, theory: Theory) -> tuple[Channel, int]:
    match = _LEVEL.fullmatch(plain(text)) if isinstance(text, str) else None
    names = [match[1]] if match else []
    if not theory.flavors:  # A J^PC names only glueballs.
        names = cast(list[str], understood(Wanted(1, None, names), theory).spectrum)
    elif names == ["pi_1link"] and theory.lattice.dimension == 1:  # Elsewhere it has a momentum.
        names = ["A2-"]
    elif names and (meson_meant(names[0]) or names[0].lower() == "pion"):
        raise InputError(
            f"widths and amplitudes are computed for mesons of one flavour at rest, not for"
            f" {names[0]}: name a channel, or in QCD1h pi_1link"
        )
    channels = channels_named(names, theory)
    if not match or len(channels) != 1:
        raise InputError(f"name one level of one channel, such as A1+[1], not {text!r}")
    return channels[0], int(match[2] or 0)


def _lower(
    top: "LoopTruncation", theory: Theory
) -> tuple[list["LoopTruncation"], "LoopTruncation"]:
    """Up to two truncations with ever fewer generators, and one with fewer observables."""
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
    """How far higher orders would move the first of these values, which are at falling orders."""
    last = abs(values[0] - values[1])
    if len(values) < 3:
        return last
    before = abs(values[1] - values[2])
    ratio = min(last / before, _SLOWEST) if before else _SLOWEST
    return max(last, before / 4, last * ratio / (1 - ratio))


@dataclass(frozen=True)
class StudiedLevel:
    """A glueball at rest, or in QCD a meson."""

    loops: "LoopList"
    coupling: float
    mass: float | None
    channel: Channel
    number: int

    @classmethod
    def of(
        cls, system: System | str, coupling: float, text: str, mass: float | None, purpose: str
    ) -> "StudiedLevel":
        system = system if isinstance(system, System) else planned(theory_named(system), {})
        loops = loop_list_of(system, purpose)
        _check(system.theory, purpose)
        if system.theory.improvement:
            raise InputError(f"{purpose} needs the plain electric energy: leave out --action")
        coupling, mass = real_number(coupling, "λ"), mass and real_number(mass, "the mass")
        if math.isinf(coupling):
            raise InputError("every energy is infinite at λ = ∞: choose a finite coupling")
        return cls(loops, coupling, mass, *_level_named(text, system.theory))

    @property
    def _family(self) -> str:
        return "mesons" if self.loops.theory.flavors else "spectrum"

    @property
    def name(self) -> str:
        return level_key(channel_key(self._family, self.channel.name), self.number)

    def rung(self, truncation: "LoopTruncation | None" = None) -> Rung:
        theory = self.loops.theory
        loops = type(self.loops)(theory, truncation) if truncation else self.loops
        wanted = Wanted(self.coupling, None, self.channel.name, self.mass)
        request = replace(request_for(theory, loops.settings({}), wanted), studied=self.number + 1)
        from csva.loops.scan.decays import decays_about
        from csva.scan import driver

        result = driver.scan(loops, request)
        if result.stopped:
            raise InputError(f"there is no ground state here: the scan stopped {result.stopped}")
        energies = getattr(result.points[0], self._family)[self.channel.name]
        if self.number >= len(energies) or math.isnan(energies[self.number]):
            stage = "fermion " if theory.flavors else ""
            raise InputError(
                f"there is no sound level {self.name} at truncation {loops.truncation}, where its"
                f" channel has {len(energies)} in all: raise the {stage}generator order"
            )
        decays = decays_about(loops.model, cast(State, result.state))
        return Rung(result, float(energies[self.number]), decays)

    def errors(
        self,
        top: Rung,
        values: Sequence[float],
        measure: Callable[[Rung], Sequence[float]],
        noise: float = 0,
        margin: float = math.inf,
    ) -> LadderErrors:
        """The errors of `values`, which `measure` gives at the top: a number and then its parts.

        `noise` is their relative error there, and `margin` how far the level may move before a
        closed decay opens.
        """
        value = values[0]
        ladder = {str(self.loops.truncation): value}

        def measured_at(truncation: "LoopTruncation") -> tuple[Sequence[float], float] | None:
            if truncation == self.loops.truncation:
                return None
            try:
                rung = self.rung(truncation)
                measured = measure(rung)
            except InputError:  # This truncation lacks the level.
                return None
            ladder[str(truncation)] = measured[0]
            return measured, rung.energy

        rungs, fewer = _lower(self.loops.truncation, self.loops.theory)
        below = [*filter(None, takewhile(bool, map(measured_at, rungs)))]
        other, warnings = measured_at(fewer), top.result.points[0].warnings
        errors = [math.nan] * len(values)
        if below and other:
            # A vertex can pause while its level is still far from converged.
            unsettled = _PER_MASS * abs(below[0][1] / top.energy - 1)
            for k, best in enumerate(values):
                to_come = _still_to_come([best, *(lower[k] for lower, _ in below)])
                generators = max(to_come, unsettled * abs(best))
                errors[k] = math.hypot(generators, other[0][k] - best, noise * best)
        else:
            alone = "no lower truncation has this level, so there is no error: raise the orders"
            warnings += (Caution("no_error", alone),)
        error, *part_errors = errors
        if error > abs(value) / 2:
            vague = "the result is not known to within a half: raise the orders"
            warnings += (Caution("large_error", vague),)
        if below and margin < (moved := _still_to_come([top.energy, *(x for _, x in below)])):
            near = f"the level is {margin:.2g} from two-body states, and may move by {moved:.2g}"
            warnings += (Caution("near_threshold", f"{near}: it may be open. Raise the orders"),)
        for warning in warnings:
            log.warning("%s", warning)
        return LadderErrors(error, ladder, warnings, part_errors)
