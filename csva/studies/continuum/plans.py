"""Which runs of a continuum study a budget buys, and how long each gets."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from csva.errors import InputError, TooLargeError
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.representation import MasterField
from csva.master.settings import MasterSettings
from csva.numbers import Numbers, items_of, whole_number
from csva.options.scans import Wanted
from csva.results.text.tables import Report, Section, theory_title
from csva.scan.request import Request, request_for
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.stations import Station, Weights, groups_of
from csva.studies.growth import UnderWay
from csva.theory.theories import Theory

log = logging.getLogger("csva")
_HEADROOM = 1.6
"""A group of runs is begun once the budget is so many times the least that all so far need."""
_LONGEST_RUN = 1200
"""Seconds, unless the least is more. A run that fails its checks then costs little."""
_NOWHERE = UnderWay()
_MOST_FAILURES = 2
"""A station whose runs have been in doubt so often is not mended again."""
_RESERVE = 0.25
"""The share of the last station's time that goes to a second run, which can mend the first."""


def groups_from(listed: Numbers | None, theory: Theory) -> tuple[int, ...]:
    """The numbers of the groups that a user has named, counted from 1."""
    count = len(groups_of(theory))
    items = [] if listed is None else items_of(listed)
    numbers = {whole_number(item, "each of --groups") for item in items}
    if wrong := numbers - set(range(1, count + 1)):
        raise InputError(f"{theory.name} has the groups 1 to {count}, and no group {min(wrong)}")
    return tuple(sorted(numbers))


def shares(least: dict[Station, float], weights: Weights, seconds: float) -> dict[Station, float]:
    """The seconds of each station.

    Errors fall as 1/√time, so their sum is least if spare time goes as the root of the cost.
    """
    roots = {at: weights[at] * math.sqrt(cost) for at, cost in least.items()}
    spare = max(seconds - sum(least.values()), 0) / sum(roots.values())
    return {station: cost + spare * roots[station] for station, cost in least.items()}


def _spent(study: Continuum, station: Station) -> float:
    """The seconds of its runs, without those of runs in doubt that are still to be made up for."""
    runs = [run for run in study.runs if station.has_made(run)]
    gives_up = len({run.seed for run in runs if run.can_be_mended}) >= _MOST_FAILURES
    return sum(run.seconds for run in runs if gives_up or not run.can_be_mended)


def _within(
    plan: list[tuple[Station, float]], costs: dict[Station, float], room: float
) -> list[tuple[Station, float]]:
    """The plan with its spare time cut or stretched, so that it fills the room."""
    spare = sum(max(seconds - costs[station], 0) for station, seconds in plan)
    factor = max(room - sum(costs[station] for station, _ in plan), 0) / spare if spare else 0
    return [(at, costs[at] + factor * max(seconds - costs[at], 0)) for at, seconds in plan]


@dataclass(frozen=True)
class Plan:
    theory: Theory
    settings: MasterSettings
    seconds: float
    """With those of the runs that the study has already."""
    every_group: tuple[Weights, ...]
    groups: tuple[int, ...] = ()
    """The numbers of those that are to be made. If there are none, the budget decides."""
    masses: Sequence[float] = ()
    """Of the quarks, over about √σ."""
    hop: float | str | None = None
    under_way: UnderWay = _NOWHERE

    def job(
        self, station: Station, settings: MasterSettings
    ) -> tuple[MasterField, Request[MasterSettings]]:
        """The representation and the request of a station's scan."""
        settings = replace(
            settings,
            potential=station.has_potential,
            project=True,
            project_levels=station.levels,
            project_intervals=station.intervals,
            speed_of_light=station.light,
        )
        field, masses = MasterField(self.theory, MasterTruncation(station.size)), None
        if self.theory.flavors:
            scale = field.quark_scale(station.coupling)
            masses = [round(scale * share, 4) for share in self.masses]
        wanted = Wanted(station.coupling, spectrum=station.channels, mass=masses, hop=self.hop)
        return field, request_for(self.theory, settings, wanted)

    @cached_property
    def _chosen(self) -> tuple[dict[Station, float], Weights]:
        """The least seconds of each station, as far as the budget and the memory reach.

        A group's largest runs come first, while there is still time to mend them.
        """
        least: dict[Station, float] = {}
        weights: Weights = {}
        every = self.every_group
        for group in [every[k - 1] for k in self.groups] or every:
            is_free = bool(least and not self.groups)
            try:
                jobs = {
                    station: self.job(station, self.settings)
                    for station in sorted(group, key=lambda station: -station.size)
                }
                more = least | {
                    at: field.scan(request).least_seconds() for at, (field, request) in jobs.items()
                }
            except TooLargeError:
                if is_free:
                    break
                raise
            if is_free and _HEADROOM * sum(more.values()) > self.seconds:
                break
            least, weights = more, weights | group
        return least, weights

    def runs(self, study: Continuum) -> list[tuple[Station, float]]:
        """The runs still to make, with their shares of the time that is left."""
        (costs, weights), room = self._chosen, self.room(study)
        spent = {station: _spent(study, station) for station in costs}
        targets = shares(costs, weights, room + sum(spent.values()))
        untried = [at for at in costs if not any(map(at.has_made, study.runs))]
        if (least := sum(costs[station] for station in untried)) > 1.1 * max(room, 0):
            log.warning("the fewest runs take about %.0f s: over budget", least)
        plan, spare = [], room - least
        for station, target in targets.items():
            left, cost = target - spent[station], costs[station]
            if station not in untried:
                # A station that has nothing to show is worth a little more than the budget.
                is_worthwhile = min(left, spare) > cost if spent[station] else spare > cost / 2
                if not is_worthwhile:
                    continue
                spare -= cost
            pieces = math.ceil(left / max(_LONGEST_RUN, 6 * cost))
            plan += [(station, left / pieces)] * pieces
        if not plan and room > max(0.1 * self.seconds, min(costs.values())):
            return [(min(costs, key=costs.__getitem__), room)]
        plan = _within(plan, costs, room)
        for last, seconds in plan[-1:]:
            if last in untried and _RESERVE * seconds > costs[last]:
                plan[-1:] = [(last, (1 - _RESERVE) * seconds), (last, _RESERVE * seconds)]
        return plan

    def room(self, study: Continuum) -> float:
        """The seconds that are left. Incomplete runs are outweighed, and do not count."""
        return self.seconds - sum(run.seconds for run in study.runs if run.is_complete)

    def report(self, study: Continuum) -> Report:
        """What `--dry-run` prints."""
        rows = []
        for station, seconds in self.runs(study):
            field, request = self.job(station, self.settings)
            holding = (k for k, group in enumerate(self.every_group, 1) if station in group)
            rows.append(
                {
                    "group": next(holding),
                    "lambda": station.coupling,
                    "matrix_size": station.size,
                    "spectrum": ",".join(station.channels),
                    "levels": station.levels,
                    "intervals": station.intervals,
                    "seconds": round(seconds),
                    "memory_gb": round(field.scan(request).memory(0) / 1e9, 1),
                }
            )
        columns = {name: [row[name] for row in rows] for first in rows[:1] for name in first}
        title = f"{theory_title(self.theory)}: {len(rows)} runs to make, at this machine's speed"
        return Report([Section(title, columns)], {"theory": self.theory.name, "runs": rows})
