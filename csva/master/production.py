"""Making an ensemble, and adding draws to one."""

import logging
import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from csva.errors import InputError, OverflowedError, StorageError
from csva.master import costs
from csva.master.calibration import calibrated
from csva.master.effort import LEAST_SAMPLES, Effort
from csva.master.ensembles import file as files
from csva.master.ensembles.file import EnsembleFile
from csva.master.model.description import Description, Phase
from csva.master.sampling.chain import next_draws
from csva.master.sampling.links import Hardware, Links
from csva.master.schedule import Schedule, deadline, say_if_too_small
from csva.master.settings import MasterSettings
from csva.master.tuning import Frozen, Job, tuned
from csva.progress import progress
from csva.results.claims import sole_writer
from csva.results.files import check_result_writable, replacing
from csva.scan.devices import placement
from csva.scan.environment import scanning

log = logging.getLogger("csva")
_BLOCK_SECONDS = 2
"""The work that a kill can lose. Storing a block takes a hundredth of it."""
_AT_ONCE = 8
"""Draws that the levelled executor makes without a return to the host."""


def _check_room(path: Path, draws: float, size: float, exact: bool) -> None:
    """Say how large the file will be, and refuse what surely cannot fit."""
    free, needed = shutil.disk_usage(path.parent).free, draws * size
    log.info(
        "%s will grow by about %.3g MB: %.0f draws of %.3g MB",
        path,
        needed / 1e6,
        draws,
        size / 1e6,
    )
    if needed > free * (1 if exact else 2):
        raise StorageError(
            f"{path} would grow by {needed / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB"
            " free: ask for fewer samples, or raise --thin"
        )


def _draw_into(
    path: Path,
    description: Description,
    links: Links,
    numbers: np.ndarray,
    hardware: Hardware,
    keeps_sampling: Callable[[int], bool],
    schedule: Schedule,
) -> None:
    block: list[tuple[np.ndarray, np.ndarray]] = []
    done, stored, workers = 0, time.monotonic(), hardware.workers
    most = _AT_ONCE if workers.executor == "levelled" else 1

    def store() -> None:
        nonlocal stored
        if own := [block.pop(0) for _ in range(len(block))]:
            files.append(path, 0, *(np.stack(rows, 1) for rows in zip(*own, strict=True)))
        stored = time.monotonic()

    try:
        while keeps_sampling(done):
            count = most if done and keeps_sampling(done + most - 1) else 1
            with schedule.lap(count):
                drawn, chances = next_draws(workers, description, links, numbers + done, count)
                if not np.isfinite(drawn).all():
                    raise OverflowedError(description.coupling)
                matrices = (files.matrices_of(description, own) for own in drawn.swapaxes(0, 1))
                block.extend(zip(matrices, chances.T, strict=True))
                links, done = drawn[:, -1], done + count
                is_full = len(block) * files.draw_bytes(description) >= files.BLOCK_BYTES
                if is_full or done == 1 or time.monotonic() > stored + _BLOCK_SECONDS:
                    store()
    finally:
        store()


def _hardware(job: Job, settings: MasterSettings) -> Hardware:
    placement(settings)
    dtype = np.float64 if job.precision == "float64" else np.float32
    hardware = costs.hardware_for(job.design, [], dtype, settings, job.replicas)
    if hardware.workers.processes > 1:
        raise InputError("an ensemble is made by one process: give each its own, with --like")
    return hardware


def _end(settings: MasterSettings) -> float:
    return math.inf if settings.budget is None else deadline(settings.began, settings.budget)


def _one_effort(settings: MasterSettings, usual: Effort) -> Effort | None:
    if settings.samples[1:]:
        raise InputError("an ensemble has one coupling, and so takes one number of samples")
    return settings.samples[0] if settings.samples else usual if settings.budget is None else None


def make(
    job: Job,
    settings: MasterSettings,
    path: Path,
    overwrite: bool,
    like: Phase | None = None,
    usual: Effort | None = None,
) -> EnsembleFile:
    """The file appears once ψ can be used, and holds the latest ψ while the tuning goes on."""
    effort, stored = _one_effort(settings, usual or Effort.usual()), -math.inf
    with sole_writer(path), scanning(x64=True), progress("sampling", 1) as bar:
        check_result_writable(path, overwrite)
        hardware = _hardware(job, settings)
        price = costs.ensemble_costs(
            job.design, (math.inf, job.coupling), job.thinning, job.replicas
        )
        draws: float = effort.samples if effort else 0
        if settings.budget is not None:
            pace = costs.pace(job.design, hardware, job.replicas)
            say_if_too_small(settings.budget, pace * price.least, costs.TUNING_COMPILES)
            spare = (settings.budget / pace - price.fixed) / (price.draw + 0.6 * price.update)
            draws = max(spare, LEAST_SAMPLES)
        model = job.design.bare
        size = (
            2 * np.dtype(hardware.dtype).itemsize * job.replicas * model.dimension * model.size**2
        )
        _check_room(path, draws, size, bool(effort))

        def store(frozen: Callable[[], Frozen], is_last: bool = False) -> None:
            nonlocal stored
            if is_last or time.monotonic() > stored + _BLOCK_SECONDS:
                description, links = frozen()
                with replacing(path, overwrite or stored > -math.inf) as temporary:
                    start = files.matrices_of(description, links)
                    temporary.write_bytes(files.empty_file(description, start))
                stored = time.monotonic()

        schedule = Schedule(price, hardware.workers, effort, _end(settings), bar)
        job, like = (job, like) if like else calibrated(job, hardware)
        frozen, _ = tuned(job, hardware, schedule, like=like, progress=store)
        store(lambda: frozen, is_last=True)
        tuning, numbers = frozen.description.replicas[0].tuning, np.zeros(job.replicas, np.int64)

        def keeps_sampling(done: int) -> bool:
            return schedule.keeps_sampling(done, tuning, LEAST_SAMPLES)

        _draw_into(path, *frozen, numbers, hardware, keeps_sampling, schedule)
    return EnsembleFile.open(path)


def job_like(description: Description, seed: int, replicas: int) -> Job:
    how = (description.precision, description.thinning)
    return Job(description.design, description.coupling, seed, replicas, *how)


def extend(path: Path, settings: MasterSettings) -> EnsembleFile:
    """The draws are those that one longer job would have made with the same ψ."""
    effort = _one_effort(settings, Effort.usual())
    with sole_writer(path), scanning(x64=True), progress("sampling", 1) as bar:
        check_result_writable(path, overwrite=True)
        stored = EnsembleFile.open(path)
        description = stored.description
        job = job_like(description, 0, len(description))
        hardware = _hardware(job, settings)
        price = costs.ensemble_costs(job.design, (job.coupling,) * 2, job.thinning, job.replicas)
        draws: float = effort.samples if effort else 0
        if settings.budget is not None:
            draws = settings.budget / costs.pace(job.design, hardware, job.replicas) / price.draw
        _check_room(path, max(draws, 1), files.draw_bytes(description), bool(effort))
        schedule = Schedule(
            price, hardware.workers, effort and Effort(0, effort.samples), _end(settings), bar
        )
        links = files.links_of(description, stored.last())

        def keeps_sampling(done: int) -> bool:
            return schedule.keeps_sampling(done, 0, 1)

        _draw_into(path, description, links, stored.draws, hardware, keeps_sampling, schedule)
    return EnsembleFile.open(path)
