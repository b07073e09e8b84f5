"""Making an ensemble, and adding draws to one."""

import logging
import math
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError, OverflowedError, StorageError
from csva.files.writing import replacing
from csva.master import forecast
from csva.master.ansatz.metadata import Metadata, Phase
from csva.master.calibration import warmed_up
from csva.master.ensemble import file as files
from csva.master.ensemble.file import EnsembleFile
from csva.master.hmc.draws import Draw, chain_draws
from csva.master.hmc.links import Hardware
from csva.master.memory import hardware_for
from csva.master.run.blocks import blocks
from csva.master.run.length import LEAST_SAMPLES, LEAST_TUNING, RunLength
from csva.master.run.schedule import Schedule, deadline, say_if_endless, say_if_too_small
from csva.master.settings import MasterSettings
from csva.master.tuning.phases import Frozen, Job, Tuning, job_like, rehearsed
from csva.options.scans import FileOptions
from csva.progress import progress
from csva.scan.devices import placement, spans_processes, together
from csva.scan.environment import scanning
from csva.scan.recorder import claiming
from csva_kernels.tape.replicas import ReplicaArray, download

log = logging.getLogger("csva")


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


def _one_run_length(settings: MasterSettings, usual: RunLength) -> RunLength | None:
    if settings.samples[1:]:
        raise InputError("an ensemble has one coupling, and so takes one number of samples")
    return settings.samples[0] if settings.samples else usual if settings.budget is None else None


@dataclass
class _Production:
    """One job's work on a file that it has claimed. Of several processes, the first writes."""

    path: Path
    settings: MasterSettings
    hardware: Hardware
    schedule: Schedule
    seconds_before: float = 0
    """That earlier jobs have spent on the tuning, if they had a budget."""

    @property
    def _writes(self) -> bool:
        return not spans_processes(self.settings) or jax.process_index() == 0

    def announce(self, job: Job, is_new: bool, draws_before: int = 0) -> None:
        """Say what the job will take of the disk and of the time, as far as is foreseen."""
        ansatz, run_length, budget = job.ansatz, self.schedule.run_length, self.settings.budget
        costs = forecast.ensemble_costs(ansatz, job.thinning, job.replicas)
        costs = costs if is_new else costs._replace(fixed=0, update=0)
        pace = partial(forecast.pace, ansatz, self.hardware, job.replicas)
        if run_length:
            draws: float = max(run_length.samples - draws_before, 0)
            if forecast.may_be_long(products := costs.of(run_length), ansatz, job.replicas):
                say_if_endless(pace() * products)
        else:
            assert budget is not None
            seconds = pace()
            if is_new:
                say_if_too_small(budget, seconds * costs.least, costs.compiling(self.hardware))
            spare = (budget / seconds - costs.fixed) / (costs.draw + 0.6 * costs.update)
            draws = max(spare - draws_before, LEAST_SAMPLES if is_new else 1)
        entries = job.replicas * ansatz.bare.dimension * ansatz.bare.size**2
        with together(self.settings):
            size = 2 * np.dtype(self.hardware.dtype).itemsize * entries
            _check_room(self.path, draws, size, bool(run_length))

    def _begin_file(self, frozen: Frozen, overwrite: bool) -> None:
        metadata, settings = frozen.metadata, self.settings
        if settings.budget is not None:
            seconds = self.seconds_before + time.monotonic() - settings.began
            metadata = replace(metadata, seconds=seconds)
        start = files.matrices_of(metadata, download(frozen.links))
        with together(settings):
            if self._writes:
                with replacing(self.path, overwrite) as temporary:
                    temporary.write_bytes(files.empty_file(metadata, start))

    def tune(self, tuning: Tuning, overwrite: bool) -> Frozen:
        """The replicas after their tuning. The file holds the latest ψ while that goes on."""
        rehearse = partial(rehearsed, hardware=self.hardware, observables_of=lambda _: [])
        for _ in blocks(tuning.updates(self.schedule, rehearse), self.hardware.workers):
            self._begin_file(tuning.frozen(resumable=True), overwrite)
            overwrite = True
        self._begin_file(frozen := tuning.frozen(), overwrite)
        return frozen

    def continued(self, stored: EnsembleFile, tunes: bool) -> Frozen:
        """The replicas where the file left them, or after the rest of their tuning."""
        metadata = stored.metadata
        links = files.links_of(metadata, stored.last())
        if tunes:
            return self.tune(Tuning.resumed(metadata, links, self.hardware), overwrite=True)
        return Frozen(metadata, self.hardware.workers.upload(links))

    def draw(
        self,
        metadata: Metadata,
        links: ReplicaArray,
        numbers: NDArray[np.int64],
        done: int,
        tuning: int,
        fewest: int,
    ) -> None:
        """Add draws from these numbers on. The later arguments are those of `Schedule.draws`."""
        block: list[tuple[NDArray[np.complexfloating], NDArray[np.float64]]] = []

        def keep(draw: Draw) -> None:
            if not np.isfinite(drawn := download(draw.links)).all():
                raise OverflowedError(metadata.coupling)
            block.append((files.matrices_of(metadata, drawn), draw.acceptance))

        def store() -> None:
            rows = [np.stack(column, 1) for column in zip(*block, strict=True)]
            block.clear()
            if rows and self._writes:
                files.append(self.path, 0, *rows)

        source = chain_draws(metadata, links, self.hardware, numbers)
        draws = self.schedule.draws(source, done, tuning, fewest, unpaid=done)
        most = files.BLOCK_BYTES / files.draw_bytes(metadata)
        try:
            for _ in blocks(map(keep, draws), self.hardware.workers, most):
                with together(self.settings):
                    store()
        finally:
            store()


@contextmanager
def _producing(
    job: Job,
    settings: MasterSettings,
    path: Path,
    run_length: RunLength | None,
    seconds_before: float = 0,
) -> Iterator[_Production]:
    dtype = np.float64 if job.precision == "float64" else np.float32
    budget = settings.budget
    end = math.inf if budget is None else deadline(settings.began, budget) - seconds_before
    with scanning(x64=True), progress("sampling", 1) as bar:
        hardware = hardware_for(job.ansatz, [], dtype, settings, job.replicas)
        schedule = Schedule(hardware.workers, run_length, end, bar)
        yield _Production(path, settings, hardware, schedule, seconds_before)
        with together(settings):  # No process opens the file before it is whole.
            pass


def _check_same_job(job: Job, stored: EnsembleFile, settings: MasterSettings) -> None:
    metadata = stored.metadata
    wanted, begun = job.ansatz, metadata.ansatz
    pairs = {
        "theory": (wanted.theory.with_tadpole(1), begun.theory.with_tadpole(1)),
        "matrix size": (wanted.truncation, begun.truncation),
        "λ": (job.coupling, metadata.coupling),
        "seed": ({job.seed}, {replica.seed for replica in metadata.replicas}),
        "replicas": (settings.replicas or len(metadata), len(metadata)),
        "precision": (job.precision, metadata.precision),
        "thinning": (job.thinning, metadata.thinning),
    }
    if differences := [
        name for name, (asked, stored_value) in pairs.items() if asked != stored_value
    ]:
        raise InputError(
            f"cannot resume {stored.path}: its job differs in {', '.join(differences)}"
        )


def _resume(stored: EnsembleFile, settings: MasterSettings, run_length: RunLength | None) -> None:
    metadata, numbers = stored.metadata, stored.draws
    job, done = job_like(metadata, 0, len(metadata)), int(numbers.min())
    with _producing(job, settings, stored.path, run_length, metadata.seconds) as production:
        production.announce(job, False, done)
        is_tuning = bool(metadata.tuner) and not numbers.any()
        metadata, links = production.continued(stored, tunes=is_tuning)
        production.draw(metadata, links, numbers, done, metadata.replicas[0].tuning, LEAST_SAMPLES)


def make(
    job: Job,
    settings: MasterSettings,
    path: Path,
    output: FileOptions,
    like: Phase | None = None,
    usual: RunLength | None = None,
) -> EnsembleFile:
    """The file of a new ensemble. A resumed job ends with the draws of an unbroken one."""
    run_length = _one_run_length(settings, usual or RunLength.usual())
    placement(settings)
    with claiming(path, output.overwrite or output.resume, settings):
        if output.resume and path.exists():
            _check_same_job(job, stored := EnsembleFile.open(path), settings)
            _resume(stored, settings, run_length)
            return EnsembleFile.open(path)
        with _producing(job, settings, path, run_length) as production:
            production.announce(job, True)
            hardware = production.hardware
            tuning = Tuning.begun(job, hardware, like=like) if like else warmed_up(job, hardware)
            frozen = production.tune(tuning, output.overwrite)
            numbers = np.zeros(job.replicas, np.int64)
            production.draw(*frozen, numbers, 0, tuning.tuner.age, LEAST_SAMPLES)
        return EnsembleFile.open(path)


def extend(path: Path, settings: MasterSettings) -> EnsembleFile:
    """The file with more draws: those that one longer job would have made with the same ψ."""
    run_length = _one_run_length(settings, RunLength.usual())
    placement(settings)
    with claiming(path, True, settings):
        stored = EnsembleFile.open(path)
        metadata = stored.metadata
        job = job_like(metadata, 0, len(metadata))
        with _producing(
            job, settings, path, run_length and RunLength(0, run_length.samples)
        ) as production:
            production.announce(job, False)
            # A job may have been killed before its ψ could be used.
            is_raw = bool(metadata.tuner) and metadata.replicas[0].tuning < LEAST_TUNING
            least = Schedule(production.hardware.workers, RunLength(LEAST_TUNING, 0))
            frozen = replace(production, schedule=least).continued(stored, tunes=is_raw)
            production.draw(*frozen, stored.draws, 0, 0, 1)
        return EnsembleFile.open(path)
