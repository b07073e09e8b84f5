"""The deconfinement temperature: making a study's runs, one after another."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from csva import budget as machine
from csva.errors import CsvaError, InputError
from csva.files import documents, kinds
from csva.master.lattice.action import action_of
from csva.master.settings import MasterSettings, master_settings
from csva.options.declaring import among, taking
from csva.options.scans import OUTPUT, SETTINGS, FileOptions
from csva.options.studies import ACTION, DECONFINEMENT
from csva.results.state import Packed
from csva.results.truncation import action_json
from csva.studies.deconfinement.result import Deconfinement
from csva.studies.growth import SEEDS, Destination, UnderWay, finished, is_writer, opened
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from csva_kernels.tape.replicas import Replicas

log = logging.getLogger("csva")
_EUCLIDEAN = {"YM2h": "YM3e", "YM3e": "YM3e", "YM3h": "YM4e", "YM4e": "YM4e"}
RUN_POINTS = {
    "YM3e": {(2, 34): 0.05, (2, 55): 0.15, (3, 55): 0.25, (4, 70): 0.55},
    "YM4e": {(3, 31): 0.07, (3, 47): 0.18, (4, 47): 0.25, (5, 61): 0.5},
}
"""By period and matrix size, the share of the budget."""
_PAST_THE_BULK = {"xyXY": 2.648, "xxyXXY": -0.331}
"""Iwasaki's action. The plain one has a bulk transition where the period is 7 or less."""


class SlabPlan(NamedTuple):
    settings: MasterSettings
    under_way: UnderWay


class _Task(NamedTuple):
    period: int
    size: int
    seed: int
    seconds: float


def _theory(
    name: str, action: str | None = None, terms: Mapping[str, float] | None = None
) -> Theory:
    given = theory_named(name).name
    if given not in _EUCLIDEAN:
        raise InputError(f"deconfinement is found for {', '.join(_EUCLIDEAN)}, not for {given}")
    if _EUCLIDEAN[given] == "YM4e" and action is None and not terms:
        terms = _PAST_THE_BULK
    theory = theory_named(_EUCLIDEAN[given], terms=terms, action=action)
    if theory.improvement.is_open:
        raise InputError("the search for the transition needs a fixed action: not the tadpole one")
    if action_of(theory).flipped or action_of(theory).is_frustrated:
        raise InputError("these terms prefer a field to none, and have no continuum limit")
    return theory


def begun(name: str, **options: Any) -> tuple[SlabPlan, Deconfinement, Destination | None]:
    """The plan, the study so far and its file, from the arguments of `deconfinement`."""
    settings = master_settings(**among(options, SETTINGS))
    fresh = Deconfinement(_theory(name, **among(options, ACTION)), settings.seed)
    study, destination, under_way = opened(fresh, settings, FileOptions(**among(options, OUTPUT)))
    return SlabPlan(settings, under_way), study, destination


def _described(theory: Theory) -> dict[str, Any]:
    return {"theory": theory.name, **action_json(theory)}


def _interrupted(study: Deconfinement, under_way: UnderWay) -> tuple[_Task, Packed] | None:
    """The run that was under way when an earlier job ended, with its journal."""
    if not under_way.interrupted:
        return None
    _, kind, header, datasets = documents.read(under_way.interrupted)
    if kind != kinds.SEARCH or header["of"] != _described(study.theory):
        raise under_way.refusal()
    task = _Task(**header["task"])
    if task.seed // SEEDS != study.seed:
        raise under_way.refusal()
    is_due = task.seed % SEEDS == len(study.runs)
    return (task, Packed(header["journal"], datasets)) if is_due else None


def _grown_by(
    study: Deconfinement,
    plan: SlabPlan,
    workers: "Replicas",
    task: _Task,
    earlier: Packed | None = None,
) -> Deconfinement:
    from csva.scan.environment import scanning
    from csva.studies.deconfinement.journal import Journal
    from csva.studies.deconfinement.search import transition

    def store(packed: Packed) -> None:
        header = {"of": _described(study.theory), "task": task._asdict(), "journal": packed.header}
        try:
            if plan.under_way.path and is_writer():
                documents.write(kinds.SEARCH, header, packed.arrays, plan.under_way.path, True)
        except CsvaError as error:
            log.warning("%s; the run goes on", error)

    period, size, seed, seconds = task
    log.info("a period of %d, K = %d, for about %.0f s", period, size, seconds)
    keeper = store if plan.under_way.path else None
    journal = Journal.unpack(earlier, keeper) if earlier else Journal(keeper)
    with scanning(x64=True):
        run = transition(study.theory, period, size, workers, seed, seconds, journal)
    if run.seconds > 1.2 * seconds:
        log.warning("the fewest samples that give errors took %.0f s: over budget", run.seconds)
    return replace(study, runs=(*study.runs, run))


def _workers(settings: MasterSettings) -> "Replicas":
    """Workers whose programs may take half of a device's memory, beside the chains."""
    from csva_kernels.devices.placement import chosen_devices, memory_of
    from csva_kernels.tape.replicas import Replicas

    (device,) = chosen_devices(1)
    memory = machine.memory_limit() if device.platform == "cpu" else memory_of(device)
    return Replicas(settings.devices, machine.cores(), settings.executor, memory=memory / 2)


def grown(study: Deconfinement, plan: SlabPlan) -> Iterator[Deconfinement]:
    """The study after each run.

    Missing runs come first. With none, and a fifth of the budget to spare, those in doubt are made
    again, or else all.
    """
    from csva.scan.devices import placement

    settings, began = plan.settings, plan.settings.began
    placement(settings)
    workers = _workers(settings)
    if interrupted := _interrupted(study, plan.under_way):
        yield (study := _grown_by(study, plan, workers, *interrupted))
        began = time.monotonic()
    plan.under_way.forget()
    shares, budget = RUN_POINTS[study.theory.name], settings.budget or 0
    room = budget - sum(run.seconds for run in study.runs)
    due = [at for at in shares if not any(run[:2] == at for run in study.runs)]
    if not due and room > 0.2 * budget:
        sound = {run[:2] for run in study.runs if not run.warnings}
        due = [at for at in shares if at not in sound] or list(shares)
    for k, (period, size) in enumerate(due):
        left = room - workers.agreed(time.monotonic() - began)
        seconds = max(left, 0) * shares[period, size] / sum(shares[at] for at in due[k:])
        task = _Task(period, size, SEEDS * study.seed + len(study.runs), seconds)
        yield (study := _grown_by(study, plan, workers, task))
        plan.under_way.forget()  # Only now has the study been stored.


@taking(DECONFINEMENT)
def deconfinement(theory: str, budget: float | str = 900, **options: Any) -> Deconfinement:
    """The deconfinement temperature over √σ, at K = ∞ in the continuum limit.

    The action is not the tadpole one. Without `action` and `terms`, 3+1 dimensions have Iwasaki's.

    Args:
        theory: "YM2h" or "YM3e" for 2+1 dimensions, and "YM3h" or "YM4e" for 3+1. The lattice is
            always Euclidean.

    Returns:
        The study.
    """
    plan, study, destination = begun(theory, budget=budget, **options)
    return finished(study, grown(study, plan), destination)
