"""Continuum studies with known limits, whose corrections have shapes that the fit does not know."""

import numpy as np

from csva.statistics.covariances import Datum, table_of
from csva.statistics.limits import NoLimit, Scaling, state_of
from csva.studies.continuum.stations import GROUPS

SCALING = Scaling(0.03, 2 * np.pi, 2)
LIMITS = {"root": 0.2, "scalar": 0.8, "odd": 1.2, "B1": 1.4, "B2": 1.4}
STATES = [["root"], ["scalar"], ["odd"], ["B1", "B2"]]
LATTICE = {
    "cubic": lambda x: 2 * (x / 6.3) ** 3,
    "quartic": lambda x: (x / 4.5) ** 4,
    "logarithm": lambda x: (x / 12.6) ** 2 * np.log(x),
    "pole": lambda x: 0.005 * x**2 / (1 - x / 5),
    "transition": lambda x: 0.01 * np.exp((x - 1.7) / 0.25),
}
"""Relative corrections beyond x², which each get a Gaussian factor."""
SIZE = {
    "area": lambda x, K: 0.02 * (58 / (K * x)) ** 2,
    "matrix": lambda x, K: 0.02 * (34 / K) ** 2,
    "exponential": lambda x, K: 0.02 * np.exp((58 - K * x) / 20),
}
PLANS = {
    "short": (1, 0.015, 1),
    "hour": (2, 0.01, 2),
    "long": (5, 0.005, 2),
    "mesons": (1, 0.015, 2),
}
"""The last group of stations, the usual relative error of a run, and the runs at each station."""


def study(plan, lattice, size, random, count=8):
    """Each error is the scatter of `count` replicas, and the quantities of a run are correlated."""
    groups, usual, repeats = PLANS[plan]
    places = dict.fromkeys(own[:2] for group in GROUPS["YM2h"][:groups] for own in group)
    b, c, f = random.normal(size=(3, len(LIMITS))) * [[0.01], [1], [1]]
    slope = SCALING.slope
    if plan == "mesons":  # Their first order is not known, and their second is larger.
        slope, b = 0.1 * random.normal(size=len(LIMITS)), 2.5 * b
    noises, measured = usual * random.lognormal(0, 0.3, len(LIMITS)), {name: [] for name in LIMITS}
    for x, K in [*places] * repeats:
        shape = 1 + slope * x + b * x**2 + c * LATTICE[lattice](x) + f * SIZE[size](x, K)
        widths = noises * random.lognormal(0, 0.3) * random.lognormal(0, 0.15, len(LIMITS))
        shared, apart = random.normal(size=(count, 1)), random.normal(size=(count, 5))
        noise = 0.4**0.5 * shared + 0.6**0.5 * apart
        replicas = list(LIMITS.values()) * (shape + count**0.5 * widths * noise)
        for name, own in zip(LIMITS, replicas.T, strict=True):
            swings = (own - own.mean()) / (count * (count - 1)) ** 0.5
            measured[name].append(Datum(x, K * x, own.mean(), np.linalg.norm(swings), 0, swings))
    return table_of(measured)


def pulls(plan, lattice, size, random, count=8):
    """Of each state's limit and then of the scalar over the root, or NaN if one is refused."""
    table = study(plan, lattice, size, random, count)
    scaling = SCALING._replace(slope=None) if plan == "mesons" else SCALING
    try:
        fits = [state_of(table, channels, scaling) for channels in STATES]
    except NoLimit:
        return [np.nan] * (len(STATES) + 1)
    ratio = fits[1].over(fits[0], table)
    own = zip(fits, STATES, strict=True)
    found = [(fit.limit.value - LIMITS[names[0]]) / fit.limit.error for fit, names in own]
    return [*found, (ratio.over_sqrt_sigma - 4) / ratio.over_sqrt_sigma_error]
