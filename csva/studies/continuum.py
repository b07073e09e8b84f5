"""Continuum masses: which runs a budget buys, and making them one after another."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from csva.errors import InputError, TooLargeError
from csva.loading import load_result
from csva.master.model.truncation import MasterTruncation
from csva.master.representation import MasterField
from csva.master.settings import MasterSettings, master_settings
from csva.numbers import budget_from
from csva.results.files import Pathlike, check_result_writable
from csva.results.studies.continuum import Continuum
from csva.results.studies.runs import Run
from csva.scan.request import Request, Wanted, request_for
from csva.theory.theories import Theory, theory_named

log = logging.getLogger("csva")
_MAIN, _OTHERS = ("A1+", "A2-", "B1+", "B2+"), ("A2+", "A1-", "B1-", "B2-", "E+", "E-")
_SPACE = ("A1++", "E++", "T2++", "A1-+", "T1+-")
_OF_LEVELS = {"unresolved_level", "long_tails", "unprojected", "basis_error"}
"""Warnings that leave a run fit for the limits: a level's troubles show in its error and shift."""
_HEADROOM = 1.6
"""A group of runs is begun once the budget is so many times the least that all so far need."""
_LONGEST_RUN = 1200
"""Seconds, unless the least is more. An interruption loses the run that is under way."""


class Station(NamedTuple):
    coupling: float
    size: int
    channels: tuple[str, ...] = _MAIN


Weights = dict[Station, float]
"""How strongly the limits depend on each station. A later group may revise an earlier one's."""
_PLANE_GROUPS: tuple[Weights, ...] = (
    # Well past the transition, where the smearing ends with a whole step.
    {Station(1.7, 55): 0.9, Station(1.7, 34): 1.6, Station(1.45, 55): 0.3, Station(1.1, 70): 1.6},
    {Station(1.1, 89): 1.8, Station(1.1, 70): 0.2},
    {
        Station(coupling, size, _OTHERS): weight
        for coupling, size, weight in (
            (1.7, 55, 0.1),
            (1.7, 34, 0.3),
            (1.45, 55, 0.05),
            (1.1, 70, 0.15),
        )
    },
    {Station(0.8, 109): 1.8},
    {Station(0.55, 144): 1.8},
)
_SPACE_GROUPS: tuple[Weights, ...] = tuple(
    # The first and the third have small boxes, of about 3.5/√σ. The others are 4.7/√σ across.
    {Station(coupling, size, _SPACE): weight}
    for coupling, size, weight in (
        (2.85, 43, 0.6),
        (2.85, 71, 1),
        (2.75, 61, 0.3),
        (2.75, 103, 1),
        (2.65, 173, 1),
    )
)
_LIGHT, _HEAVY = ("pi", "rho"), ("a0", "a1", "b1")
_MESON_PLACES = {(1.9, 45): 0.9, (1.45, 55): 0.3, (1.45, 34): 0.6, (1.1, 70): 1.6}
_MESON_GROUPS: tuple[Weights, ...] = (
    {Station(*place, _LIGHT): weight for place, weight in _MESON_PLACES.items()},
    {Station(*place, _HEAVY): weight / 20 for place, weight in _MESON_PLACES.items()},
    {Station(0.8, 89, _LIGHT): 1.8},
)
_GROUPS = {
    "YM2h": _PLANE_GROUPS,
    "YM3h": _SPACE_GROUPS,
    "QCD2h": _MESON_GROUPS,
    "QCD3h": tuple(
        {station._replace(channels=_LIGHT): weight for station, weight in group.items()}
        for group in _SPACE_GROUPS
    ),
}
_QUARK_MASSES = {2: (0.12, 0.04), 3: (0.3, 0.12)}
"""Over about √σ. They are as light as leaves the pion in the box."""


def _job(
    theory: Theory, station: Station, settings: MasterSettings
) -> tuple[MasterField, Request[MasterSettings]]:
    settings = replace(settings, potential=station.channels != _OTHERS, project=True)
    field, masses = MasterField(theory, MasterTruncation(station.size)), None
    if theory.flavors:
        scale = field.quark_scale(station.coupling)
        masses = [round(scale * share, 4) for share in _QUARK_MASSES[theory.lattice.dimension]]
    wanted = Wanted(station.coupling, None, station.channels, masses)
    return field, request_for(theory, settings, wanted)


def shares(least: dict[Station, float], weights: Weights, seconds: float) -> dict[Station, float]:
    """Errors fall as 1/√time, so their sum is least if spare time goes as the root of the cost."""
    roots = {at: weights[at] * math.sqrt(cost) for at, cost in least.items()}
    spare = max(seconds - sum(least.values()), 0) / sum(roots.values())
    return {station: cost + spare * roots[station] for station, cost in least.items()}


def _spent(study: Continuum, station: Station) -> float:
    return sum(
        run.seconds
        for run in study.runs
        if station
        == (run.point.coupling, run.matrix_size, (*run.point.spectrum, *run.point.mesons))
        and run.projected
    )


def _chosen(
    theory: Theory, settings: MasterSettings, seconds: float
) -> tuple[dict[Station, float], Weights]:
    """The least seconds of each station, as far as the budget and the memory reach."""
    least: dict[Station, float] = {}
    weights: Weights = {}
    for group in _GROUPS[theory.name]:
        try:
            jobs = {station: _job(theory, station, settings) for station in group}
            more = least | {at: own.scan(ask).least_seconds() for at, (own, ask) in jobs.items()}
        except TooLargeError:
            if not least:
                raise
            break
        if least and _HEADROOM * sum(more.values()) > seconds:
            break
        least, weights = more, weights | group
    return least, weights


def _planned(
    theory: Theory, study: Continuum, settings: MasterSettings, seconds: float
) -> list[tuple[Station, float]]:
    """The runs still to make, with their shares of the time that is left."""
    costs, weights = _chosen(theory, settings, seconds)
    targets, plan = shares(costs, weights, seconds), []
    if sum(targets.values()) > 1.1 * seconds:
        log.warning("the fewest runs take about %.0f s: over budget", sum(targets.values()))
    room = seconds - sum(_spent(study, station) for station in targets)
    for station, target in targets.items():
        left, is_new = target - _spent(study, station), not _spent(study, station)
        pieces = math.ceil(left / max(_LONGEST_RUN, 6 * costs[station]))
        if is_new or min(left, room) > costs[station]:
            plan += [(station, left / pieces)] * pieces
    if not plan and room > max(0.1 * seconds, min(costs.values())):
        plan = [(min(costs, key=costs.__getitem__), room)]
    return plan


def _runs(
    theory: Theory, study: Continuum, settings: MasterSettings, seconds: float
) -> Iterator[list[Run]]:
    """Those of each scan: one, or in QCD one for each mass."""
    from csva.scan import driver

    plan, count = _planned(theory, study, settings, seconds), len(study.runs)
    room, began = seconds - sum(run.seconds for run in study.runs if run.projected), settings.began
    for k, (station, share) in enumerate(plan):
        allowed = max(room * share / sum(own for _, own in plan[k:]), 1e-3)
        own = replace(settings, seed=10_000 * study.seed + count + k, budget=allowed, began=began)
        log.info("λ = %g, K = %d, for about %.0f s", *station[:2], allowed)
        points = driver.scan(*_job(theory, station, own)).points
        # A run may end a little early, to have a whole number of samples.
        spent, began = max(time.monotonic() - began, allowed), time.monotonic()
        room -= spent
        yield [
            Run(station.size, spent / len(points), set(p.warning_codes) <= _OF_LEVELS, p, True)
            for p in points
        ]


def _store(study: Continuum, path: Path | None) -> None:
    import jax

    if path and jax.process_index() == 0:
        study.save(path, overwrite=True)


def growing(
    theory: str,
    budget: float,
    seed: int | None,
    devices: int,
    out: Pathlike | None,
    resume: bool,
    overwrite: bool,
    executor: str = "auto",
) -> Iterator[Continuum]:
    """The study after each run. Only the last is not `stopped`.

    Each is handed over before it is stored, so that a full disk cannot lose it.
    """
    named, seconds = theory_named(theory), budget_from(budget)
    if named.name not in _GROUPS:
        raise InputError(
            f"continuum limits are taken for {', '.join(_GROUPS)}, not for {named.name}"
        )
    settings = master_settings(devices=devices, seed=seed or 0, executor=executor)
    if resume and out is None:
        raise InputError("there is nothing to resume from: name the file with --out")
    path = None if out is None else check_result_writable(out, overwrite or resume)
    study = Continuum(named.name, settings.seed)
    if resume and path and path.exists():
        stored = load_result(path)
        if not isinstance(stored, Continuum) or (stored.theory, stored.seed) != (
            named.name,
            study.seed,
        ):
            raise InputError(f"cannot resume {out}: it is no study of this theory with this seed")
        study = stored
    from csva.scan.devices import placement

    placement(settings)
    unfinished = "by an interruption: the same command with --resume goes on from here"
    for runs in _runs(named, study, settings, seconds):
        study = replace(study, runs=(*study.runs, *runs), stopped=unfinished)
        yield study
        _store(study, path)
    yield (study := replace(study, stopped=None))
    _store(study, path)


def continuum(
    theory: str,
    budget: float = 900,
    *,
    seed: int | None = None,
    devices: int = 1,
    out: Pathlike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: str = "auto",
) -> Continuum:
    """Glueball or meson masses at K = ∞ in the continuum limit.

    Args:
        theory: "YM2h" or "YM3h" for glueballs, and "QCD2h" or "QCD3h" for mesons.
        budget: How many seconds to take.
        seed: Of the random numbers.
        devices: How many to share the replicas among.
        out: A file that is brought up to date after each run.
        resume: Count the runs in `out` towards the budget. A larger one then adds more.
        overwrite: Whether to replace an `out` that exists.
        executor: As in `System.scan`.

    Returns:
        The study.
    """
    studies: list[Continuum] = []
    try:
        studies.extend(growing(theory, budget, seed, devices, out, resume, overwrite, executor))
    except BaseException as error:
        if studies:  # As after a scan, the exception holds what there is.
            error.result = studies[-1]  # type: ignore[attr-defined]
        raise
    for note in studies[-1].notes:
        log.warning("note: %s", note)
    return studies[-1]
