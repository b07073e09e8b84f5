"""The tuned constants that decide how the glue is sampled, each with its source.

They set a run's cost and its noise. Whatever bias they leave is estimated in the errors. Every
coupling here is the plain action's, which `Action.scale` gives for any other.
"""

from typing import NamedTuple


class Regime(NamedTuple):
    """What is known of the plain action of one theory before a run."""

    size: int
    """The default matrix size, at which a run takes about a minute."""
    tension_t0: float = 0.19
    """σ t₀. In a Hamiltonian theory it is from ensembles of YM2h at λ = 1.1 to 2.5 and of YM3h at
    2.75 and 2.85. It is from ensembles of YM2e and YM3e too, and in YM4e that of SU(N)."""
    weak_t0: float | None = None
    """t₀ at the transition, from the same ensembles, where other actions are calibrated by it."""
    strong: float = 4
    """The coupling down to which one Newton step from λ = ∞ is a good start."""
    gap_opens: float = 2
    """The coupling at which a Euclidean plaquette's gap opens. Up to two dimensions it is exact."""
    first_order: tuple[float, float] | None = None
    """The couplings between which both phases may be stable, from cooling and heating."""
    surely_weak: float = 0
    """The coupling below which the weak phase is the lower, by the same."""
    guessed_below: float = 0
    """The coupling below which a pilot begins from stored coefficients. Nearer to the transition,
    only a walk can tell which phase is wanted."""
    calibration_size: int = 34
    """The least size of a calibration. Its plaquette then has an error of about 0.003."""


_REGIMES = {
    "YM1h": Regime(55),
    "YM2h": Regime(55, weak_t0=0.59, guessed_below=1.75),
    "YM3h": Regime(
        61,
        weak_t0=0.55,
        strong=5,
        first_order=(2.3, 3.2),
        surely_weak=2.9,
        guessed_below=2.9,
        calibration_size=29,
    ),
    "YM4h": Regime(49, strong=5, first_order=(2.8, 4.6), calibration_size=25),
    "YM1e": Regime(55),
    "YM2e": Regime(55, 0.33),
    "YM3e": Regime(61, 0.29, strong=5, gap_opens=2.3, calibration_size=29),
    "YM4e": Regime(49, 0.14, strong=5, gap_opens=2.8, first_order=(2.6, 3.3), calibration_size=25),
}


def regime_of(dimension: int, hamiltonian: bool) -> Regime:
    return _REGIMES[f"YM{dimension}{'h' if hamiltonian else 'e'}"]


# The gradient flow's scale t₀.

FLOW_REFERENCE = 0.01875
"""t² tr F†F/K of one plane at t₀. Six planes make 0.1125, which is Lüscher's 0.3 at N = 3."""
FLOW_STEP = 0.4
"""Over the dimension. The integrator is stable up to 0.62."""
ROUGH_T0 = 0.5
"""Random links have t₀ = 0.39, so a value below this one measures no physical length."""
T0_TOLERANCE = 2
"""The factor by which a measured t₀ must miss the guess, to replace it. Less moves the depth of the
smearing by under a block, and seeds should not differ in their ansatz needlessly."""
T0_NOISE = 1.1
"""Of ln t₀, times the root of the number of modes that the flow leaves, in YM2h at K = 34."""
RESOLVED_MODES = 5
"""Of the K² momenta, that a smearing must leave undamped. With fewer, a generator's moments have
long tails, and lie well off their values at K = ∞."""
SETTLING_IN_FOUR_DIMENSIONS = 100
"""Trajectories in which distances of 1/√σ forget a cold start, in YM4e at K = 289."""

# Smearing and projection, by the levels of YM2h and YM3h.

GLUEBALL_AREA = 0.4
"""About the square of a glueball's radius, times σ."""
SMEARING_WEIGHTS = {2: (0.3, 0.4, 0.4, 0.4), 3: (0.4, 0.5, 0.5, 0.5), 4: (0.4, 0.55, 0.55, 0.55)}
"""By dimension, the staples' in the steps of a block. Training them gains about 2 % in a mass."""
SMEARING_REACH, STATE_REACH = 0.75, 0.62
"""The flow times of the generators' smearing and of ψ's, over a glueball's area. Deeper smearing
lowers no light level by 1 %, and is chaotic on some configurations."""
WORDS_PER_DEPTH, WIDE_WORDS_PER_DEPTH = 4, 3
"""More lower no light level measurably."""
LANGEVIN_STEP = 0.32
"""Over the highest frequency of the lattice."""
SECTOR_SMEARING_STEPS = 6
"""The fewest that leave the topological charge near an integer just past the transition."""

# HMC, by the acceptances and autocorrelation times of YM2h and YM3h.

TRAJECTORY_LENGTH, SLAB_TRAJECTORY_LENGTH = 1.6, 2.0
"""A quarter period of the slowest mode, which hardly depends on the coupling. On a slab, longer
ones mix the action more slowly, and shorter ones the Polyakov loop."""
USUAL_STEP = 2.3
"""Times √(λ/Kd), the step at which ψ² accepts four trajectories in five. The error in the energy
grows as K² (step × frequency)⁴, and frequencies as √(d/λ)."""
EUCLIDEAN_STEP = 0.7
"""Of that, the step at which an action's own weight accepts as often."""
LONGEST_STEP = 0.35
"""The kernels' series for the exponential needs it."""
MOST_MD_STEPS = 24
"""A bound on the cost at the weakest couplings, where trajectories are then shorter."""
ACCEPTANCE = 0.78
"""The optimum for a second-order integrator is flat between 0.65 and 0.85."""
SLACK, FIRST_SLACK = 0.005, 0.05
"""The errors in the energy, over K², that a warm-up forgives: enough to follow a change of the
weight, and enough to leave λ = 0, from where the integrator's error has one sign in every mode."""
THERMALISATION = 5
"""Trajectories. Each halves what a mode lacks of its share of the energy."""
EUCLIDEAN_THINNING = 4
"""Trajectories to a draw. Without ψ one costs less than measuring its loops."""

# The tuning of ψ, by long runs of YM1h, YM2h and YM3h.

NEWTON_GAIN = 2.5
"""Over the number of the step. A step removes between half and all of an error, so that of the
pilot's guess falls faster than 1/steps, and faster than the noise."""
TRUST_RADIUS = 0.25
"""The longest step, as a share of c, over which the gradient is about linear."""
WILD_STEP = 2.5
"""A step that is so many times its usual length comes from a configuration on which the smearing
is chaotic, and must not throw a replica."""
MOST_LOCAL = 0.85
"""The share of the gradient's local form that has the least noise."""
GRADIENT_NOISE = 3
"""The variance of one sample of the gradient, in units of A/K², in YM2h."""
USUAL_COEFFICIENTS = (0.6, 0.1)
"""Of a single loop, and of a pair, in YM2h near λ = 1.5."""
FALL_PER_WINDING = 0.35
"""On a line, about how the coefficients fall with each turn."""
LEAST_RIDGE = 2e-4
"""Below this A's smallest eigenvalues are noise."""
PREHEATING = 0.7
"""Over d, the coupling of a Euclidean weight whose plaquette is a little over 1/2. In three
dimensions ψ has wells near λ = 0, which catch a replica unless that weight first leads it away."""
PILOT_RATIO, HEATING_RATIO = 1.35, 1.04
"""Of one coupling of a pilot's walk to the next, and the same as the weak phase of YM3h is heated.
A grows a hundredfold there from λ = 2.3 to 2.85, and a step with the old A overshoots as far."""
HYSTERESIS = 0.85
"""A state from weak coupling counts as weak down to this share of the transition's plaquette or
t₀, which is as far as the weak branch of YM3h reaches."""
