"""Continuum masses: making a study's runs, one after another."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from csva.errors import InputError
from csva.master.lattice.action import action_of
from csva.master.quarks.glue import glue_of
from csva.master.settings import master_settings
from csva.numbers import budget_from, masses_from
from csva.options.declaring import among, options_of, taking, without
from csva.options.scans import OUTPUT, SETTINGS, TUNED, FileOptions
from csva.options.studies import ACTION, CONTINUUM, RunOptions
from csva.results.result import load
from csva.results.truncation import action_json
from csva.scan.recorder import Recorder, differences
from csva.scan.request import hop_from
from csva.studies.continuum.plans import Plan, groups_from
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import Run, is_sound
from csva.studies.continuum.stations import GROUPS, QUARK_MASSES, Station, group_at, groups_of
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
        is_outweighed = bool(plan.hop) and "hop" not in scan.request  # It has no quarks' speed.
        if is_outweighed or seed in {run.seed for run in study.runs}:
            return None
        for station in (station for group in plan.every_group for station in group):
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


def _runs_of(plan: Plan, task: _Task, began: float) -> list[Run]:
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
        yield (study := replace(study, runs=(*study.runs, *_runs_of(plan, task, began))))
        began, seed = time.monotonic(), max(task.seed + 1, first_seed + len(study.runs))
    plan.under_way.forget()
    due = plan.runs(study)
    while due:
        total = sum(seconds for _, seconds in due)
        (station, seconds), *due = due
        task = _Task(station, seed, max(plan.room(study) * seconds / total, 1e-3))
        runs = _runs_of(plan, task, began)
        began = time.monotonic()
        yield (study := replace(study, runs=(*study.runs, *runs)))
        plan.under_way.forget()  # Only now has the study been stored.
        seed = max(seed + 1, first_seed + len(study.runs))
        if any(run.can_be_mended for run in runs):
            due = plan.runs(study)


def _planned(theory: Theory, options: Mapping[str, Any]) -> Plan:
    """The plan of a study, from the options of `continuum`, which are checked here."""
    chosen = RunOptions(**among(options, options_of(RunOptions)))
    settings = master_settings(**among(options, without(SETTINGS, "budget")))
    seconds, groups = budget_from(options.get("budget")), groups_from(chosen.groups, theory)
    plan = Plan(theory, settings, seconds, groups_of(theory), groups)
    if theory.flavors:
        usual = QUARK_MASSES[theory.lattice.dimension]
        masses = usual if chosen.mass is None else masses_from(chosen.mass)
        if len(masses) < 2:
            raise InputError("massless quarks need two or more masses, as in --mass 0.2,0.1")
        plan = replace(plan, masses=masses, hop=hop_from(options.get("hop", TUNED)))
    elif options.keys() & {"mass", "hop", "quark_draws"} or settings.hop_smearing:
        raise InputError(f"{theory.name} has no quarks: use QCD{theory.name[2:]}")
    if chosen.couplings is None:
        if chosen.matrix_size is not None:
            raise InputError("--matrix-size belongs to your own couplings: add --lambda")
        return plan
    if groups:
        raise InputError("--lambda stands in place of the usual --groups: give one of them")
    group = group_at(theory, chosen.couplings, chosen.matrix_size)
    for field, request in (plan.job(station, settings) for station in group):
        field.check(request, None)
    return replace(plan, every_group=(group,))


def begun(name: str, **options: Any) -> tuple[Plan, Continuum, Destination | None]:
    """The plan, the study so far and its file, from the arguments of `continuum`."""
    theory, options = theory_named(name, **among(options, ACTION)), among(options, CONTINUUM)
    if theory.name not in GROUPS:
        raise InputError(
            f"continuum limits are taken for {', '.join(GROUPS)}, not for {theory.name}"
        )
    action = action_of(glue_of(theory))
    if action.flipped or action.is_frustrated:
        raise InputError("these terms prefer a field to none, and have no continuum limit")
    plan = _planned(theory, options)
    choices = {"hop": plan.hop, "hop_smearing": plan.settings.hop_smearing}
    quarks = {key: value for key, value in choices.items() if value and value != TUNED}
    fresh = Continuum(theory.name, plan.settings.seed, action=action_json(theory), quarks=quarks)
    files = FileOptions(**among(options, OUTPUT))
    study, destination, under_way = opened(fresh, plan.settings, files)
    from csva.scan.devices import placement

    placement(plan.settings)
    return replace(plan, under_way=under_way), study, destination


@taking(CONTINUUM)
def continuum(theory: str, budget: float | str = 900, **options: Any) -> Continuum:
    """Glueball or meson masses at K = ∞ in the continuum limit.

    The run that is under way is kept beside `out`, in a file whose name ends in `.run`.

    Args:
        theory: "YM2h" or "YM3h" for glueballs, and "QCD2h" or "QCD3h" for mesons.

    Returns:
        The study.
    """
    plan, study, destination = begun(theory, budget=budget, **options)
    return finished(study, grown(plan, study), destination)
