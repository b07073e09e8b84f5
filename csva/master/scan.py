"""A master-field scan: at each coupling it tunes, samples and measures, and keeps no draws.

A coupling's pilot walks on from the one before. The state keeps every coupling's chains and series,
so that a larger budget can add draws to them. A scan that is stored has a checkpoint after every
block of updates or draws.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from csva.errors import InputError, OverflowedError
from csva.master import forecast, memory
from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.metadata import Metadata
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.calibration import warmed_up
from csva.master.constants import EUCLIDEAN_THINNING
from csva.master.hmc.draws import Draw, chain_draws
from csva.master.hmc.links import Hardware, Links
from csva.master.observables.choice import least_training_for, observables_for, points_of
from csva.master.observables.projection import interval_of
from csva.master.observables.series import Observable, Series, measure
from csva.master.observables.shares import glue_channels, is_projected, quarks_for
from csva.master.quarks.glue import glue_of
from csva.master.run import length
from csva.master.run.blocks import blocks
from csva.master.run.schedule import Schedule, deadline, say_if_endless, say_if_too_small
from csva.master.settings import MasterSettings
from csva.master.state import MasterState, is_due
from csva.master.tuning.phases import Frozen, Job, Tuning, rehearsed
from csva.master.tuning.pilot import Origin
from csva.progress import progress
from csva.results.point import Point
from csva.results.state import Checkpoint, Packed
from csva.scan.representation import Step
from csva.scan.request import Request
from csva.theory.theories import Theory
from csva_kernels.tape.replicas import ReplicaArray, download


def thinning_for(theory: Theory) -> int:
    return 1 if theory.hamiltonian else EUCLIDEAN_THINNING


@dataclass
class _Run:
    """One coupling, as far as it has come."""

    series: Series
    links: Links | ReplicaArray
    training: int
    """How many draws sample every generator."""
    projected: bool
    seconds: float = 0
    forces: int = 0
    """Those evaluated since it last gave its points."""

    def pack(self, budget: float | None, is_finished: bool) -> Packed:
        metadata, series = self.series.metadata, self.series
        header, arrays = metadata.pack()
        header |= {"whole": self.training, "seconds": self.seconds, "budget": budget}
        header |= {"tuning": metadata.replicas[0].tuning, "samples": series.length}
        if self.projected:
            header["interval"] = interval_of(metadata)[0]
        if not is_finished:
            header |= {"unfinished": True, "forces": self.forces}
        return Packed(header, arrays | series.pack() | {"links": download(self.links)})

    @classmethod
    def unpack(cls, packed: Packed) -> "_Run":
        header, arrays = packed
        series = Series.unpack(Metadata.unpack(packed), header["samples"], arrays)
        projected = "diffusing" in series.carried or "interval" in header
        if projected and header.get("interval") != interval_of(series.metadata)[0]:
            raise InputError(
                "cannot add samples to a scan that was projected with another time step: begin"
                " another with --start"
            )
        seconds, forces = header["seconds"], header.get("forces", 0)
        return cls(series, arrays["links"], header["whole"], projected, seconds, forces)


def _origin(state: MasterState | None, ansatz: Ansatz) -> Origin | None:
    if state is None or (state.flipped, state.twist) != (ansatz.action.flipped, ansatz.twist.flux):
        return None
    coefficients = {name: float(c.mean()) for name, c in state.coefficients.items()}
    return Origin(state.coupling, state.links, coefficients)


@dataclass(frozen=True)
class MasterScan:
    theory: Theory
    truncation: MasterTruncation
    request: Request[MasterSettings]

    @cached_property
    def ansatzes(self) -> list[Ansatz]:
        return [ansatz_at(glue_of(self.theory), self.truncation, c) for c in self.request.couplings]

    def _moving(self, index: int) -> Ansatz:
        return replace(self.ansatzes[index], momentum=self.request.momentum)

    @property
    def _replicas(self) -> int:
        assert self.request.settings.replicas
        return self.request.settings.replicas

    def hardware(self, index: int) -> Hardware:
        ansatz, request, settings = self._moving(index), self.request, self.request.settings
        channels = glue_channels(ansatz, request)
        quarks = quarks_for(ansatz, request.couplings[index], request)
        return memory.hardware_for(
            ansatz, channels, settings.chain_dtype, settings, self._replicas, quarks
        )

    def memory(self, index: int) -> float:
        """The peak bytes of the glue at the coupling with this index."""
        ansatz = self._moving(index)
        channels = glue_channels(ansatz, self.request)
        return memory.peak_memory(ansatz, channels, self.hardware(index), self._replicas)

    def _costs(self) -> list[forecast.Costs]:
        every, thinning = [], thinning_for(self.theory)
        for k, ansatz in enumerate(self.ansatzes):
            costs = forecast.ensemble_costs(ansatz, thinning, self._replicas)
            costs = forecast.with_measurements(costs, self._moving(k), self.request)
            is_compiled = ansatz.smearing in [x.smearing for x in self.ansatzes[:k]]
            every.append(costs._replace(kernels=0) if is_compiled else costs)
        return every

    @cached_property
    def _pace(self) -> float:
        return forecast.pace(self.ansatzes[0], self.hardware(0), self._replicas)

    def least_seconds(self) -> float:
        hardware, every = self.hardware(0), self._costs()
        return sum(self._pace * costs.least + costs.compiling(hardware) for costs in every)

    def _run_length(self, index: int) -> length.RunLength | None:
        projected = is_projected(self.ansatzes[index], self.request)
        return self.request.settings.run_length_at(index, projected)

    def _reserves(self, due: list[int], done: int, runs: dict[int, Packed]) -> dict[int, float]:
        """The seconds that each coupling needs of a budget. It says if those are out of reach."""
        every, budget = self._costs(), self.request.settings.budget
        if budget is None:
            products = sum(every[k].of(asked) for k in due if (asked := self._run_length(k)))
            if forecast.may_be_long(products, self.ansatzes[0], self._replicas):
                say_if_endless(self._pace * products)
            return dict.fromkeys(due, 0)
        spent = {k: run.header["seconds"] for k, run in runs.items()}
        least = {k: max(self._pace * every[k].least - spent.get(k, 0), 0) for k in due if k >= done}
        compiling = {k: every[k].compiling(self.hardware(0)) for k in least}
        left = max(budget - sum(spent.values()), 0)
        say_if_too_small(left, sum(least.values()), sum(compiling.values()))
        return {k: least.get(k, 0) + compiling.get(k, 0) for k in due}

    def _run_of(self, tuning: Tuning, frozen: Frozen, schedule: Schedule) -> _Run:
        """The run of these replicas, before its first draw."""
        ansatz = frozen.metadata.ansatz
        training = length.training_draws(tuning.tuner.age, least_training_for(ansatz, self.request))
        if schedule.run_length:
            training = min(training, schedule.run_length.samples - length.LEAST_SAMPLES + 1)
        series, projected = Series(frozen.metadata), is_projected(ansatz, self.request)
        return _Run(series, frozen.links, training, projected, forces=tuning.forces)

    def _tuning(self, index: int, state: MasterState | None, hardware: Hardware) -> Tuning:
        ansatz, settings = self.ansatzes[index], self.request.settings
        thinning = thinning_for(self.theory)
        job = Job(ansatz, settings.seed, self._replicas, settings.chain_precision, thinning)
        return warmed_up(job, hardware, _origin(state, ansatz))

    def _blocks(
        self,
        index: int,
        run: _Run | None,
        state: MasterState | None,
        schedule: Schedule,
        hardware: Hardware,
    ) -> Iterator[tuple[_Run, bool]]:
        """(the run, whether it has ended), after each block that is to be stored and at its end."""
        request, workers = self.request, hardware.workers
        measuring = hardware._replace(dtype=request.settings.state_dtype)
        if not run or run.series.metadata.tuner:
            if run:
                tuning = Tuning.resumed(run.series.metadata, download(run.links), hardware)
            else:
                tuning = self._tuning(index, state, hardware)
            ansatz = tuning.job.ansatz
            least = least_training_for(ansatz, request)
            briefly = partial(
                observables_for,
                request=request,
                training=1,
                projected=is_projected(ansatz, request),
            )
            rehearse = partial(
                rehearsed, hardware=measuring, observables_of=briefly, least_training=least
            )
            for _ in blocks(tuning.updates(schedule, rehearse), workers):
                if request.settings.is_stored:
                    yield self._run_of(tuning, tuning.frozen(resumable=True), schedule), False
            run = self._run_of(tuning, tuning.frozen(), schedule)
        series, metadata = run.series, run.series.metadata
        observables = self._observables(run)

        def take(draw: Draw) -> None:
            measure(draw, observables, series)
            run.links = draw.links
            run.forces += metadata.thinning * sum(x.md_steps + 1 for x in metadata.replicas)

        source = chain_draws(metadata, run.links, measuring, series.length)
        fewest = max(run.training, 1) + length.LEAST_SAMPLES - 1
        draws = schedule.draws(source, series.length, metadata.replicas[0].tuning, fewest)
        for _ in blocks(map(take, draws), workers):
            if request.settings.is_stored:
                yield run, False
        yield run, True

    def _observables(self, run: _Run) -> list[Observable]:
        return observables_for(run.series.metadata, self.request, run.training, run.projected)

    def _state(self, run: _Run, packed: Packed, point: Point | None) -> MasterState:
        """The state at the end of a run. Without a point it only holds a checkpoint's runs."""
        metadata = run.series.metadata
        return MasterState(
            self.theory,
            self.truncation,
            metadata.coupling,
            point.mass if point else None,
            packed.arrays["links"],
            np.array([replica.step for replica in metadata.replicas]),
            dict(zip(metadata.psi.generators, metadata.psi.c.T, strict=True)),
            point.values if point else {},
            metadata.ansatz.twist.flux,
            metadata.ansatz.action.flipped,
        )

    def steps(self, start: MasterState | None, checkpoint: Checkpoint | None) -> Iterator[Step]:
        settings, state, done, runs = self.request.settings, start, 0, {}
        if checkpoint:
            assert isinstance(checkpoint.state, MasterState)
            state, done, runs = checkpoint.state, checkpoint.done, dict(checkpoint.state.runs)
        due = [k for k in range(done) if k in runs and is_due(runs[k], k, settings)]
        due += range(done, len(self.ansatzes))
        reserves, began, end = self._reserves(due, done, runs), settings.began, math.inf
        if settings.budget is not None:
            end = deadline(began, settings.budget - sum(x.header["seconds"] for x in runs.values()))
        for index in due:
            # What the budget has to spare is shared equally.
            spare = (end - time.monotonic() - sum(reserves.values())) / len(reserves)
            run_end, hardware = time.monotonic() + reserves.pop(index) + spare, self.hardware(index)
            stored = _Run.unpack(runs[index]) if index in runs else None
            began -= stored.seconds if stored else 0
            try:
                with progress(f"λ = {self.request.couplings[index]:g}", 1) as bar:
                    schedule = Schedule(hardware.workers, self._run_length(index), run_end, bar)
                    for run, is_finished in self._blocks(index, stored, state, schedule, hardware):
                        points: tuple[Point, ...] = ()
                        if is_finished:
                            points = points_of(run.series, self._observables(run), self.request)
                        run.seconds = hardware.workers.agreed(time.monotonic() - began)
                        runs[index] = run.pack(settings.budget, is_finished)
                        if not is_finished:
                            holder = state or self._state(run, runs[index], None)
                            yield Step(Checkpoint(replace(holder, runs=dict(runs)), done))
            except OverflowedError as error:
                yield Step(None, stopped=str(error))
                return
            done, began = max(done, index + 1), time.monotonic()
            last = self._state(run, runs[index], points[-1]) if index + 1 == done else state
            assert last is not None
            state = replace(last, runs=dict(runs))
            run_lengths = [
                length.RunLength(packed.header["tuning"], packed.header["samples"])
                for k, packed in sorted(runs.items())
                if k < done
            ]
            asked = {"samples": length.spelled(run_lengths) if len(run_lengths) == done else None}
            yield Step(
                Checkpoint(state, done),
                points,
                state,
                run.forces,
                first=index * len(points),
                request=asked,
            )
        yield Step(None)
