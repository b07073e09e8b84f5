"""The deconfinement temperature: making a study's runs, one after another."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from csva import budget as machine
from csva.errors import InputError
from csva.master.model.action import action_of
from csva.master.settings import MasterSettings, master_settings
from csva.results.files import Pathlike
from csva.results.studies.deconfinement import Deconfinement
from csva.studies.growth import Destination, finished, opened
from csva.theory.theories import Theory, theory_named

log = logging.getLogger("csva")
_EUCLIDEAN = {"YM2h": "YM3e", "YM3e": "YM3e", "YM3h": "YM4e", "YM4e": "YM4e"}
STATIONS = {
    "YM3e": {(2, 34): 0.05, (2, 55): 0.15, (3, 55): 0.25, (4, 70): 0.55},
    "YM4e": {(3, 31): 0.07, (3, 47): 0.18, (4, 47): 0.25, (5, 61): 0.5},
}
"""By period and matrix size, the share of the budget."""
_PAST_THE_BULK = {"xyXY": 2.648, "xxyXXY": -0.331}
"""Iwasaki's action. The plain one has a bulk transition where the period is 7 or less."""


def _theory(name: str, action: str | None, terms: Mapping[str, float] | None) -> Theory:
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


def begun(
    theory: str,
    action: str | None,
    terms: Mapping[str, float] | None,
    budget: float,
    seed: int | None,
    devices: int,
    out: Pathlike | None,
    resume: bool,
    overwrite: bool,
    executor: str,
) -> tuple[MasterSettings, Deconfinement, Destination | None]:
    """The settings, the study so far and its file, from the arguments of `deconfinement`."""
    settings = master_settings(devices=devices, seed=seed or 0, budget=budget, executor=executor)
    fresh = Deconfinement(_theory(theory, action, terms), settings.seed)
    return settings, *opened(fresh, settings, out, resume, overwrite)


def grown(study: Deconfinement, settings: MasterSettings) -> Iterator[Deconfinement]:
    """The study after each run.

    Missing runs come first. With none, and a fifth of the budget to spare, those in doubt are made
    again, or else all.
    """
    from csva.master.thermal import transition
    from csva.scan.devices import placement
    from csva.scan.environment import scanning
    from csva_kernels.master.replicas import Replicas

    placement(settings)
    workers = Replicas(settings.devices, machine.cores(), settings.executor)
    shares, seconds = STATIONS[study.theory.name], settings.budget or 0
    room = seconds - sum(run.seconds for run in study.runs)
    due = [at for at in shares if not any(run[:2] == at for run in study.runs)]
    if not due and room > 0.2 * seconds:
        sound = {run[:2] for run in study.runs if not run.warnings}
        due = [at for at in shares if at not in sound] or list(shares)
    for k, (period, size) in enumerate(due):
        left = room - workers.agreed(time.monotonic() - settings.began)
        own = max(left, 0) * shares[period, size] / sum(shares[at] for at in due[k:])
        log.info("a period of %d, K = %d, for about %.0f s", period, size, own)
        with scanning(x64=True):
            seed = 10_000 * study.seed + len(study.runs)
            run = transition(study.theory, period, size, workers, seed, own)
        if run.seconds > 1.2 * own:
            log.warning("the fewest samples that give errors took %.0f s: over budget", run.seconds)
        yield (study := replace(study, runs=(*study.runs, run)))


def deconfinement(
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
) -> Deconfinement:
    """The deconfinement temperature over √σ, at K = ∞ in the continuum limit.

    Args:
        theory: "YM2h" or "YM3e" for 2+1 dimensions, and "YM3h" or "YM4e" for 3+1. The lattice is
            always Euclidean.
        budget: How many seconds to take.
        action: "wilson" or "symanzik". Without it and `terms`, 3+1 dimensions have Iwasaki's.
        terms: As in `csva.build`.
        seed: As in `csva.continuum`, like `devices`, `out`, `resume`, `overwrite` and `executor`.

    Returns:
        The study.
    """
    settings, study, destination = begun(
        theory, action, terms, budget, seed, devices, out, resume, overwrite, executor
    )
    return finished(study, grown(study, settings), destination)
