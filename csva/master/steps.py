"""A master-field scan: one coupling after another, each from the state that the last one left."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from csva import budget
from csva.master import costs, euclidean, hamiltonian
from csva.master.coherent import WALKERS, CoherentState
from csva.master.effort import Costs, Effort, effort_for
from csva.master.ensemble import Ensemble, Sampling
from csva.master.measurement import Measurement
from csva.master.model import loops
from csva.master.model.design import Design, design_at
from csva.master.model.truncation import MasterTruncation
from csva.master.settings import MasterSettings
from csva.master.state import MasterState
from csva.progress import progress
from csva.results.state import Checkpoint
from csva.scan.representation import Step
from csva.scan.request import Request
from csva.theory.theories import Theory
from csva_kernels.master.replicas import Replicas

log = logging.getLogger("csva")
_GRACE = 1.5
"""A coupling that takes this many times its share of the budget is cut short."""


@dataclass(frozen=True)
class MasterScan:
    theory: Theory
    truncation: MasterTruncation
    request: Request[MasterSettings]

    @cached_property
    def designs(self) -> list[Design]:
        couplings, momentum = self.request.couplings, self.request.momentum
        return [design_at(self.theory, self.truncation, c, momentum) for c in couplings]

    @cached_property
    def _workers(self) -> Replicas:
        return Replicas(self.request.settings.devices, budget.cores())

    def sampling(self, index: int) -> Sampling:
        """Each coupling has its own random numbers, so a resumed scan draws the same ones."""
        settings, size = self.request.settings, self.truncation.matrix_size
        itemsize = np.dtype(settings.state_dtype).itemsize
        needed = costs.memory_of(self.designs[index], self.request.channels, itemsize)
        random = np.random.default_rng([settings.seed, size, self.truncation.rich, index])
        batch = costs.batch_for(needed, self._workers, size)
        return Sampling(self._workers, random, settings.state_dtype, batch)

    def _prices(self, start: float, pace: float) -> list[Costs]:
        couplings = self.request.couplings
        prices = []
        for k, route in enumerate(pairwise([start, *couplings])):
            design = self.designs[k]
            price = costs.costs_of(design, self.request, route, pace)
            compiling = costs.compiling(design, self.request) * (design not in self.designs[:k])
            prices.append(price._replace(fixed=price.fixed + compiling))
        return prices

    def least_seconds(self) -> float:
        shape = (self.theory.hamiltonian, self.request.settings.devices)
        prices = self._prices(math.inf, costs.pace(self.designs[0], self.sampling(0)))
        return sum(effort_for(price, *shape, 0).seconds(price) for price in prices)

    def plan(self, start: float) -> list[tuple[Effort, float]]:
        """Each coupling's effort and seconds. What the budget has to spare is shared equally."""
        settings = self.request.settings
        pace = 1 if settings.budget is None else costs.pace(self.designs[0], self.sampling(0))
        prices = self._prices(start, pace)
        shape = (self.theory.hamiltonian, settings.devices)
        least = [effort_for(price, *shape, 0).seconds(price) for price in prices]
        spare = None if settings.budget is None else (settings.budget - sum(least)) / len(least)
        efforts = [
            effort_for(price, *shape, None if spare is None else own + spare)
            for price, own in zip(prices, least, strict=True)
        ]
        return [(e, e.seconds(price)) for e, price in zip(efforts, prices, strict=True)]

    def _measure(self, index: int, state: MasterState | None, effort: Effort) -> Measurement:
        design, coupling = self.designs[index], self.request.couplings[index]
        sampling, early = self.sampling(index), effort.settling + effort.ground
        if not self.theory.hamiltonian:
            rounds = (euclidean.nodes_of(design) * early + effort.settling + effort.later) * len(
                euclidean.sides_of(design, coupling)
            )
            with progress(f"λ = {coupling:g}", rounds) as bar:
                return euclidean.measure(
                    design, sampling, coupling, self.request, effort, bar.update
                )
        if state is None:
            hot = Ensemble.hot(sampling, design.bare, WALKERS)
            start = CoherentState.of(design, hot, math.inf, {})
        else:
            stored = Ensemble(sampling, state.links.astype(sampling.dtype), state.steps)
            start = CoherentState.of(design, stored, state.coupling, state.coefficients)
        with progress(f"λ = {coupling:g}", early + effort.later + effort.stretches) as bar:
            return hamiltonian.measure(start, coupling, self.request, effort, bar.update)

    def _loop_warnings(self) -> list[str]:
        box, d = self.designs[0].twist.box, self.theory.lattice.dimension
        words = loops.among(self.request.words).items()
        large = [text for text, loop in words if loops.extent(loop, d) > box / 2]
        advice = f"spans over half of the box of {box:.0f} sites: raise the matrix size"
        return [f"the loop {text} {advice}" for text in large]

    def steps(self, start: MasterState | None, checkpoint: Checkpoint | None) -> Iterator[Step]:
        plan, state = self.plan(start.coupling if start else math.inf), start
        seconds, allowed = sum(own for _, own in plan), self.request.settings.budget
        if allowed is not None and seconds > 1.2 * allowed:
            log.warning(
                "the fewest samples that give errors take about %.0f s: over budget", seconds
            )
        if checkpoint:
            assert isinstance(checkpoint.state, MasterState)
            state = checkpoint.state
        for index in range(checkpoint.done if checkpoint else 0, len(plan)):
            effort, seconds = plan[index]
            if allowed is not None:
                effort = effort._replace(is_overdue=self._clock(_GRACE * seconds + 10))
            found = self._measure(index, state, effort).warned(*self._loop_warnings())
            point, ensemble = found.point(), found.ensemble
            if None in _numbers(point.to_json()):
                yield Step(None, stopped=f"at λ = {found.coupling:g}, the sampling has overflowed")
                return
            held = (ensemble.links, ensemble.steps, found.coefficients, point.values)
            state = MasterState(self.theory, self.truncation, found.coupling, None, *held)
            yield Step(Checkpoint(state, index + 1), (point,), state, ensemble.evaluations)
        yield Step(None)

    def _clock(self, seconds: float) -> Callable[[], bool]:
        end = time.monotonic() + seconds

        def is_overdue() -> bool:
            late = self._workers.agreed(time.monotonic() - end) > 0
            if late:
                log.warning("the machine is slower than it was: fewer samples keep the budget")
            return late

        return is_overdue


def _numbers(document: object) -> list[object]:
    if isinstance(document, dict | list):
        items = document.values() if isinstance(document, dict) else document
        return [number for item in items for number in _numbers(item)]
    return [document]
