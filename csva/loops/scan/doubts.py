"""Warnings that a sound point is too far from the limit of high orders, and what to do about it.

Unlike the other warnings, these leave a point fit for extrapolation.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from csva.cautions import Caution, code_of
from csva.loops.equations.forecast import quoted_cost
from csva.loops.truncation import LoopTruncation
from csva.theory.theories import Theory

_VALUES, _MASSES = 0.03, 0.06
"""Estimates above these are reported, to catch errors of 5 and 10 % and spare those of 1 %."""
_NAMED = 6


def is_doubt(warning: str) -> bool:
    return code_of(warning) in ("truncation_error", "spurious_level")


def unless_unsound(errors: Mapping[str, float], faults: Sequence[str]) -> dict[str, float]:
    """The errors, which are all unknown if there is any sign that the state is no ground state."""
    return dict.fromkeys(errors, math.nan) if faults else dict(errors)


def remedy(theory: Theory, truncation: LoopTruncation, fermionic: bool) -> str:
    """The next orders with their cost, if this process can hold them."""
    dimension = theory.lattice.dimension
    flag = "--fermion-" if fermionic else "--"
    generators, observables = (
        (truncation.fermion_generators, truncation.fermion_observables)
        if fermionic
        else (truncation.generators, truncation.observables)
    )
    if dimension == 1:
        generators = min(2 * generators + (1 if fermionic else 2), 49 if fermionic else 50)
        observables = max(observables, 8 * generators)
    else:
        generators += 2
        observables = max(observables + (2 if fermionic else 4), 2 * generators + 4)
    if not fermionic and dimension > 2 and not theory.hamiltonian and generators > 4:
        return "try a stronger coupling"  # Order 6 turns singular sooner than order 4 errs.
    orders = f"{flag}generators {generators} {flag}observables {observables}"
    if dimension == 1:
        return f"try {orders}"  # On a line every order is cheap.
    if fermionic:
        higher = replace(truncation, fermion_generators=generators, fermion_observables=observables)
    else:
        higher = replace(truncation, generators=generators, observables=observables, length=None)
    if (cost := quoted_cost(theory, higher)) is None:
        return "the next orders would not fit here, so try a stronger coupling"
    return f"try {orders} ({cost})"


def has_master_field(theory: Theory) -> bool:
    infinite = theory.one_plaquette or not theory.lattice.compact_axes
    return infinite and not theory.flavors


def of_estimates(
    values: Mapping[str, float], masses: Mapping[str, float], advice: Callable[[], str]
) -> list[str]:
    """A warning that names the values and the masses which are off by too large a share."""
    off = {name: error for name, error in values.items() if error > _VALUES}
    off |= {name: error for name, error in masses.items() if error > _MASSES}
    parts = [
        f"{f'about {100 * error:.0f}' if error < 0.5 else 'over 50'} % in {name}"
        for name, error in off.items()
    ]
    if len(parts) > _NAMED:
        parts[_NAMED:] = [f"and too much in {', '.join(list(off)[_NAMED:])}"]
    if not off:
        return []
    return [Caution("truncation_error", f"truncation error of {', '.join(parts)}: {advice()}", off)]


def of_artefacts(channels: list[str], what: str) -> list[str]:
    left_out = f"truncation error: a {what} level too high for its generators is left out of"
    return (
        [Caution("spurious_level", f"{left_out} {', '.join(channels)}", channels)]
        if channels
        else []
    )


def of_flat_levels(levels: list[str]) -> list[str]:
    text = f"truncation error: flat directions take the places of {', '.join(levels)}"
    return [Caution("spurious_level", text, levels)] if levels else []
