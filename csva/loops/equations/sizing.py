"""What a build will need, estimated before it starts, and its refusal if that is too much."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from csva.budget import memory_limit
from csva.errors import TooLargeError
from csva.loops.cache import cache_folder
from csva.loops.equations.stage import Stage
from csva.loops.observables.enumeration import Enumeration
from csva.loops.truncation import LoopTruncation
from csva.loops.words.word_set import Words
from csva.theory.theories import Theory

log = logging.getLogger("csva")

_MEMORY_PER_WORD = 700
"""Bytes at the enumeration's peak, which holds about ten candidates for each word that it keeps."""
_DISK_PER_TERM = 12
"""Bytes at the build's peak, when the blocks and their packed form both exist."""
_MOST_WORDS = 2**31 - 2**24
_PILOT_WORDS = 3000
_SAMPLE = 128


def free_disk() -> int:
    folder = cache_folder().absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


@dataclass(frozen=True)
class Estimate:
    words: float
    terms: float

    @property
    def memory(self) -> float:
        """The terms do not count: they are streamed from disk when they do not fit."""
        return _MEMORY_PER_WORD * self.words

    @property
    def disk(self) -> float:
        return _DISK_PER_TERM * self.terms

    def fits(self, spare_disk: float = 0) -> bool:
        room = self.memory < memory_limit() and self.disk < free_disk() + spare_disk
        return room and self.words < _MOST_WORDS

    def __str__(self) -> str:
        return (
            f"about {self.words:.2g} observables and {self.terms:.2g} terms,"
            f" {self.memory / 1e9:.2g} GB of memory and {self.disk / 1e9:.2g} GB of disk"
        )

    def refusal(self, label: str, advice: str) -> TooLargeError:
        return TooLargeError(
            f"{label} needs {self}; this machine has {memory_limit() / 1e9:.3g} GB of memory and"
            f" {free_disk() / 1e9:.3g} GB free in the cache. {advice}"
        )


def sampled(stage: Stage) -> Estimate:
    """From the equations of a few rows spread over all the words."""
    live = stage.observables.live
    rows = np.unique(np.linspace(0, live - 1, _SAMPLE).astype(np.int64))
    return Estimate(
        stage.observables.word_set.size, len(stage.geodesic_terms(rows)) / len(rows) * live
    )


@dataclass
class Growth:
    """Extrapolates an enumeration. Growth speeds up slowly, and rows lengthen with it."""

    goal: int
    sizes: dict[int, int] = field(default_factory=dict)
    announced: bool = False

    def check(self, enumeration: Enumeration, reached: int, stage: Callable[[], Stage]) -> None:
        size = self.sizes[reached] = enumeration.word_set.size
        if size < _PILOT_WORDS or reached + 2 >= self.goal or reached - 4 not in self.sizes:
            return
        if size == self.sizes[reached - 2] or (self.announced and size > 100 * _PILOT_WORDS):
            return
        pilot = stage()
        ratio, base = 1.25 * size / self.sizes[reached - 4], sampled(pilot)
        stride = 4 if self.sizes[reached - 2] == self.sizes[reached - 4] else 2

        def at(order: int) -> Estimate:
            steps = (order - reached) // stride * stride / 4
            return Estimate(base.words * ratio**steps, base.terms * (1.25 * ratio) ** steps)

        if not at(self.goal).fits():
            best = max(o for o in range(reached, self.goal, stride) if o == reached or at(o).fits())
            advice = f"The largest observable order that fits with these generators is {best}"
            raise at(self.goal).refusal(pilot.label, advice)
        if at(self.goal).terms > 2e7 and not self.announced:
            log.info("building %s: %s", pilot.label, at(self.goal))
            self.announced = True


def check_length(theory: Theory, truncation: LoopTruncation) -> None:
    """Closed walks without backtracks, over their symmetries, times the places for two fields."""
    d, images = theory.lattice.dimension, 2 * len(theory.lattice.point_group)

    def at(length: int) -> Estimate:
        words = (2 * d - 1) ** length / length ** (1 + d / 2) / images
        words *= (d * length) ** 2 if theory.hamiltonian else 1
        return Estimate(words, 25 * truncation.generators * words)

    if truncation.length and not at(truncation.length).fits():
        best = max(n for n in range(2, truncation.length, 2) if n == 2 or at(n).fits())
        advice = f"The largest loop length that fits is about {best}"
        raise at(truncation.length).refusal(f"{theory.name} {truncation}", advice)


def check_gathering(rows: Words, stage: Stage) -> None:
    """Nearly one splice in ten makes a new word."""
    insertions = sum(map(len, stage.generators)) / stage.algebra.lattice.dimension
    words = float(rows.starts[-1] - rows.starts[0]) * insertions / 10
    estimate = Estimate(words, words * insertions)
    if not estimate.fits():
        raise estimate.refusal(
            f"keeping the curvature's words of {stage.label}", "Use fewer generators"
        )
