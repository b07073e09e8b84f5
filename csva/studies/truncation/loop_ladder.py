"""Ever larger loop lists, scanned until the time or the memory runs out."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace

from csva import budget
from csva.errors import CsvaError, InputError
from csva.loops.flow.settings import LoopSettings
from csva.loops.representation import LoopList
from csva.loops.truncation import TruncationOptions, truncation_for
from csva.results.result import Result
from csva.scan.request import Request
from csva.theory.theories import Theory

log = logging.getLogger("csva")
_PER_OBSERVABLE_STEP, _PER_GENERATOR_STEP = 35, 2.7
"""The growth in cost from 4 more observable orders, and from 2 more generator orders."""
_OVERHEAD = 2.5
"""Seconds that a scan takes however small it is, mostly in JAX's compiler."""


def _cost(rung: tuple[int, int]) -> float:
    return _PER_GENERATOR_STEP ** (rung[0] / 2) * _PER_OBSERVABLE_STEP ** (rung[1] / 4)


def _rungs(theory: Theory) -> list[tuple[int, int]]:
    """(generator order, observable order), cheapest first."""
    if theory.lattice.dimension == 1:
        return [(g, k * g + 16) for g in range(2, 16, 2) for k in (6, 8)]
    orders = range(2, 10 if theory.lattice.dimension == 2 else 8, 2)
    return sorted(((g, k) for g in orders for k in range(2 * g + 4, 4 * g + 13, 4)), key=_cost)


def _loop_list(theory: Theory, rung: tuple[int, int]) -> LoopList:
    g, k = rung
    options = TruncationOptions(g, k)
    if theory.flavors:
        fermion = max(k // 4 * 2 + 2, 2 * g)
        options = replace(options, fermion_generators=g - 1, fermion_observables=fermion)
    return LoopList(theory, truncation_for(theory, options))


def _scan(loops: LoopList, request: Request[LoopSettings]) -> Result:
    from csva.scan import driver

    loops.check(request, None)
    large = loops.model.geodesics(loops.model.gauge).nbytes > budget.memory_limit() / 2
    settings = replace(request.settings, stream=large or None)
    return driver.scan(loops, replace(request, settings=settings))


def climb(
    theory: Theory, request: Request[LoopSettings], seconds: float, memory: float
) -> Iterator[Result | str]:
    """Each rung's result, or why it is left out.

    The first rung that keeps every requested word is finished whatever the time.
    """
    end, rate = time.monotonic() + seconds, None
    refusal: CsvaError | None = None
    for rung in _rungs(theory):
        began, loops = time.monotonic(), _loop_list(theory, rung)
        onward = f"left out {loops.truncation} and all after it"
        if rate and theory.lattice.dimension > 1 and began + rate * _cost(rung) > end:
            yield f"{onward}: it would pass the budget"
            return
        try:
            with budget.within(math.inf if rate is None else end - began, memory):
                result = _scan(loops, request)
        except InputError as error:  # A word or a term that only a later rung keeps.
            refusal = error
            if rate is None and time.monotonic() > end:
                break
            yield f"left out {loops.truncation}: {error}"
            continue
        except budget.OutOfTime:
            yield f"{onward}: the budget is spent"
            return
        except (CsvaError, MemoryError) as error:
            if rate is None:
                raise refusal or error from None
            yield f"{onward}: {str(error) or 'out of memory'}"
            return
        taken = time.monotonic() - began
        log.info("%s took %.1f s", loops.truncation, taken)
        # The first rung may have paid for numba's compilation.
        rate = 0.0 if rate is None else max(taken - _OVERHEAD, 0) / _cost(rung) / 2
        yield result
    if rate is None and refusal:
        raise refusal
