"""Measuring on stored draws, as a scan measures on those of its chains."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.master import memory
from csva.master.ansatz.metadata import Metadata
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.ensemble import file as files
from csva.master.ensemble.file import EnsembleFile
from csva.master.hmc.chain import weights_of
from csva.master.hmc.draws import Draw
from csva.master.hmc.links import Hardware
from csva.master.observables.choice import least_training_for, observables_for, points_of
from csva.master.observables.series import Observable, Series, measure
from csva.master.observables.shares import glue_channels, is_projected, quarks_for
from csva.master.run import length
from csva.master.run.blocks import blocks
from csva.master.settings import MasterSettings, master_settings
from csva.master.state import MasterState
from csva.master.validation import check_request, heading_of
from csva.progress import progress
from csva.results.state import Checkpoint, Packed, State
from csva.scan.representation import Heading, Step
from csva.scan.request import Request
from csva.theory.theories import Theory


@dataclass(frozen=True)
class StoredDraws:
    """Every so many draws of an ensemble's replicas, but for those that have none."""

    stored: EnsembleFile
    every: int

    def __post_init__(self) -> None:
        if len(self._replicas) < 2:
            cure = "--extend adds draws" if len(self.stored.draws) > 1 else "merge it with another"
            raise InputError(
                f"errors need two replicas with draws, and {self.stored.path.name} has"
                f" {len(self._replicas)}: {cure}"
            )

    @cached_property
    def _replicas(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.stored.draws)

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return -(-self.stored.draws[self._replicas] // self.every)

    @cached_property
    def metadata(self) -> Metadata:
        return self.stored.metadata.of_replicas(self._replicas)

    def draws(self, hardware: Hardware, start: int = 0) -> Iterator[Draw]:
        """The draws, which are read a few at a time so that memory does not grow with the file."""
        metadata, lengths, every = self.metadata, self.lengths, self.every
        at_once = max(files.BLOCK_BYTES // files.draw_bytes(metadata), 1)
        for first in range(start, lengths.max(), at_once):
            numbers = [
                range(every * first, every * min(first + at_once, n), every) for n in lengths
            ]
            read = self.stored.read_many(list(zip(self._replicas, numbers, strict=True)))
            for k in range(min(at_once, lengths.max() - first)):
                present = np.flatnonzero(lengths > first + k)
                matrices, acceptances = (np.array([read[r][i][k] for r in present]) for i in (0, 1))
                chosen = metadata.of_replicas(present)
                links, weights = hardware.workers.upload(
                    (files.links_of(metadata, matrices), weights_of(chosen))
                )
                yield Draw(
                    chosen, present, every * (first + k), links, weights, acceptances, hardware
                )

    def measured(
        self, observables: Sequence[Observable], series: Series, hardware: Hardware
    ) -> Iterator[None]:
        """Add the draws that the series lacks, with a pause after each block."""
        if series.length:
            series.carriers = np.flatnonzero(self.lengths >= series.length)
        with progress("measuring", self.lengths.max() - series.length) as bar:

            def take(draw: Draw) -> None:
                measure(draw, observables, series)
                bar.update()

            yield from blocks(map(take, self.draws(hardware, series.length)), hardware.workers)


@dataclass(frozen=True)
class StoredSettings(MasterSettings):
    ensemble: Mapping[str, Any] = field(default_factory=dict)
    """What the request says of the draws."""

    def free_on_resume(self, stored: dict[str, Any]) -> tuple[str, ...]:
        return ()

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | dict(self.ensemble)


@dataclass(frozen=True)
class StoredRun:
    """A representation whose one coupling has its draws already."""

    theory: Theory
    source: StoredDraws

    @property
    def truncation(self) -> MasterTruncation:
        return self.source.metadata.ansatz.truncation

    def settings(self, options: Mapping[str, Any]) -> MasterSettings:
        metadata, stored = self.source.metadata, self.source.stored
        seeds = list(dict.fromkeys(replica.seed for replica in metadata.replicas))
        usual = master_settings(precision=metadata.precision, seed=seeds[0], **options)
        samples = length.RunLength(metadata.replicas[0].tuning, int(stored.draws.max()))
        ensemble = {"samples": samples.spelled(), "replicas": len(metadata)}
        ensemble |= {"ensemble": stored.path.name, "every": self.source.every}
        return StoredSettings(**vars(usual), ensemble=ensemble | {"seeds": seeds})

    @property
    def _draws_for_errors(self) -> int:
        """The number of draws that at least two replicas have."""
        return int(np.sort(self.source.lengths)[-2])

    def check(self, request: Request[MasterSettings], start: State | None) -> None:
        check_request(self.theory, request)
        is_trained = request.channels or request.masses or request.settings.potential
        if is_trained and self._draws_for_errors < length.LEAST_SAMPLES:
            raise InputError(
                f"spectra, potentials and quarks need {length.LEAST_SAMPLES} draws of each replica,"
                f" and there are {self._draws_for_errors}: add some with `csva sample --extend`"
            )

    def heading(self, request: Request[MasterSettings]) -> Heading:
        return heading_of(self.source.metadata.ansatz, request)

    def _checkpoint(self, series: Series) -> Checkpoint:
        """A checkpoint whose state holds the series, and no links: those are in the ensemble."""
        ansatz, nothing = series.metadata.ansatz, np.zeros((len(series.metadata), 0))
        run = Packed({"samples": series.length}, series.pack())
        state = MasterState(
            self.theory,
            self.truncation,
            series.metadata.coupling,
            None,
            nothing,
            nothing,
            {},
            {},
            ansatz.twist.flux,
            runs={0: run},
        )
        return Checkpoint(state, details=self._identity)

    @property
    def _identity(self) -> dict[str, Any]:
        return {"chains": self.source.metadata.name, "lengths": self.source.lengths.tolist()}

    def _series(self, checkpoint: Checkpoint | None) -> Series:
        if not checkpoint:
            return Series(self.source.metadata)
        if checkpoint.details != self._identity:
            raise InputError(
                f"cannot resume: {self.source.stored.path.name} no longer has the draws with which"
                " this measurement began"
            )
        assert isinstance(checkpoint.state, MasterState)
        header, arrays = checkpoint.state.runs[0]
        return Series.unpack(self.source.metadata, header["samples"], arrays)

    def steps(
        self, request: Request[MasterSettings], start: State | None, checkpoint: Checkpoint | None
    ) -> Iterator[Step]:
        metadata, settings = self.source.metadata, request.settings
        ansatz = replace(metadata.ansatz, momentum=request.momentum)
        # The training leaves later draws in all the replicas that are not much shorter.
        tuning = length.tuning_for(int(np.median(self.source.lengths)))
        training = length.training_draws(tuning, least_training_for(ansatz, request))
        training = max(min(training, self._draws_for_errors - length.LEAST_SAMPLES + 1), 0)
        observables = observables_for(metadata, request, training, is_projected(ansatz, request))
        channels = glue_channels(ansatz, request)
        quarks = quarks_for(ansatz, metadata.coupling, request)
        hardware = memory.hardware_for(
            ansatz, channels, settings.state_dtype, settings, len(metadata), quarks
        )
        series = self._series(checkpoint)
        for _ in self.source.measured(observables, series, hardware):
            if settings.is_stored:
                yield Step(self._checkpoint(series))
        yield Step(None, points_of(series, observables, request))
