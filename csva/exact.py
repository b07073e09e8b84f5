"""Exact answers at N = ∞, to compare with.

The Euclidean one-plaquette model and two dimensions are Gross and Witten's and Wadia's; the
Hamiltonian one-plaquette model is Wadia's, Jevicki and Sakita's, and Neuberger's.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, optimize, special

from csva.errors import InputError
from csva.theory import paths, spelling
from csva.theory.alphabet import Word
from csva.theory.channels import channels_named
from csva.theory.theories import Theory, theory_named

__all__ = ["condensate", "eigenvalue_density", "string_tension", "value"]

_Curve = Callable[[float], float]


def value(
    theory: str | Theory, quantity: str, couplings: ArrayLike, mode: int = 0
) -> NDArray[np.float64]:
    """A quantity of a solved theory.

    Args:
        theory: `"YM1e"`, `"YM1h"` or `"YM2e"`.
        quantity: `"energy"`, a word or a channel. In YM2e the known loops are a plaquette wound
            any number of times, and those made of simple loops that do not overlap.
        couplings: A number or an array.
        mode: Which of a channel's frequencies, counted from 0.

    Returns:
        Its value at each coupling.
    """
    theory = theory if isinstance(theory, Theory) else theory_named(theory)
    curves = {"YM1e": _one_plaquette, "YM2e": _plane, "YM1h": _hamiltonian}
    plain = theory.name in curves and theory == theory_named(theory.name)
    curve = curves[theory.name](theory, quantity, mode) if plain else None
    if curve is None:
        raise InputError(f"no exact solution is known for {quantity!r} in this {theory.name}")
    if not (np.asarray(couplings, float) > 0).all():
        raise InputError("λ must be positive")
    return np.asarray(np.vectorize(curve, [float])(np.asarray(couplings, float)))


def string_tension(couplings: ArrayLike) -> NDArray[np.float64]:
    """The string tension of YM2e.

    Args:
        couplings: A number or an array.

    Returns:
        Its value at each coupling, in lattice units.
    """
    return -np.log(value("YM1e", "x", couplings))


def eigenvalue_density(coupling: float, angles: ArrayLike) -> NDArray[np.float64]:
    """Gross and Witten's density of a plaquette's eigenvalues exp(iθ), in YM1e and YM2e.

    Args:
        coupling: λ. Below 2 there is a gap round θ = π.
        angles: A number or an array.

    Returns:
        ρ at each angle, with ∫ρ dθ = 1.
    """
    if not coupling > 0:
        raise InputError("λ must be positive")
    theta = np.asarray(angles, float)
    if coupling >= 2:
        return (1 + 2 * np.cos(theta) / coupling) / (2 * np.pi)
    inside = np.maximum(coupling / 2 - np.sin(theta / 2) ** 2, 0)
    return 2 / (np.pi * coupling) * np.abs(np.cos(theta / 2)) * np.sqrt(inside)


def condensate(dimension: int, masses: ArrayLike) -> NDArray[np.float64]:
    """dF/dm of one Euclidean staggered flavour at λ = ∞. It goes to -1/m.

    Args:
        dimension: The lattice's.
        masses: A number or an array.

    Returns:
        Its value at each mass.
    """
    d, m = dimension, np.asarray(masses, float)
    return -(d * np.sqrt(m**2 + 2 * d - 1) - (d - 1) * m) / (d**2 + m**2)


def _free_energy(coupling: float) -> float:
    return 2 / coupling - coupling**-2 if coupling >= 2 else 0.75 - math.log(coupling / 2) / 2


def _winding(k: int, coupling: float) -> float:
    if k <= 1:
        return (1 / coupling if coupling >= 2 else 1 - coupling / 4) ** k
    if coupling >= 2:
        return 0.0
    return (1 - coupling / 2) ** 2 * special.eval_jacobi(k - 2, 1, 2, 1 - coupling) / (k - 1)


def _one_plaquette(theory: Theory, quantity: str, mode: int) -> _Curve | None:
    if quantity == "energy":
        return _free_energy
    if quantity == "S":
        return lambda coupling: 2 * (1 - _winding(1, coupling)) / coupling - _free_energy(coupling)
    word = spelling.read(quantity, theory.lattice)[1]
    return (lambda coupling: _winding(len(word), coupling)) if word == paths.steps(word) else None


def _enclosed(loop: Word) -> set[tuple[int, ...]]:
    """The plaquettes inside a simple loop: an odd number of its y links lie to their left."""
    links = [paths.displacement(loop[:cut], 2) for axis, _, cut in paths.traversals(loop) if axis]
    crossed = Counter((x, y) for left, y in links for x in range(left, len(loop)))
    return {site for site, times in crossed.items() if times % 2}


def _plane(theory: Theory, quantity: str, mode: int) -> _Curve | None:
    if quantity in ("energy", "S"):
        return _one_plaquette(theory, quantity, mode)
    loop = paths.cyclic_form(spelling.read(quantity, theory.lattice)[1])
    if loop != paths.steps(loop):
        return None
    if loop and loop == loop[:4] * (len(loop) // 4):
        return lambda coupling: _winding(len(loop) // 4, coupling)
    area: list[tuple[int, ...]] = []
    route = b""
    for letter in loop:  # Cut off each simple loop as it closes.
        route += bytes([letter])
        for start in range(len(route) - 1):
            if paths.is_closed(route[start:], theory.lattice):
                area += _enclosed(route[:start] + route[start:] + paths.reverse(route[:start]))
                route = route[:start]
                break
    return (
        (lambda coupling: _winding(1, coupling) ** len(area))
        if len(set(area)) == len(area)
        else None
    )


def _average(function: Callable[[float, float], float], k: float, coupling: float) -> float:
    """∫ dθ/2π f(θ, ρ) over the support of ρ = (4/λ) √(k² - sin²(θ/2))."""

    def integrand(phi: float) -> float:
        # With a gap, sin(θ/2) = k sin φ removes the square roots at the support's ends.
        sine = min(k, 1) * math.sin(phi)
        slope = k * math.cos(phi) / math.sqrt(1 - sine**2) if k < 1 else 1
        return function(2 * math.asin(sine), 4 / coupling * math.sqrt(k**2 - sine**2)) * slope

    options: dict[str, Any] = {"epsabs": 1e-14, "epsrel": 1e-13, "limit": 400, "full_output": 1}
    return 2 / math.pi * integrate.quad(integrand, 0, math.pi / 2, **options)[0]


def _modulus(coupling: float) -> float:
    """The k that normalises ρ."""
    return optimize.brentq(
        lambda k: _average(lambda _, rho: rho, k, coupling) - 1, 1e-9, coupling + 1, xtol=1e-16
    )


def _hamiltonian(theory: Theory, quantity: str, mode: int) -> _Curve | None:
    def loop(n: int, coupling: float) -> float:
        return (
            float(n == 0)
            if math.isinf(coupling)
            else _average(lambda t, rho: rho * math.cos(n * t), _modulus(coupling), coupling)
        )

    def electric(coupling: float) -> float:
        # (∫ρ³ - 1)/12, in a form that does not cancel at strong coupling.
        if math.isinf(coupling):
            return 0.0
        k = _modulus(coupling)
        empty = 1 - _average(lambda *_: 1, k, coupling) if k < 1 else 0
        return (_average(lambda _, rho: (rho - 1) ** 2 * (rho + 2), k, coupling) + 2 * empty) / 12

    def frequency(odd: bool, coupling: float) -> float:
        if math.isinf(coupling):
            return coupling
        k = _modulus(coupling)
        # λ over ∫ dθ/2πρ, an elliptic integral that diverges where the gap opens.
        unit = 2 * math.pi * max(k, 1) / special.ellipk(min(k, 1 / k) ** 2)
        return unit * (mode + 1 - (odd and k < 1) / 2)

    if quantity == "energy":
        return lambda coupling: (
            0.0
            if math.isinf(coupling)
            else coupling * electric(coupling) + 2 * (1 - loop(1, coupling)) / coupling
        )
    if any(character.isdigit() for character in quantity[1:]):
        return lambda coupling: frequency(
            channels_named(quantity, theory)[0].conjugation < 0, coupling
        )
    word = spelling.read(quantity, theory.lattice)[1]
    if word == 2 * paths.field(0):
        return electric
    return (lambda coupling: loop(len(word), coupling)) if word == paths.steps(word) else None
