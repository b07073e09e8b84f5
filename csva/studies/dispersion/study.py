"""The loop list's spectrum along a path of momenta, about one ground state."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from csva.errors import InputError
from csva.numbers import real_number, whole_number
from csva.options.scans import Wanted
from csva.results.result import Result
from csva.studies.dispersion.result import Dispersion
from csva.system import System, loop_list_of, planned, request_of
from csva.theory.lattice import Lattice
from csva.theory.momentum import Components, components_from
from csva.theory.theories import theory_named

_MOST = 1000


def _round_the_zone(lattice: Lattice) -> list[list[float]]:
    """The corners of a path out along one infinite axis after another, and straight back."""
    axes = [axis for axis, period in enumerate(lattice.periods) if not period]
    if not axes:
        raise InputError("a dispersion curve needs an infinite axis")
    corners = [
        [math.pi if axis in axes[:count] else 0.0 for axis in range(lattice.dimension)]
        for count in range(1, len(axes) + 1)
    ]
    return [*corners, [0.0] * lattice.dimension] if len(axes) > 1 else corners


def _corners(
    through: Components | Iterable[Components] | None, lattice: Lattice
) -> list[list[float]]:
    if through is None:
        return _round_the_zone(lattice)
    given = (
        list(through)
        if isinstance(through, Iterable) and not isinstance(through, str)
        else [through]
    )
    # In more than one dimension, a flat list of numbers is one corner.
    alone = lattice.dimension > 1 and not any(isinstance(entry, Iterable) for entry in given)
    if not given:
        raise InputError("a path needs at least one corner")
    return [components_from(corner, lattice) for corner in ([given] if alone else given)]


def _count(given: int, what: str) -> int:
    if not 1 <= (count := whole_number(given, what)) <= _MOST:
        raise InputError(f"{what} must be from 1 to {_MOST}, not {count}")
    return count


def dispersion(
    system: System | str,
    coupling: float,
    through: Components | Iterable[Components] | None = None,
    *,
    mass: float | None = None,
    steps: int = 8,
    levels: int = 4,
) -> Dispersion:
    """Find the loop list's spectrum along straight lines of momenta, starting from rest.

    Args:
        system: A system, or a theory's name for its default truncation.
        coupling: λ.
        through: The path's corners, such as `["pi,0", "pi,pi"]`. By default it goes out along one
            infinite axis after another, and straight back.
        mass: In QCD, the fermion's. By default 2.
        steps: From each corner to the next.
        levels: How many curves to give for each sign under charge conjugation.

    Returns:
        The curves, and the scan at each momentum.
    """
    system = system if isinstance(system, System) else planned(theory_named(system), {})
    loops, lattice = loop_list_of(system, "a dispersion curve"), system.theory.lattice
    coupling, mass = real_number(coupling, "λ"), mass and real_number(mass, "the mass")
    if math.isinf(coupling):
        raise InputError("every energy is infinite at λ = ∞: choose a finite coupling")
    steps, levels = _count(steps, "the number of steps"), _count(levels, "the number of levels")
    corners = [[0.0] * lattice.dimension, *_corners(through, lattice)]
    legs = [np.linspace(start, end, steps + 1)[1:] for start, end in pairwise(corners)]
    momenta = np.concatenate([corners[:1], *legs])
    wanted_points = (Wanted(coupling, None, "all", mass, momentum=p.tolist()) for p in momenta)
    requests = [replace(request_of(system, wanted, {}), studied=levels) for wanted in wanted_points]
    from csva.scan import driver

    results: list[Result] = []
    for request in requests:
        results.append(driver.scan(loops, request, results[0].state if results else None))
        if results[-1].stopped:
            raise InputError(
                f"there is no ground state here: the scan stopped {results[-1].stopped}"
            )
    driver.warn_of(next((result for result in results if not result.valid.all()), results[0]))
    return Dispersion(momenta, tuple(results), levels, steps)
