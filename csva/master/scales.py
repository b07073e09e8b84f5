"""What follows from the coupling: how far to smear, and where transitions lie.

Smearing is a diffusion, whose time is the square of the distance that it reaches. The links are
blocked after every four steps, so that time grows as a power of the number of steps. Blocking
sooner leaves plaquettes far from 1, where smearing is chaotic.
"""

import math

from csva.theory.theories import Theory

BLOCK = 0.0
_WEIGHTS = {2: (0.3, 0.4, 0.4, 0.4), 3: (0.4, 0.5, 0.5, 0.5), 4: (0.4, 0.55, 0.55, 0.55)}
_LEVELS = 5
_ONE_LOOP = 24 * math.pi**2 / 11
"""In 3+1 dimensions the lattice spacing falls as exp(-this / λ)."""
_FIRST_ORDER = {"YM3h": (2.6, 3.3), "YM4h": (2.8, 4.6), "YM4e": (2.6, 3.3)}


def smearing(dimension: int) -> tuple[float, ...]:
    """The staples' weight in each step."""
    return (*_WEIGHTS[dimension], BLOCK) * _LEVELS if dimension > 1 else ()


def stride(depth: int) -> int:
    """The length in sites of a link after so many steps."""
    return 1 << depth // (len(_WEIGHTS[2]) + 1)


def _times(dimension: int) -> dict[int, float]:
    """The diffusion time at every second step, by depth. Only those depths have petals."""
    times, time = {0: 0.0}, 0.0
    for depth, weight in enumerate(smearing(dimension), 1):
        time += stride(depth) ** 2 * weight / (2 * dimension - 2)
        if depth % 5 in (2, 4):
            times[depth] = time
    return times


def glueball_time(dimension: int, coupling: float) -> float:
    """About the square of a glueball's radius in sites, 0.4/σ, from how σ scales with λ."""
    if dimension == 2:
        return 6 / coupling**2
    return (
        0.5 * math.exp(min(2 * _ONE_LOOP * (1 / coupling - 1 / 2.94), 50)) if dimension == 3 else 0
    )


def resolved_time(dimension: int, size: int) -> float:
    """The longest diffusion time that leaves five of the matrices' K² momenta undamped.

    With fewer, a generator's moments have long tails, and lie well off their values at K = ∞.
    """
    return float(((dimension - 1) * size**2 / 5) ** (2 / dimension) / (16 * math.pi))


def smallest_size(dimension: int, coupling: float) -> float:
    """Of matrices that resolve a glueball."""
    if dimension == 1:
        return 0
    times = 0.8 * glueball_time(dimension, coupling) / resolved_time(dimension, 1)
    return float(times ** (dimension / 4))


def depths(dimension: int, coupling: float, size: int, rich: bool) -> tuple[int, ...]:
    """Out to a glueball's size, as far as K allows. On a line they only count the petals."""
    if dimension == 1:
        return tuple(range(8 if rich else 6))
    times = _times(dimension)
    needed = sum(time < glueball_time(dimension, coupling) for time in times.values()) + 1
    fitting = sum(time <= resolved_time(dimension, size) for time in times.values())
    return tuple(times)[: max(min(max(needed, 3) + rich, fitting), 3)]


def smooth_depths(dimension: int, coupling: float, every: tuple[int, ...]) -> tuple[int, ...]:
    """Those that the wave function may use.

    Near a glueball's size smearing turns chaotic on rare configurations. That only makes a poor
    generator, but in the wave function it would add noise to them all, and it moves no level.
    """
    if dimension == 1:
        return every
    reach, times = 0.65 * glueball_time(dimension, coupling), _times(dimension)
    return every[: max(sum(times[depth] <= reach for depth in every), 3)]


def line_weight(dimension: int) -> float:
    return _WEIGHTS[dimension][-1]


def line_depths(dimension: int, coupling: float, box: float) -> tuple[int, ...]:
    """Lines of any length need links that are not blocked. These reach a flux tube's width."""
    time = min(glueball_time(dimension, coupling), (box / 5) ** 2)
    steps = max(time * (2 * dimension - 2) / line_weight(dimension), 4)
    return (0, *(2**k for k in range(math.ceil(math.log2(steps) - 0.2) + 1)))


def strong_coupling(dimension: int) -> float:
    """Where one Newton step from λ = ∞ is a good start."""
    return 4.0 if dimension < 3 else 5.0


def first_order_window(theory: Theory) -> tuple[float, float] | None:
    """The couplings between which both phases may be stable."""
    return _FIRST_ORDER.get(theory.name)
