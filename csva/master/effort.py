"""How many samples each part of a coupling's work gets."""

import math
from collections.abc import Callable
from typing import NamedTuple

REPLICAS = 8
SETTLING = 5
_LEAST = (5, 4)
"""Rounds before and after the spectrum begins."""
_USUAL_ROUNDS = 14
"""Without a budget."""
_PER_SPECTRUM = 14
"""Each further so many rounds bring the spectrum their own time, and that of a whole sample."""


class Costs(NamedTuple):
    """Seconds, for all the replicas."""

    fixed: float
    """Compiling, and walking to the coupling."""
    early: float
    """A round of `settling` or `ground`, on every side and at every station."""
    round: float
    whole: float = 0
    few: float = 0
    least_whole: int = 1
    """Small matrices self-average poorly, and need several samples to have a level at all."""


class Effort(NamedTuple):
    replicas: int
    settling: int
    ground: int
    """Rounds that are measured before the spectrum is, or at each station of a Euclidean path."""
    later: int
    whole: int
    """How many of the later rounds sample every generator of each channel."""
    few: int
    """And how many only the best combinations."""
    is_overdue: Callable[[], bool] = bool

    def seconds(self, costs: Costs) -> float:
        rounds = (self.settling + self.ground) * costs.early + self.later * costs.round
        return costs.fixed + rounds + self.whole * costs.whole + self.few * costs.few


def _hamiltonian(costs: Costs, replicas: int, rounds: float) -> Effort:
    ground, later = (max(least, round(rounds * least / sum(_LEAST))) for least in _LEAST)
    effort = Effort(replicas, max(SETTLING, round(rounds / 6)), ground, later, 0, 0)
    if not costs.whole:
        return effort
    spare = max(rounds / _PER_SPECTRUM - 1, 0) * (costs.whole + _PER_SPECTRUM * costs.round)
    whole = max(1 + int(0.4 * spare / costs.whole), costs.least_whole)
    few = max(int((spare - (whole - 1) * costs.whole) / costs.few), 0)
    later = max(later, whole + few)
    return effort._replace(later=later, whole=whole, few=few * later // max(later - whole, 1))


def _euclidean(costs: Costs, replicas: int, rounds: float) -> Effort:
    rounds = max(rounds, sum(_LEAST))
    return Effort(replicas, round(6 + rounds / 4), round(rounds / 2), round(2 * rounds), 0, 0)


def effort_for(costs: Costs, hamiltonian: bool, devices: int, seconds: float | None) -> Effort:
    """The most that fits the time, and never less than honest errors need."""
    replicas = devices * math.ceil(REPLICAS / devices)
    shape = _hamiltonian if hamiltonian else _euclidean
    if seconds is None:
        return shape(costs, replicas, _USUAL_ROUNDS)
    rounds = float(sum(_LEAST))
    while rounds < 1e6 and shape(costs, replicas, 1.04 * rounds).seconds(costs) <= seconds:
        rounds *= 1.04
    return shape(costs, replicas, rounds)
