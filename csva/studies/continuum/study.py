"""Continuum masses: making a study's runs, one after another."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from csva.errors import InputError
from csva.files.writing import Pathlike
from csva.master.lattice.action import action_of
from csva.master.settings import master_settings
from csva.numbers import budget_from
from csva.options.scans import FileOptions
from csva.results.result import load
from csva.results.truncation import action_json
from csva.scan.recorder import Recorder, differences
from csva.studies.continuum.plans import Groups, Plan, groups_from
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import Run, is_sound
from csva.studies.continuum.stations import GROUPS, Station, groups_of
from csva.studies.growth import SEEDS, Destination, finished, opened
from csva.theory.theories import Theory, theory_named

log = logging.getLogger("csva")


class _Task(NamedTuple):
    station: Station
    seed: int
    seconds: float


def _interrupted(plan: Plan, study: Continuum) -> _Task | None:
    """The run that was under way when an earlier job ended, unless the study has it."""
    if not (path := plan.under_way.interrupted):
        return None
    scan = load(path)
    seed, seconds = scan.request.get("seed"), scan.request.get("budget")
    if seed is not None and seconds and seed // SEEDS == study.seed:
        if seed in {run.seed for run in study.runs}:
            return None
        for station in (station for group in groups_of(plan.theory) for station in group):
            if [station.coupling] != scan.request["lambda"]:
                continue
            field, request = plan.job(station, replace(plan.settings, seed=seed))
            if not differences(
                scan,
                field.theory,
                field.truncation,
                request.to_json(),
                request.settings.free_on_resume,
            ):
                return _Task(station, seed, min(seconds, max(plan.room(study), 1e-3)))
    raise plan.under_way.refusal()


def _made(plan: Plan, task: _Task, began: float) -> list[Run]:
    """The runs of one scan: one, or in QCD one for each mass."""
    from csva.scan import driver

    station, seed, allowed = task
    log.info("λ = %g, K = %d, for about %.0f s", station.coupling, station.size, allowed)
    settings = replace(plan.settings, seed=seed, budget=allowed, began=began)
    recorder = Recorder(FileOptions(out=plan.under_way.path, resume=bool(plan.under_way.path)))
    result = driver.scan(*plan.job(station, settings), recorder=recorder)
    # A run may end a little early, to have a whole number of samples.
    seconds = max(time.monotonic() - began, allowed)
    return [
        Run(
            station.size,
            seconds / len(result.points),
            is_sound(point),
            point,
            projected=True,
            seed=seed,
            samples=result.request.get("samples"),
            replica_count=result.request.get("replicas"),
        )
        for point in result.points
    ]


def grown(plan: Plan, study: Continuum) -> Iterator[Continuum]:
    """The study after each run. One that is in doubt is made up for in the time that is left."""
    began, first_seed = plan.settings.began, SEEDS * study.seed
    seed = first_seed + len(study.runs)
    if task := _interrupted(plan, study):
        yield (study := replace(study, runs=(*study.runs, *_made(plan, task, began))))
        began, seed = time.monotonic(), max(task.seed + 1, first_seed + len(study.runs))
    plan.under_way.forget()
    due = plan.runs(study)
    while due:
        total = sum(seconds for _, seconds in due)
        (station, seconds), *due = due
        task = _Task(station, seed, max(plan.room(study) * seconds / total, 1e-3))
        runs = _made(plan, task, began)
        began = time.monotonic()
        yield (study := replace(study, runs=(*study.runs, *runs)))
        plan.under_way.forget()  # Only now has the study been stored.
        seed = max(seed + 1, first_seed + len(study.runs))
        if any(run.can_be_mended for run in runs):
            due = plan.runs(study)


def begun(
    named: Theory,
    budget: float,
    seed: int | None,
    devices: int,
    out: Pathlike | None,
    resume: bool,
    overwrite: bool,
    executor: str,
    groups: Groups | None,
) -> tuple[Plan, Continuum, Destination | None]:
    """The plan, the study so far and its file, from the arguments of `continuum`."""
    seconds, action = budget_from(budget), action_json(named)
    if named.name not in GROUPS:
        raise InputError(
            f"continuum limits are taken for {', '.join(GROUPS)}, not for {named.name}"
        )
    if action and named.flavors:
        raise InputError(f"the limits of {named.name} need the plain action")
    if action_of(named).flipped or action_of(named).is_frustrated:
        raise InputError("these terms prefer a field to none, and have no continuum limit")
    settings = master_settings(devices=devices, seed=seed or 0, executor=executor)
    plan = Plan(named, settings, seconds, groups_from(groups, named))
    fresh = Continuum(named.name, settings.seed, action=action)
    study, destination, under_way = opened(fresh, settings, out, resume, overwrite)
    plan = replace(plan, under_way=under_way)
    from csva.scan.devices import placement

    placement(settings)
    return plan, study, destination


def continuum(
    theory: str,
    budget: float = 900,
    *,
    action: str | None = None,
    terms: Mapping[str, float] | None = None,
    seed: int | None = None,
    devices: int = 1,
    out: Pathlike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: str = "auto",
    groups: Groups | None = None,
) -> Continuum:
    """Glueball or meson masses at K = ∞ in the continuum limit.

    Args:
        theory: "YM2h" or "YM3h" for glueballs, and "QCD2h" or "QCD3h" for mesons.
        budget: How many seconds to take.
        action: As in `csva.build`, like `terms`. With either, the unit is √σ.
        seed: Of the random numbers.
        devices: How many to share the replicas among.
        out: A file that is brought up to date after each run. The run that is under way is kept
            beside it, in a file whose name ends in `.run`.
        resume: Count the runs in `out` towards the budget. A larger one then adds more.
        overwrite: Whether to replace an `out` that exists.
        executor: As in `System.scan`.
        groups: Make only the runs of these groups, counted from 1, so that jobs with different
            seeds can share a study. By default the budget decides how many groups are taken.

    Returns:
        The study.
    """
    named = theory_named(theory, terms=terms, action=action)
    plan, study, destination = begun(
        named, budget, seed, devices, out, resume, overwrite, executor, groups
    )
    return finished(study, grown(plan, study), destination)
