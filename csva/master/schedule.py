"""When tuning and sampling end: at given numbers, or by the clock. Nothing else reads it."""

import logging
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tqdm import tqdm

from csva.master.costs import Costs
from csva.master.effort import LEAST_TUNING, Effort, fewest_samples, next_tuning, tuning_for
from csva_kernels.master.replicas import Replicas

log = logging.getLogger("csva")
_MARGIN = 1.2
"""Draws are priced from the time of the updates to about this factor."""
_LEEWAY = 0.06
"""The share of its time that a coupling may leave or exceed, so that `samples` stays one number."""
_CLOSING = 0.5
"""Seconds for the analysis, the files and the end of the process."""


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


@dataclass
class Schedule:
    costs: Costs
    workers: Replicas
    effort: Effort | None
    """None to go by the clock."""
    end: float
    """On `time.monotonic`."""
    bar: tqdm
    """Whose total is 1."""
    _laps: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._began = time.monotonic()

    @contextmanager
    def lap(self, count: int = 1) -> Iterator[None]:
        """Round one update, or so many draws."""
        began = time.monotonic()
        yield
        now = time.monotonic()
        self._laps = [*self._laps[-4:], (now - began) / count]
        if self.effort:
            self.bar.update(min(count / sum(self.effort), 1 - self.bar.n))
        else:
            self.bar.update(
                min((now - self._began) / max(self.end - self._began, 1e-9), 1) - self.bar.n
            )

    def _agreed(self, decision: bool) -> bool:
        return self.workers.agreed(float(decision)) > 0

    def keeps_tuning(self, age: int) -> bool:
        if self.effort or age < LEAST_TUNING:
            return age < (self.effort.tuning if self.effort else LEAST_TUNING)
        costs, seconds = self.costs, self.end - time.monotonic()
        seconds -= min(costs.compiling, 0.1 * seconds)
        left = seconds * costs.update / statistics.median(self._laps)
        if longer := next_tuning(age):
            needed = _MARGIN * costs.drawing(longer, fewest_samples(longer))
            return self._agreed((longer - age) * costs.update + needed < left)
        return self._agreed(costs.drawing(age, age / 4) < left)  # Unless the machine has slowed.

    def keeps_sampling(self, done: int, tuning: int, fewest: int) -> bool:
        if self.effort or done < fewest:
            return done < (self.effort.samples if self.effort else fewest)
        left, leeway = self.end - time.monotonic(), _LEEWAY * (self.end - self._began)
        lap = statistics.median(self._laps[-3:]) if self._laps else 0
        if tuning_for(done) < tuning and (fewest_samples(tuning) - done) * lap < left + leeway:
            return self._agreed(True)
        is_last = tuning_for(done) == tuning < tuning_for(done + 1)
        return self._agreed(left > (max(leeway, lap / 2) if is_last else lap / 2))
