"""Numbers with truncation errors, in either representation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from csva.budget import within
from csva.numbers import Numbers, budget_from, positive_number
from csva.options.declaring import among, taking
from csva.options.scans import CONVERGE, WANTED, Names, Wanted
from csva.options.systems import REPRESENTATION, THEORY
from csva.results.result import Result
from csva.scan.user_input import announce, understood
from csva.system import planned, representation_of, request_of
from csva.theory.theories import theory_named

if TYPE_CHECKING:
    from csva.master.representation import MasterField


def combine(rungs: Sequence[Result]) -> Result:
    """One result from the finished scans of a ladder."""
    if rungs[0].truncation.representation == "master":
        from csva.studies.truncation import master_ladder

        return master_ladder.combine(rungs)
    from csva.studies.truncation import loop_errors

    return loop_errors.combine(rungs)


@taking(THEORY | REPRESENTATION | CONVERGE)
def converge(
    theory: str,
    couplings: Numbers,
    words: Names = None,
    spectrum: Names = None,
    *,
    budget: float = 60,
    memory: float | None = None,
    **options: Any,
) -> Result:
    """Climb a ladder of truncations, and give each number an error from how they converge.

    The loop list's values are extrapolated in the generator order where that is sound, and a
    spectrum holds the lightest level of each channel. The master field is scanned at two sizes and
    with a richer basis, and its errors include `size_shifts` and `basis_shifts`. Its
    `matrix_size` is the larger of the two, and by default what the budget affords.

    Args:
        theory: As in `csva.build`.
        budget: How many seconds to spend.
        memory: The most gigabytes to use. By default what the machine has.

    Returns:
        A result with `errors`, `valid` and `trusted_down_to`.
    """
    named = theory_named(theory, **among(options, THEORY))
    seconds = budget_from(budget)
    limit = math.inf if memory is None else 1e9 * positive_number(memory, "the memory in GB")
    wanted = understood(Wanted(couplings, words, spectrum, **among(options, WANTED)), named)
    system = planned(named, options)
    sampled = system.truncation.representation == "master"
    request = request_of(system, wanted, options | {"budget": seconds if sampled else None})
    announce(wanted)
    from csva.scan.driver import warn_of

    if sampled:
        from csva.studies.truncation.master_ladder import climb

        field = cast("MasterField", representation_of(system))
        with within(math.inf, limit):
            return warn_of(climb(field, request, grow=options.get("matrix_size") is None))
    from csva.studies.truncation.loop_errors import loop_errors

    return warn_of(loop_errors(named, wanted, seconds, limit))
