"""The scale of a lattice, and what follows from it: depths of smearing, intervals and boxes.

The scale is the time t₀ at which the gradient flow has smoothed the field to a set strength. A flow
time is about the square of the distance that the flow reaches. Smearing is such a flow too. The
links are blocked after every four steps, so that its time grows as a power of the number of steps.
Blocking sooner leaves plaquettes far from 1, where smearing is chaotic.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from csva.master import constants

BLOCK = 0.0
_BLOCKS = 5
"""So many reach further than the largest matrices resolve."""
_ONE_LOOP = 24 * math.pi**2 / 11
"""In 3+1 dimensions the lattice spacing falls as exp(-this / λ)."""


def _weights(dimension: int) -> tuple[float, ...]:
    """The staples' weight in each step."""
    return (*constants.SMEARING_WEIGHTS[dimension], BLOCK) * _BLOCKS


def line_weight(dimension: int) -> float:
    """The staples' weight in a smearing that is never blocked."""
    return constants.SMEARING_WEIGHTS[dimension][-1]


def stride(depth: int) -> int:
    """The length in sites of a link after so many steps."""
    return 1 << depth // (len(constants.SMEARING_WEIGHTS[2]) + 1)


def _times(dimension: int) -> dict[int, float]:
    """The flow time at every second step, by depth. Only those depths have smeared loops."""
    times, time = {0: 0.0}, 0.0
    for depth, weight in enumerate(_weights(dimension), 1):
        time += stride(depth) ** 2 * weight / (2 * dimension - 2)
        if depth % 5 in (2, 4):
            times[depth] = time
    return times


def resolved_time(dimension: int, size: int) -> float:
    """The longest flow time that leaves enough of the matrices' K² momenta undamped."""
    volume = (dimension - 1) * size**2 / constants.RESOLVED_MODES
    return float(volume ** (2 / dimension) / (16 * math.pi))


def resolving_size(dimension: int, time: float) -> float:
    """The matrix size whose `resolved_time` is this one."""
    return float((time / resolved_time(dimension, 1)) ** (dimension / 4)) if time else 0


def _guessed_tension(dimension: int, hamiltonian: bool, coupling: float) -> float:
    """About σ, from how it scales with λ. It is infinite where there is no continuum limit."""

    def one_loop(power: float, known_at: float) -> float:
        return math.exp(min(max(power * _ONE_LOOP * (1 / known_at - 1 / coupling), -50), 50))

    match dimension, hamiltonian:
        case 2, True:
            return coupling**2 / 15
        case 3, True:
            return 0.8 * one_loop(2, 3.1)
        case 2, False:
            return -math.log(1 - coupling / 4 if coupling < 2 else 1 / coupling)
        case 3, False:
            return (0.2 * coupling * (1 + coupling / 4)) ** 2
        case 4, False:
            return 0.21**2 * one_loop(2.5, 1 / 0.36)
    return math.inf


class Smearing(NamedTuple):
    weights: tuple[float, ...]
    depths: tuple[int, ...]
    """Those with smeared loops. On a line they only count the smeared loops."""
    state: tuple[int, ...]
    """Those that the wave function uses. Deeper ones move no level, and add noise to them all."""
    spectrum: tuple[int, ...]
    """Those that generators use. Shallower ones leave the light levels where they are."""
    time: float


class Scale(NamedTuple):
    dimension: int
    hamiltonian: bool
    flow_time: float
    """t₀, in squared sites. It is 0 where a glueball is one plaquette at every coupling."""
    coupling: float
    """At which the plain action has the same short distances, by mean field."""
    light: float
    """H is about this times the plain H there, so it is the speed of light."""

    @classmethod
    def guessed(cls, dimension: int, hamiltonian: bool, coupling: float, light: float) -> "Scale":
        """The scale of the plain action at this coupling, before anything is measured."""
        tension = _guessed_tension(dimension, hamiltonian, coupling)
        flow_time = constants.regime_of(dimension, hamiltonian).tension_t0 / tension
        return cls(dimension, hamiltonian, flow_time, coupling, light)

    @property
    def glueball_area(self) -> float:
        """About the square of a glueball's radius, in sites."""
        tension_t0 = constants.regime_of(self.dimension, self.hamiltonian).tension_t0
        return constants.GLUEBALL_AREA * self.flow_time / tension_t0

    @property
    def root_tension(self) -> float:
        """About √σ. It sets sizes, and no result."""
        return math.sqrt(constants.GLUEBALL_AREA / max(self.glueball_area, 1e-30))

    @property
    def smallest_size(self) -> float:
        """The size of matrices that resolve a glueball."""
        return resolving_size(self.dimension, constants.SMEARING_REACH * self.glueball_area)

    def smearing(self, size: int, rich: bool) -> Smearing:
        """The smearing out to a glueball's size, as far as K allows.

        Its last steps are weakened to end there.
        """
        if self.dimension == 1:
            turns = tuple(range(8 if rich else 6))
            return Smearing((), turns, turns, turns, math.inf)
        d, area, times = self.dimension, self.glueball_area, _times(self.dimension)
        longest = min(resolved_time(d, size), sorted(times.values())[-2])
        goal = min(constants.SMEARING_REACH * area, longest)
        before, last = next(pair for pair in list(pairwise(times))[1:] if times[pair[1]] >= goal)
        span = times[last] - times[before]
        # In quarters, so that near couplings share their compiled kernels.
        share = math.ceil(4 * (goal - times[before]) / span) / 4 if before > 2 else 1
        weights = [w * share if before <= k < last else w for k, w in enumerate(_weights(d))]
        shallow = [depth for depth in times if depth < last]
        depths = tuple(times)[: len(shallow) + 1 + rich]
        in_state = sum(times[depth] <= constants.STATE_REACH * area for depth in shallow)
        # A last depth that is close to the one before it does not count as one of the two.
        spectrum = depths[-2 - rich - (share <= 0.5 or len(shallow) == 2) :]
        time = times[before] + share * span
        return Smearing(tuple(weights), depths, depths[: max(in_state, 3)], spectrum, time)

    @property
    def langevin_step(self) -> float:
        """The time step of a projection, times the speed of light.

        At weak coupling it is a fixed share of the lattice spacing, so that its error is smooth.
        """
        return constants.LANGEVIN_STEP / max(2 * math.sqrt(self.dimension), self.coupling)

    @property
    def langevin_steps(self) -> int:
        """The steps in a projection's interval, in which a light glueball falls by about e."""
        time = max(1 / self.coupling, 0.2 * self.dimension * math.sqrt(self.glueball_area))
        if self.dimension == 1:
            time = 1 / max(self.coupling, 2)
        return 2 * math.ceil(time / self.langevin_step / 2 - 0.25)

    def line_depths(self, box: float) -> tuple[int, ...]:
        """The depths of a static pair's unblocked lines, out to its flux tube's width."""
        time = min(self.glueball_area, (box / 5) ** 2)
        steps = max(time * (2 * self.dimension - 2) / line_weight(self.dimension), 4)
        return (0, *(2**k for k in range(math.ceil(math.log2(steps) - 0.2) + 1)))

    def longest_line(self, box: float) -> int:
        """The largest distance of the static potential, in sites."""
        return max(int(min(max(5 * math.sqrt(self.glueball_area), 8), box / 2)), 3)
