"""What follows from the coupling: how far to smear, and where transitions lie.

Every coupling here is the plain action's, which `Action.scale` gives for any other.

Smearing is a diffusion, whose time is the square of the distance that it reaches. The links are
blocked after every four steps, so that time grows as a power of the number of steps. Blocking
sooner leaves plaquettes far from 1, where smearing is chaotic.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from csva.theory.theories import Theory
from csva.theory.transitions import GAP_PLAQUETTES

BLOCK = 0.0
_WEIGHTS = {2: (0.3, 0.4, 0.4, 0.4), 3: (0.4, 0.5, 0.5, 0.5), 4: (0.4, 0.55, 0.55, 0.55)}
"""The staples' weight in the steps of a block. Training them gains about 2 % in a mass."""
_LEVELS = 5
"""Blocks, which reach further than the largest matrices resolve."""
_REACH = 0.75
"""Of `glueball_time`. Deeper smearing lowers no light level by 1 %, and is chaotic on some
configurations, which makes the choice of the lightest combination noisy."""
_DIFFUSION_STEP = 0.32
"""Over the highest frequency."""
_ONE_LOOP = 24 * math.pi**2 / 11
"""In 3+1 dimensions the lattice spacing falls as exp(-this / λ)."""
_FIRST_ORDER = {"YM3h": (2.3, 3.2), "YM4h": (2.8, 4.6), "YM4e": (2.6, 3.3)}
_SURELY_WEAK = {"YM3h": 2.9}
"""Both by benchmarks/master_transition.py."""
_GAP_OPENS = {1: 2.0, 2: 2.0, 3: 2.3, 4: 2.8}
"""The coupling at which a Euclidean plaquette's gap opens. In up to two dimensions it is exact."""


def _weights(dimension: int) -> tuple[float, ...]:
    """The staples' weight in each step."""
    return (*_WEIGHTS[dimension], BLOCK) * _LEVELS if dimension > 1 else ()


def stride(depth: int) -> int:
    """The length in sites of a link after so many steps."""
    return 1 << depth // (len(_WEIGHTS[2]) + 1)


def _times(dimension: int) -> dict[int, float]:
    """The diffusion time at every second step, by depth. Only those depths have smeared loops."""
    times, time = {0: 0.0}, 0.0
    for depth, weight in enumerate(_weights(dimension), 1):
        time += stride(depth) ** 2 * weight / (2 * dimension - 2)
        if depth % 5 in (2, 4):
            times[depth] = time
    return times


def glueball_time(dimension: int, coupling: float) -> float:
    """About the square of a glueball's radius in sites, 0.4/σ, from how σ scales with λ."""
    if dimension == 2:
        return 6 / coupling**2
    return (
        0.5 * math.exp(min(2 * _ONE_LOOP * (1 / coupling - 1 / 3.1), 50)) if dimension == 3 else 0
    )


def euclidean_root_tension(dimension: int, coupling: float) -> float:
    """About √σ of a Euclidean theory's weak phase, to a tenth. It sets sizes, and no result."""
    if dimension == 3:
        return 0.2 * coupling * (1 + coupling / 4)
    return 0.21 * math.exp(min(1.25 * _ONE_LOOP * (0.36 - 1 / coupling), 50))


def resolved_time(dimension: int, size: int) -> float:
    """The longest diffusion time that leaves five of the matrices' K² momenta undamped.

    With fewer, a generator's moments have long tails, and lie well off their values at K = ∞.
    """
    return float(((dimension - 1) * size**2 / 5) ** (2 / dimension) / (16 * math.pi))


def smallest_size(dimension: int, coupling: float) -> float:
    """Of matrices that resolve a glueball."""
    if dimension == 1:
        return 0
    times = _REACH * glueball_time(dimension, coupling) / resolved_time(dimension, 1)
    return float(times ** (dimension / 4))


class Smearing(NamedTuple):
    weights: tuple[float, ...]
    depths: tuple[int, ...]
    """Those with smeared loops. On a line they only count the smeared loops."""
    state: tuple[int, ...]
    """Those that the wave function uses. Deeper ones move no level, and add noise to them all."""
    spectrum: tuple[int, ...]
    """Those that generators use. Shallower ones leave the light levels where they are."""
    time: float


def smearing_for(dimension: int, coupling: float, size: int, rich: bool) -> Smearing:
    """Out to a glueball's size, as far as K allows. The last steps are weakened to end there."""
    if dimension == 1:
        turns = tuple(range(8 if rich else 6))
        return Smearing((), turns, turns, turns, math.inf)
    times, glueball = _times(dimension), glueball_time(dimension, coupling)
    goal = min(_REACH * glueball, resolved_time(dimension, size), sorted(times.values())[-2])
    before, last = next(pair for pair in list(pairwise(times))[1:] if times[pair[1]] >= goal)
    span = times[last] - times[before]
    # In quarters, so that near couplings share their compiled kernels.
    share = math.ceil(4 * (goal - times[before]) / span) / 4 if before > 2 else 1
    weights = [w * share if before <= k < last else w for k, w in enumerate(_weights(dimension))]
    shallow = [depth for depth in times if depth < last]
    depths = tuple(times)[: len(shallow) + 1 + rich]
    state = depths[: max(sum(times[depth] <= 0.62 * glueball for depth in shallow), 3)]
    # A last depth that is close to the one before it does not count as one of the two.
    spectrum = depths[-2 - rich - (share <= 0.5 or len(shallow) == 2) :]
    return Smearing(tuple(weights), depths, state, spectrum, times[before] + share * span)


def diffusion_step(dimension: int, coupling: float) -> float:
    """At weak coupling it is a fixed share of the lattice spacing, so that its error is smooth."""
    return _DIFFUSION_STEP / max(2 * math.sqrt(dimension), coupling)


def diffusion_steps(dimension: int, coupling: float) -> int:
    """In an interval of the projection, in which a light glueball's amplitude falls by about e."""
    time = max(1 / coupling, 0.2 * dimension * math.sqrt(glueball_time(dimension, coupling)))
    time = 1 / max(coupling, 2) if dimension == 1 else time
    return 2 * math.ceil(time / diffusion_step(dimension, coupling) / 2 - 0.25)


def line_weight(dimension: int) -> float:
    return _WEIGHTS[dimension][-1]


def line_depths(dimension: int, coupling: float, box: float) -> tuple[int, ...]:
    """Lines of any length need links that are not blocked. These reach a flux tube's width."""
    time = min(glueball_time(dimension, coupling), (box / 5) ** 2)
    steps = max(time * (2 * dimension - 2) / line_weight(dimension), 4)
    return (0, *(2**k for k in range(math.ceil(math.log2(steps) - 0.2) + 1)))


def usual_step(dimension: int, coupling: float, size: int) -> float:
    """The leap at which ψ² accepts four trajectories in five.

    The error in the energy grows as K² (step × frequency)⁴, and frequencies as √(d/λ).
    """
    return 2.3 * math.sqrt(coupling / size / dimension)


def strong_coupling(dimension: int) -> float:
    """Where one Newton step from λ = ∞ is a good start."""
    return 4.0 if dimension < 3 else 5.0


def gap_plaquette(dimension: int) -> float:
    return GAP_PLAQUETTES[dimension]


def gap_opens(dimension: int) -> float:
    return _GAP_OPENS[dimension]


def first_order_window(theory: Theory) -> tuple[float, float] | None:
    """The couplings between which both phases may be stable."""
    return _FIRST_ORDER.get(theory.name)


def is_surely_weak(theory: Theory, coupling: float) -> bool:
    """Whether the weak phase is known to be the lower there."""
    return coupling <= _SURELY_WEAK.get(theory.name, 0)
