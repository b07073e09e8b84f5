"""How many samples each part of a coupling's work gets."""

import math
from collections.abc import Callable
from typing import NamedTuple

REPLICAS = 8
SETTLING = 5
_LEAST = (3, 5)
"""Rounds before and after the spectrum begins."""
LEAST_STRETCHES = 6
_USUAL_ROUNDS = 14
"""Without a budget."""
_WHOLE_SHARE = 0.35
"""Of the spectrum's time. More would choose the combinations better than the rest measures them."""
_WHOLE_BESIDE_PROJECTION = 0.18
"""Of the projection's time. It mends most of a noisy choice, but excited levels have only these."""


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
    stretch: float = 0
    """Of the projection, if there is one."""


class Effort(NamedTuple):
    replicas: int
    settling: int
    ground: int
    """Rounds that are measured before the spectrum is, or at each station of a Euclidean path."""
    later: int
    whole: int
    """How many of the later rounds sample every generator, and not only the best combinations."""
    stretches: int = 0
    """Of the projection, after all the rounds."""
    is_overdue: Callable[[], bool] = bool

    def seconds(self, costs: Costs) -> float:
        rounds = (self.settling + self.ground) * costs.early + self.later * costs.round
        spectrum = self.whole * costs.whole + (self.later - self.whole) * costs.few
        return costs.fixed + rounds + spectrum + self.stretches * costs.stretch


def _projected(costs: Costs, replicas: int, rounds: float) -> Effort:
    """The later rounds choose the combinations, and then give D, which has little noise."""
    stretches = max(round(rounds), LEAST_STRETCHES)
    share = _WHOLE_BESIDE_PROJECTION * stretches * costs.stretch / (costs.whole + costs.round)
    whole = max(round(share), costs.least_whole) if costs.whole else 0
    later = max(whole + max(round(rounds / 3), 3), _LEAST[1])
    return Effort(replicas, max(SETTLING, round(rounds / 8)), _LEAST[0], later, whole, stretches)


def _hamiltonian(costs: Costs, replicas: int, rounds: float) -> Effort:
    # The means must not hold c's approach, which has to shrink along with their errors.
    settling, ground = max(SETTLING, round(rounds / 4)), max(_LEAST[0], round(rounds / 12))
    later, whole = max(_LEAST[1], round(rounds) - ground, costs.least_whole), 0
    if costs.whole:
        odds = _WHOLE_SHARE / (1 - _WHOLE_SHARE) * (costs.round + costs.few) / costs.whole
        whole = max(round(later * odds / (1 + odds)), costs.least_whole)
    return Effort(replicas, settling, ground, later, whole)


def _euclidean(costs: Costs, replicas: int, rounds: float) -> Effort:
    rounds = max(rounds, 9)
    return Effort(replicas, round(6 + rounds / 4), round(rounds / 2), round(2 * rounds), 0)


def effort_for(costs: Costs, hamiltonian: bool, devices: int, seconds: float | None) -> Effort:
    """The most that fits the time, and never less than honest errors need."""
    replicas = devices * math.ceil(REPLICAS / devices)
    shape = _projected if costs.stretch else _hamiltonian if hamiltonian else _euclidean
    if seconds is None:
        return shape(costs, replicas, _USUAL_ROUNDS)
    rounds = float(sum(_LEAST))
    while rounds < 1e6 and shape(costs, replicas, 1.04 * rounds).seconds(costs) <= seconds:
        rounds *= 1.04
    return shape(costs, replicas, rounds)
