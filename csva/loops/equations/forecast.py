"""The size of a truncation's equations, extrapolated from pilots at its lower observable orders.

From one pilot to the next the number of words grows by a ratio, which itself rises ever more
slowly. The terms in a row grow by steps that slowly shrink.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csva.errors import InputError, StorageError, TooLargeError
from csva.loops.cache import Draft
from csva.loops.equations.sizing import (
    Cost,
    Size,
    build_seconds,
    duration,
    gigabytes,
    refusal,
    seconds_per_word,
    terms_per_row,
)
from csva.loops.equations.stage import Stage, entry_for
from csva.loops.equations.stages import fermion_stage, gauge_stage
from csva.loops.observables.enumeration import Kind
from csva.loops.truncation import LoopTruncation
from csva.theory import paths
from csva.theory.theories import Theory

log = logging.getLogger("csva")

_QUICK_PILOT, _SLOW_PILOT = 0.6, 8.0
"""The seconds of one core that a pilot may always take, and the most that it may ever take."""
_EARLY_FADING, _LATE_FADING, _EARLY_WORDS = 0.7, 0.3, 10_000
"""By what the logarithm of the ratio's rise shrinks with each step, below and above so many."""
_ROW_FADING = 0.85
_SAMPLED_ROWS = 256
_LOWEST_CHECKED = 12
"""Lower orders always fit."""
_ANNOUNCED_SECONDS = 30


class _Accuracy(NamedTuple):
    share: float
    """Of the goal's words, up to which a pilot may be slow."""
    images: int
    """Of the generators. If they have more, a sample of the generators stands for all."""
    reaches_goal: bool = True


_DRY_RUN, _GUARD, _ADVICE = _Accuracy(2, 1500), _Accuracy(1 / 20, 200, False), _Accuracy(0, 50)
_MARGIN, _QUICK_MARGIN = 1.5, 3
"""A forecast can be low by these factors: the second if all its pilots are quick."""


def _words_after(counts: Sequence[int], steps: int) -> float:
    """The number of words so many steps after the last of these pilots."""
    if not steps:
        return counts[-1]
    words, ratio = float(counts[-1]), counts[-1] / counts[-2]
    rise = max(math.log(ratio * counts[-3] / counts[-2]), 0) if len(counts) > 2 else 0
    for _ in range(steps):
        rise *= _EARLY_FADING if words < _EARLY_WORDS else _LATE_FADING
        ratio *= math.exp(rise)
        words *= ratio
    return words


def _moving_rows(stage: Stage) -> range:
    """The rows that have equations: in a fermion stage, those after the gauge loops."""
    kept = stage.observables
    return range(kept.loops if kept.kind[-1] >= Kind.BILINEAR else 0, kept.live)


def _word_count(stage: Stage) -> int:
    return max(stage.observables.word_set.size - _moving_rows(stage).start, 1)


def _per_row(stage: Stage, most_images: int) -> tuple[float, float]:
    """The terms of an average row, and the splices that are tried for them."""
    lattice, rows = stage.algebra.lattice, _moving_rows(stage)
    if not stage.shapes or not rows:
        return 0.0, 0.0
    images = [len(paths.images(shape.word, lattice)) for shape in stage.shapes]
    stride = min(sum(images) // most_images + 1, len(images))
    chosen = slice(stride // 2, None, stride)
    sample = stage.with_shapes(list(stage.shapes[chosen]))
    terms = terms_per_row(sample, rows, _SAMPLED_ROWS) * sum(images) / sum(images[chosen])
    if rows.start:  # A path is joined to either end of a bilinear.
        return terms, 2 * sum(images)
    # A loop goes in at each step, and at each of two fields with its own field on any link.
    links = sum(count * len(shape.word) for count, shape in zip(images, stage.shapes, strict=True))
    places = _mean_letters(stage) + (2 * links / sum(images) if stage.electric else 0)
    return terms, places * links / lattice.dimension


def _mean_letters(stage: Stage) -> float:
    starts = stage.observables.words.starts
    return float(starts[-1] - starts[_moving_rows(stage).start]) / _word_count(stage)


@dataclass(frozen=True)
class _Ladder:
    """Pilots of one stage, at the lowest of the orders that lead up to a goal."""

    orders: range
    pilots: list[Stage]

    @classmethod
    def of(cls, pilot_at: Callable[[int], Stage], orders: range, accuracy: _Accuracy) -> "_Ladder":
        ladder = cls(orders, [])
        for order in orders if accuracy.reaches_goal else orders[:-1]:
            if len(ladder.pilots) > 1:
                allowed = np.clip(accuracy.share * ladder.seconds, _QUICK_PILOT, _SLOW_PILOT)
                if _words_after(ladder.counts, 1) * seconds_per_word(ladder.pilots[-1]) > allowed:
                    break
            ladder.pilots.append(pilot_at(order))
        return ladder

    @property
    def counts(self) -> list[int]:
        return [_word_count(pilot) for pilot in self.pilots]

    @property
    def seconds(self) -> float:
        """The time to enumerate the goal's words."""
        words = _words_after(self.counts, len(self.orders) - len(self.pilots))
        return words * seconds_per_word(self.pilots[-1])

    def sizes(self, most_images: int) -> dict[int, Size]:
        """The size at each order, from the last pilot's to the goal."""
        last, counts = self.pilots[-1], self.counts
        orders = self.orders[len(counts) - 1 :]
        terms, splices = _per_row(last, most_images)
        gain = max(terms - _per_row(self.pilots[-2], most_images)[0], 0) if len(orders) > 1 else 0
        sizes = {}
        for steps, order in enumerate(orders):
            words, longer = _words_after(counts, steps), order / orders[0]
            rows = words * len(_moving_rows(last)) / counts[-1]
            size = Size(len(last.shapes), words, longer * _mean_letters(last), rows, rows * terms)
            tried = splices if _moving_rows(last).start else longer * splices
            sizes[order] = size._replace(seconds=build_seconds(last, size, tried))
            gain *= _ROW_FADING
            terms += gain
        return sizes


def _orders_to(goal: int, step: int, theory: Theory) -> range:
    """The orders of the pilots. On a line the words are few, and the goal is its own pilot."""
    return range(goal if theory.lattice.dimension == 1 else 4 + goal % step, goal + 1, step)


def _gauge_ladder(theory: Theory, truncation: LoopTruncation, accuracy: _Accuracy) -> _Ladder:
    def pilot_at(order: int) -> Stage:
        if truncation.length:
            lower = replace(truncation, length=order)
        else:
            lower = replace(truncation, observables=order)
        return gauge_stage(theory, replace(lower, keep_curvature=False), pilot=True)

    if truncation.length:
        return _Ladder.of(pilot_at, _orders_to(truncation.length, 2, theory), accuracy)
    return _Ladder.of(pilot_at, _orders_to(truncation.observables, 4, theory), accuracy)


def _fermion_ladder(
    theory: Theory, truncation: LoopTruncation, gauge: Stage, accuracy: _Accuracy
) -> _Ladder:
    def pilot_at(order: int) -> Stage:
        lower = replace(truncation, fermion_observables=order)
        return fermion_stage(theory, lower, gauge, pilot=True)

    return _Ladder.of(pilot_at, _orders_to(truncation.fermion_observables, 4, theory), accuracy)


def _sizes(theory: Theory, truncation: LoopTruncation, accuracy: _Accuracy) -> list[Size]:
    """The size of each stage at its goal."""
    ladders = [_gauge_ladder(theory, truncation, accuracy)]
    if theory.flavors:
        ladders.append(_fermion_ladder(theory, truncation, ladders[0].pilots[-1], accuracy))
    return [ladder.sizes(accuracy.images)[ladder.orders[-1]] for ladder in ladders]


def forecast(theory: Theory, truncation: LoopTruncation) -> Cost:
    """What a build would cost. Nothing is stored."""
    if truncation.keep_curvature:
        raise InputError("the curvature's words are known only once they are built: leave them out")
    return Cost(theory.lattice, _sizes(theory, truncation, _DRY_RUN))


def check_fits(theory: Theory, truncation: LoopTruncation, gauge: Stage | None = None) -> None:
    """Refuse to build the gauge stage, or after that the fermion stage, if it cannot fit."""
    goal = truncation.fermion_observables if gauge else truncation.length or truncation.observables
    if theory.lattice.dimension == 1 or goal < _LOWEST_CHECKED:
        return
    if gauge:
        what = "fermion observable order"
        ladder = _fermion_ladder(theory, truncation, gauge, _GUARD)
    else:
        what = "loop length" if truncation.length else "observable order"
        ladder = _gauge_ladder(theory, truncation, _GUARD)
    if ladder.seconds < _QUICK_PILOT:
        return
    costs = {
        order: Cost(theory.lattice, [size]) for order, size in ladder.sizes(_GUARD.images).items()
    }
    cost, label = costs[goal], f"{theory.name} {truncation}"
    if not cost.can_build:
        fitting = [order for order in costs if costs[order].scaled(_MARGIN).can_scan]
        advice = f"The largest {what} that fits with these generators is {max(fitting, default=0)}"
        raise refusal(label, cost, advice if fitting else "Lower the orders")
    if cost.seconds > _ANNOUNCED_SECONDS:
        log.info("building %s: %s, in %s of one core", label, cost, duration(cost.seconds))


def _stored_forecast(theory: Theory, truncation: LoopTruncation, accuracy: _Accuracy) -> Cost:
    def build(draft: Draft) -> None:
        draft.append("sizes", np.array(_sizes(theory, truncation, accuracy), float))

    causes = (theory.lattice, theory.center_axes, theory.has_improved_field, truncation, accuracy)
    entry = entry_for(f"{theory.name}-{truncation.generators}.forecast", theory.name, *causes)
    try:
        sizes = [Size._make(line) for line in entry.open(build)["sizes"].tolist()]
    except StorageError:  # A scan needs no cache that it can write to.
        sizes = _sizes(theory, truncation, accuracy)
    return Cost(theory.lattice, sizes)


def quoted_cost(theory: Theory, truncation: LoopTruncation) -> str | None:
    """The words with which advice names a truncation's cost, or None if it may not fit."""
    try:
        cost = _stored_forecast(theory, truncation, _ADVICE)
        if cost.can_scan and not cost.scaled(_QUICK_MARGIN).can_scan:
            cost = _stored_forecast(theory, truncation, _DRY_RUN)
    except TooLargeError:  # There are too many generators.
        return None
    if not cost.scaled(_MARGIN).can_scan:
        return None
    memory = gigabytes(max(cost.memory, cost.scan_memory))
    return f"about {duration(cost.seconds)} of one core to build, and {memory} of memory"
