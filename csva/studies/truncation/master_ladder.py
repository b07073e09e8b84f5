"""The master field's numbers with the errors of its size and its basis, from a scan of each."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice.twist import good_size
from csva.master.representation import MasterField
from csva.master.settings import MasterSettings
from csva.results import lookup
from csva.results.point import Point
from csva.results.quantity import level_key
from csva.results.result import Result
from csva.results.text.tables import place_of
from csva.scan import driver
from csva.scan.request import Request

_SIZE_RATIO = 1.55
_TRUSTED_ERROR = 0.05
_EFFORT_BEFORE_SIZE = 6
"""The matrices grow only once the budget is so many times what the larger ones need at least."""


def _rungs(field: MasterField, size: int) -> list[MasterField]:
    """Smaller matrices, these, and these with a richer basis."""
    d = field.theory.lattice.dimension
    smaller = good_size(d, round(size / _SIZE_RATIO), -1)
    sizes = [smaller, size] if smaller else [size, good_size(d, round(size * _SIZE_RATIO), 1)]
    truncations = [MasterTruncation(K) for K in sizes if K]
    if field.theory.hamiltonian:
        truncations.append(replace(truncations[-1], rich=True))
    return [replace(field, truncation=truncation) for truncation in truncations]


def _least_seconds(rungs: list[MasterField], request: Request[MasterSettings]) -> list[float]:
    return [rung.scan(request).least_seconds() for rung in rungs]


def climb(field: MasterField, request: Request[MasterSettings], grow: bool) -> Result:
    """The result of all the rungs. With `grow`, the matrices are as large as the budget affords."""
    size, seconds = field.truncation.matrix_size, request.settings.budget or 0
    field.check(request, None)
    least = _least_seconds(_rungs(field, size), request)
    while grow and _EFFORT_BEFORE_SIZE * _SIZE_RATIO**3 * sum(least) < seconds:
        size = good_size(field.theory.lattice.dimension, round(size * _SIZE_RATIO), 1) or size
        least = [rung_seconds * _SIZE_RATIO**3 for rung_seconds in least]
    results, end = [], request.settings.began + seconds
    for k, rung in enumerate(_rungs(field, size)):
        now = time.monotonic()
        share = max(end - now, 1e-3) * least[k] / sum(least[k:])
        settings = replace(request.settings, budget=share, began=now)
        results.append(driver.scan(rung, replace(request, settings=settings)))
    return combine(results)


def _numbers(point: Point) -> dict[str, float]:
    """A point's numbers, under the names of their errors."""
    levels = {level_key(c, k): m for c, ms in point.spectrum.items() for k, m in enumerate(ms)}
    potential = {f"potential {distance}": v for distance, v in point.potential.items()}
    return lookup.of_point(point) | levels | potential


def _combined(points: Sequence[Point], remainder: float) -> Point:
    """The last rung's point, if the share `remainder` of its shift with the size is to come."""
    small, large, best = (_numbers(points[k]) for k in (0, 1, -1))
    sizes = {name: large[name] - small[name] for name in best if name in small}
    bases = {name: large[name] - best[name] for name in best if points[2:] and name in large}
    errors = {
        name: math.hypot(error, remainder * sizes.get(name, 0), bases.get(name, 0))
        for name, error in points[-1].errors.items()
    }
    judged = ("energy", next(iter(points[-1].values)))
    precise = all(errors[name] <= _TRUSTED_ERROR * abs(best[name]) for name in judged)
    return points[-1].updated(
        errors=errors,
        size_shifts=sizes,
        basis_shifts=bases,
        trusted=bool(precise and not points[-1].warnings),
    )


def combine(results: Sequence[Result]) -> Result:
    """The last rung's numbers. Corrections fall as 1/K², and the basis may add as much again."""
    if len(results) < 2:
        return results[0]
    small, large = (cast(MasterTruncation, r.truncation).matrix_size for r in results[:2])
    lines = zip(*(result.points for result in results), strict=False)
    points = tuple(_combined(line, 1 / (np.square(large / small) - 1)) for line in lines)
    trusted = [point for point in points if point.trusted]
    reach = f"trusted down to {place_of(trusted[-1])}" if trusted else "no point is trusted"
    rungs, top = [str(result.truncation) for result in results], results[-1]
    return replace(
        top,
        request=top.request | {"ladder": rungs},
        points=points,
        stopped=next((result.stopped for result in results if result.stopped), None),
        notes=(reach, f"from the truncations {', '.join(rungs)}", *top.notes),
        state=None,
        evaluations=sum(result.evaluations for result in results),
    )
