"""Continuum masses: making a study's runs, one after another."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from csva.errors import InputError
from csva.master.model.action import action_of
from csva.master.settings import master_settings
from csva.numbers import budget_from
from csva.results.files import Pathlike
from csva.results.studies.continuum import Continuum
from csva.results.studies.runs import Run
from csva.results.truncation import action_json
from csva.studies.growth import Destination, finished, opened
from csva.studies.plans import Groups, Plan, groups_from
from csva.studies.stations import GROUPS
from csva.theory.theories import Theory, theory_named

log = logging.getLogger("csva")
_OF_LEVELS = {"unresolved_level", "long_tails", "unprojected", "basis_error"}
"""Warnings that leave a run fit for the limits: a level's troubles show in its error and shift."""


def _runs(plan: Plan, study: Continuum) -> Iterator[list[Run]]:
    """Those of each scan: one, or in QCD one for each mass."""
    from csva.scan import driver

    due, count, settings = plan.runs(study), len(study.runs), plan.settings
    room, began = plan.room(study), settings.began
    for k, (station, share) in enumerate(due):
        allowed = max(room * share / sum(own for _, own in due[k:]), 1e-3)
        own = replace(settings, seed=10_000 * study.seed + count + k, budget=allowed, began=began)
        log.info("λ = %g, K = %d, for about %.0f s", *station[:2], allowed)
        result = driver.scan(*plan.job(station, own))
        points, how = (
            result.points,
            (True, own.seed, result.request.get("samples"), result.request.get("replicas")),
        )
        # A run may end a little early, to have a whole number of samples.
        spent, began = max(time.monotonic() - began, allowed), time.monotonic()
        room -= spent
        yield [
            Run(station.size, spent / len(points), set(p.warning_codes) <= _OF_LEVELS, p, *how)
            for p in points
        ]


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
    study, destination = opened(fresh, settings, out, resume, overwrite)
    from csva.scan.devices import placement

    placement(settings)
    return plan, study, destination


def grown(plan: Plan, study: Continuum) -> Iterator[Continuum]:
    """After each run."""
    for runs in _runs(plan, study):
        yield (study := replace(study, runs=(*study.runs, *runs)))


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
        out: A file that is brought up to date after each run.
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
