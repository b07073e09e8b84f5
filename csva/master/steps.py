"""A master-field scan: at each coupling it tunes, samples and measures, and keeps no draws.

A coupling's pilot walks on from the one before. The state keeps every coupling's chains and series,
so that a larger budget can add draws to them.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from csva.errors import InputError, OverflowedError
from csva.master import costs, effort
from csva.master.asked import glue_channels, is_projected, quarks_for
from csva.master.calibration import calibrated
from csva.master.measuring import observables_for, points_of
from csva.master.model.description import Description
from csva.master.model.design import Design, design_at
from csva.master.model.truncation import MasterTruncation
from csva.master.observables.projection import interval_of
from csva.master.observables.series import Draw, Series, measure
from csva.master.optimise.pilot import Origin
from csva.master.quarks.glue import glue_of
from csva.master.sampling.chain import next_draw
from csva.master.sampling.links import Hardware, Links
from csva.master.schedule import Schedule, deadline, say_if_too_small
from csva.master.settings import MasterSettings
from csva.master.state import MasterState, is_due
from csva.master.tuning import Job, tuned
from csva.progress import progress
from csva.results.point import Point
from csva.results.state import Checkpoint, Packed
from csva.scan.representation import Step
from csva.scan.request import Request
from csva.theory.theories import Theory

_EUCLIDEAN_THINNING = 4
"""Trajectories to a draw. Without ψ one costs less than measuring its loops."""


def thinning_for(theory: Theory) -> int:
    return 1 if theory.hamiltonian else _EUCLIDEAN_THINNING


@dataclass
class _Run:
    """One coupling, as far as it has come."""

    series: Series
    links: Links
    whole: int
    projected: bool
    seconds: float = 0

    def pack(self, budget: float | None) -> Packed:
        description, series = self.series.description, self.series
        header, arrays = description.pack()
        own = {"whole": self.whole, "seconds": self.seconds, "budget": budget}
        own |= {"interval": interval_of(description)[0]} if self.projected else {}
        own |= {"tuning": description.replicas[0].tuning, "samples": series.length}
        return Packed(header | own, arrays | series.pack() | {"links": self.links})

    @classmethod
    def unpack(cls, packed: Packed) -> "_Run":
        header, arrays = packed
        series = Series.unpack(Description.unpack(packed), header["samples"], arrays)
        projected = "diffusing" in series.carried or "interval" in header
        if projected and header.get("interval") != interval_of(series.description)[0]:
            raise InputError(
                "cannot add samples to a scan that was projected with another time step: begin"
                " another with --start"
            )
        return cls(series, arrays["links"], header["whole"], projected, header["seconds"])


def _origin(state: MasterState | None, design: Design) -> Origin | None:
    if state is None or (state.flipped, state.twist) != (design.action.flipped, design.twist.flux):
        return None
    coefficients = {name: float(c.mean()) for name, c in state.coefficients.items()}
    return Origin(state.coupling, state.links, coefficients)


@dataclass(frozen=True)
class MasterScan:
    theory: Theory
    truncation: MasterTruncation
    request: Request[MasterSettings]

    @cached_property
    def designs(self) -> list[Design]:
        return [design_at(glue_of(self.theory), self.truncation, c) for c in self.request.couplings]

    def _moving(self, index: int) -> Design:
        return replace(self.designs[index], momentum=self.request.momentum)

    def hardware(self, index: int) -> Hardware:
        design, request, settings = self._moving(index), self.request, self.request.settings
        quarks = quarks_for(design, request.couplings[index], request)
        how = (settings.chain_dtype, settings, settings.replicas, quarks)
        return costs.hardware_for(design, glue_channels(design, request), *how)

    def memory(self, index: int) -> float:
        """Bytes, of a Hamiltonian theory."""
        design, (workers, dtype, _) = self._moving(index), self.hardware(index)
        channels, replicas = glue_channels(design, self.request), self.request.settings.replicas
        return costs.peak_memory(design, channels, dtype, workers, replicas)

    def _costs(self, start: float) -> list[costs.Costs]:
        found, shape = [], (thinning_for(self.theory), self.request.settings.replicas)
        for k, route in enumerate(pairwise([start, *self.request.couplings])):
            own = costs.ensemble_costs(self.designs[k], route, *shape)
            own = costs.with_measurements(own, self._moving(k), route[1], self.request)
            found.append(own._replace(kernels=0) if self.designs[k] in self.designs[:k] else own)
        return found

    @cached_property
    def _pace(self) -> float:
        return costs.pace(self.designs[0], self.hardware(0), self.request.settings.replicas)

    def _compiling(self, prices: list[costs.Costs]) -> float:
        return sum(own.compiling + costs.TUNING_COMPILES for own in prices if own.kernels)

    def least_seconds(self) -> float:
        prices = self._costs(math.inf)
        return self._pace * sum(own.least for own in prices) + self._compiling(prices)

    def _tuned(self, index: int, state: MasterState | None, schedule: Schedule) -> tuple[_Run, int]:
        design, settings = self.designs[index], self.request.settings
        how = (
            settings.seed,
            settings.replicas,
            settings.chain_precision,
            thinning_for(self.theory),
        )
        hardware = self.hardware(index)
        job, phase = calibrated(Job(design, self.request.couplings[index], *how), hardware)
        design, origin = job.design, _origin(state, design)
        (description, links), forces = tuned(job, hardware, schedule, origin, phase)
        whole = schedule.costs.whole(description.replicas[0].tuning)
        if schedule.effort:
            whole = min(whole, schedule.effort.samples - effort.LEAST_SAMPLES + 1)
        return _Run(Series(description), links, whole, is_projected(design, self.request)), forces

    def _sampled(self, index: int, run: _Run, schedule: Schedule) -> tuple[tuple[Point, ...], int]:
        series, description, hardware = run.series, run.series.description, self.hardware(index)
        observables = observables_for(description, self.request, run.whole, run.projected)
        before = series.length
        measuring = hardware._replace(dtype=self.request.settings.state_dtype)
        every, fewest = np.arange(len(description)), max(run.whole, 1) + effort.LEAST_SAMPLES - 1
        while schedule.keeps_sampling(series.length, description.replicas[0].tuning, fewest):
            with schedule.lap():
                numbers = np.full(len(every), series.length)
                run.links, chances = next_draw(hardware.workers, description, run.links, numbers)
                links = run.links.astype(measuring.dtype, copy=False)
                draw = Draw(description, every, series.length, links, chances, measuring)
                measure(draw, observables, series)
        forces = description.thinning * sum(own.leaps + 1 for own in description.replicas)
        return points_of(series, observables, self.request), forces * (series.length - before)

    def _state(self, run: _Run, point: Point) -> MasterState:
        description = run.series.description
        design, steps = description.design, np.array([r.step for r in description.replicas])
        coefficients = dict(zip(description.generators, description.c.T, strict=True))
        held = (
            run.links,
            steps,
            coefficients,
            point.values,
            design.twist.flux,
            design.action.flipped,
        )
        return MasterState(self.theory, self.truncation, point.coupling, point.mass, *held)

    def steps(self, start: MasterState | None, checkpoint: Checkpoint | None) -> Iterator[Step]:
        settings, state, done = self.request.settings, start, checkpoint.done if checkpoint else 0
        prices, runs = self._costs(start.coupling if start else math.inf), {}
        if checkpoint:
            assert isinstance(checkpoint.state, MasterState)
            state, runs = checkpoint.state, dict(checkpoint.state.runs)
        due = [k for k, run in runs.items() if is_due(run, k, settings)]
        due += range(done, len(prices))
        least, end = dict.fromkeys(due, 0.0), math.inf
        if settings.budget is not None:
            seconds = settings.budget - sum(run.header["seconds"] for run in runs.values())
            least |= {k: self._pace * prices[k].least for k in due if k >= done}
            end = deadline(settings.began, seconds)
            say_if_too_small(max(seconds, 0), sum(least.values()), self._compiling(prices[done:]))
        began = settings.began
        for index in due:
            # What the budget has to spare is shared equally.
            spare = (end - time.monotonic() - sum(least.values())) / len(least)
            own_end, forces = time.monotonic() + least.pop(index) + spare, 0
            try:
                with progress(f"λ = {self.request.couplings[index]:g}", 1) as bar:
                    workers = self.hardware(index).workers
                    own = settings.effort_at(index, is_projected(self.designs[index], self.request))
                    schedule = Schedule(prices[index], workers, own, own_end, bar)
                    if index < done:
                        run = _Run.unpack(runs[index])
                    else:
                        run, forces = self._tuned(index, state, schedule)
                    points, more = self._sampled(index, run, schedule)
            except OverflowedError as error:
                yield Step(None, stopped=str(error))
                return
            run.seconds += workers.agreed(time.monotonic() - began)
            runs[index], done, began = (
                run.pack(settings.budget),
                max(done, index + 1),
                time.monotonic(),
            )
            last = self._state(run, points[-1]) if index + 1 == done else state
            assert last is not None
            state = replace(last, runs=dict(runs))
            efforts = [
                effort.Effort(r.header["tuning"], r.header["samples"]) for r in runs.values()
            ]
            asked = {"samples": effort.spelled(efforts) if len(efforts) == done else None}
            yield Step(
                Checkpoint(state, done),
                points,
                state,
                forces + more,
                first=index * len(points),
                request=asked,
            )
        yield Step(None)
