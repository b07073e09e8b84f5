"""How the Hamiltonian lattice differs from the continuum at first order in λ.

Short distances turn the Lagrangian into (Z_E E² - Z_B B²)/g², with Z = 1 + zλ. The speed of light
is then √(Z_B/Z_E), and the coupling g²/√(Z_E Z_B). In 2+1 dimensions nothing else is of order λ.

The z are one-loop integrals in a constant background field, in the background Feynman gauge, less
their continuum values. With Δ = ω² + Σ 4 sin²(k/2), and for the plane of the axes 1 and 2,

    z_B = ∫ [(d - 1)/6 cos k₁ cos k₂ - 4 cos²(k₁/2) cos²(k₂/2) - sin² k₁] / Δ² - (1 - plaquette)/λ
    z_E = ∫ [(d - 1)/6 cos k₁ - 4 cos²(k₁/2) - ω²/2] / Δ²

The terms are the gluons' and ghosts' orbits, the gluons' spin, and the lattice's own vertices.
"""

import math
from collections.abc import Callable
from functools import cache


def _over_proper_time(integrand: Callable[[float, float, float], float]) -> float:
    """The integral over t of a function of t, ∫ exp(-4t sin²(k/2)) and the same with cos k.

    The integral over ω is included.
    """
    from scipy.integrate import quad  # Most commands can do without its import.
    from scipy.special import ive

    def at(t: float) -> float:
        return float(integrand(t, ive(0, 2 * t), ive(1, 2 * t)) / math.sqrt(4 * math.pi * t))

    near = quad(lambda s: 2 * s * at(s * s), 0, 1)[0]
    # Beyond t = 10⁸ the Bessel functions fail, and less than 10⁻⁶ is left.
    return float(near + quad(lambda s: 2 * at(s**-2) / s**3, 1e-4, 1)[0])


@cache
def tadpole(d: int) -> float:
    """(1 - plaquette)/λ as λ → 0. It is the only term that is proportional to 1 - 1/N²."""
    return _over_proper_time(lambda t, one, cos: one ** (d - 1) * (one - cos))


def _electric(d: int, t: float, one: float, cos: float) -> float:
    return t * one ** (d - 1) * ((d - 1) / 6 * cos - 2 * (one + cos) - one / (4 * t))


def _magnetic(d: int, t: float, one: float, cos: float) -> float:
    return t * one ** (d - 2) * ((d - 1) / 6 * cos**2 - (one + cos) ** 2 - one * cos / (2 * t))


@cache
def anisotropy(d: int) -> float:
    """z_B - z_E, in which the continuum cancels."""
    return _over_proper_time(lambda *at: _magnetic(d, *at) - _electric(d, *at)) - tadpole(d)


@cache
def _plane_electric() -> float:
    """z_E in 2+1 dimensions."""
    return _over_proper_time(lambda *at: _electric(2, *at) - (1 / 6 - 4) / (4 * math.pi))


def speed_of_light(d: int, coupling: float, plaquette: float | None = None) -> float:
    """The gluons' speed at one loop, past the transition.

    A measured plaquette stands for the tadpole and all its repeats. The speed is NaN where the
    coupling is so strong that one loop leaves none.
    """
    if plaquette is None:
        square = 1 + anisotropy(d) * coupling
    else:
        square = plaquette * (1 + (anisotropy(d) + tadpole(d)) * coupling)
    return math.sqrt(square) if square > 0 else math.nan


def mass_slope() -> float:
    """s in m/λ = (m/g²N)(1 + sλ), in 2+1 dimensions. An energy is c times the coupling."""
    return -_plane_electric()


def tension_slope() -> float:
    """s in √σ/λ = (√σ/g²N)(1 + sλ), in 2+1 dimensions. The root of the slope holds only √c."""
    return mass_slope() - anisotropy(2) / 4
