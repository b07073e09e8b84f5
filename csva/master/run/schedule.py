"""When tuning and sampling end: at given numbers, or by the measured time of their steps."""

import logging
import math
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from tqdm import tqdm

from csva.master.run.length import (
    LEAST_SAMPLES,
    LEAST_TUNING,
    RunLength,
    fewest_samples,
    next_tuning,
    training_draws,
    tuning_for,
)
from csva_kernels.tape.launches import compiling_seconds
from csva_kernels.tape.replicas import Replicas

log = logging.getLogger("csva")
Item = TypeVar("Item")
_MARGIN = 1.1
"""A rehearsal gives the time of the draws to about this factor."""
_LEEWAY = 0.06
"""The share of its time that a coupling may leave or exceed, so that `samples` stays one number."""
_CLOSING = 0.5
"""Seconds for the analysis, the files and the end of the process."""
_DAY = 86_400


def deadline(began: float, budget: float) -> float:
    return began + budget - min(_CLOSING + 0.005 * budget, 0.05 * budget)


def say_if_too_small(budget: float, least: float, compiling: float) -> None:
    if least > budget:
        log.warning("the fewest samples that give errors take about %.0f s: over budget", least)
    elif least + compiling > 1.1 * budget:
        log.warning(
            "if the kernels have yet to be compiled, the fewest samples that give errors take"
            " about %.0f s: over budget",
            least + compiling,
        )


def say_if_endless(seconds: float) -> None:
    if seconds > _DAY:
        count, unit = (
            (seconds / _DAY, "days") if seconds < 730 * _DAY else (seconds / _DAY / 365, "years")
        )
        log.warning(
            "these samples will take about %.2g %s here: a --budget bounds a run", count, unit
        )


def working_seconds() -> float:
    """A clock that stands still while a kernel is compiled."""
    return time.monotonic() - compiling_seconds()


class DrawTimes(NamedTuple):
    """Seconds for one draw of all the replicas, with its measurements."""

    training: float
    later: float
    least_training: int = 0
    """As `length.training_draws` takes it."""

    def of(self, tuning: int, samples: float) -> float:
        """Seconds for so many draws after this tuning, or for the fewest that give errors."""
        first = training_draws(tuning, self.least_training)
        return first * self.training + max(samples - first, LEAST_SAMPLES - 1) * self.later


@dataclass
class Schedule:
    workers: Replicas
    run_length: RunLength | None
    """None to go by the clock."""
    end: float = math.inf
    """On `time.monotonic`."""
    bar: tqdm | None = None
    """Whose total is 1."""
    _laps: list[float] = field(default_factory=list)
    _draws: DrawTimes | None = None

    def __post_init__(self) -> None:
        self._began = time.monotonic()

    @contextmanager
    def _lap(self) -> Iterator[None]:
        began = working_seconds()
        yield
        self._laps = [*self._laps[-4:], working_seconds() - began]
        if self.bar is None:
            return
        if self.run_length:
            self.bar.update(min(1 / sum(self.run_length), 1 - self.bar.n))
        else:
            spent = (time.monotonic() - self._began) / max(self.end - self._began, 1e-9)
            self.bar.update(min(spent, 1) - self.bar.n)

    def _agreed(self, decision: bool) -> bool:
        return self.workers.agreed(float(decision)) > 0

    def updates(
        self, update: Callable[[], int], age: int, rehearse: Callable[[], DrawTimes]
    ) -> Iterator[None]:
        """Update a tuning of this age until it should end. An update gives the new age."""
        while self._keeps_tuning(age, rehearse):
            with self._lap():
                age = update()
            yield

    def _keeps_tuning(self, age: int, rehearse: Callable[[], DrawTimes]) -> bool:
        if self.run_length or age < LEAST_TUNING:
            return age < (self.run_length.tuning if self.run_length else LEAST_TUNING)
        update = statistics.median(self._laps) if self._laps else 0
        longer = next_tuning(age)
        more = ((longer or age) - age) * update
        if self._agreed(time.monotonic() + more > self.end):
            return False
        self._draws = draws = self._draws or rehearse()
        left = self.end - time.monotonic()
        if longer:
            return self._agreed(more + _MARGIN * draws.of(longer, fewest_samples(longer)) < left)
        return self._agreed(draws.of(age, age / 4) < left)  # Unless the machine has slowed.

    def draws(
        self, source: Iterator[Item], done: int, tuning: int, fewest: int, unpaid: int = 0
    ) -> Iterator[Item]:
        """As many draws from the source as should follow those that are done.

        The time of `unpaid` earlier draws, which nobody has recorded, counts against the budget.
        """
        self._laps = []
        while self._keeps_sampling(done, tuning, fewest, unpaid):
            with self._lap():
                yield next(source)
            done += 1

    def _keeps_sampling(self, done: int, tuning: int, fewest: int, unpaid: int) -> bool:
        if self.run_length or done < fewest:
            return done < max(self.run_length.samples if self.run_length else 0, fewest)
        lap = statistics.median(self._laps[-3:]) if self._laps else 0
        left = self.end - time.monotonic() - unpaid * lap
        leeway = _LEEWAY * (self.end - self._began)
        if tuning_for(done) < tuning and (fewest_samples(tuning) - done) * lap < left + leeway:
            return self._agreed(True)
        is_last = tuning_for(done) == tuning < tuning_for(done + 1)
        return self._agreed(left > (max(leeway, lap / 2) if is_last else lap / 2))
