"""The paper's tables of sizes: what it prints, beside what csva counts."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from csva.system import build, loop_list_of, planned
from csva.theory.theories import theory_named

Row = dict[str, Any]


class _Counts(NamedTuple):
    """A column of table I."""

    theory: str
    kind: str
    fewer: int
    """How far its highest order lies below that of the loops of two dimensions."""
    printed: tuple[int, ...]
    """At the orders 4, 8, 12 and so on."""


_COUNTS = (
    _Counts("YM2e", "loops", 0, (1, 3, 17, 196, 3_989, 109_454, 3_380_056, 111_958_945)),
    _Counts("YM2h", "e_loops", 8, (2, 7, 102, 2_524, 75_952, 2_542_659)),
    _Counts("YM2h", "ee_loops", 8, (1, 20, 506, 19_597, 888_217, 40_684_963)),
    _Counts("YM3e", "loops", 8, (1, 5, 63, 2_134, 142_093, 11_992_955)),
    _Counts("YM3h", "e_loops", 12, (2, 13, 431, 28_871, 2_519_588, 250_454_123)),
    _Counts("YM3h", "ee_loops", 12, (1, 48, 1_939, 213_759, 28_394_853)),
    _Counts("YM4e", "loops", 8, (1, 5, 78, 3_509, 349_740, 45_996_638)),
)
_OBSERVABLES = {
    "YM2e": {16: 219, 20: 4_208, 24: 113_662, 28: 3_493_718, 32: 115_452_663},
    "YM2h": {16: 22_987, 20: 991_145, 24: 44_328_221},
}
"""By order. The Euclidean ones include the entropy."""
_TERMS = {
    ("YM2e", False): {
        4: {16: 3.4e3, 20: 9.8e4, 24: 3.3e6, 28: 1.2e8, 32: 4.5e9},
        6: {20: 2.5e5, 24: 8.1e6, 28: 2.9e8, 32: 1.1e10},
    },
    ("YM2h", False): {4: {16: 2.0e6, 20: 1.2e8, 24: 6.3e9}, 6: {16: 9.5e6, 20: 6.4e8, 24: 3.9e10}},
    ("YM2e", True): {
        4: {16: 2.3e4, 20: 9.5e5, 24: 4.1e7, 28: 1.7e9},
        6: {20: 7.9e6, 24: 3.7e8, 28: 1.7e10},
    },
    ("YM2h", True): {4: {16: 9.7e6, 20: 6.3e8}},
}
"""By theory and whether dropped words are factorised, then by generator and observable order."""


def _kept(theory: str, kind: str, order: int) -> int:
    """How many words of this kind have at most this order. No equations are compiled."""
    from csva.loops.observables.enumeration import Kind

    if not order:
        return int(kind == "loops")  # The identity.
    system = planned(theory_named(theory), {"generators": 2, "observables": order})
    kinds = {"loops": Kind.LOOP, "e_loops": Kind.E_LOOP, "ee_loops": Kind.EE_LOOP}
    return loop_list_of(system, "counting").model.gauge.observables.count(kinds[kind])


def _counts(highest: int) -> list[Row]:
    rows = []
    for theory, kind, fewer, printed in _COUNTS:
        orders = range(0, min(highest - fewer, 4 * len(printed)) + 1, 4)
        totals = [_kept(theory, kind, order) for order in orders]
        for order, (below, total), count in zip(
            orders[1:], pairwise(totals), printed, strict=False
        ):
            place = {"dimension": int(theory[2]), "kind": kind, "order": order}
            rows.append(place | {"words": total - below, "paper": count})
    return rows


def _sizes(theory: str, approximate: bool, highest: int) -> list[Row]:
    """The paper's rows up to this order. Below its first, there is one of the order itself."""
    table = _TERMS[theory, approximate]
    if highest < min(table[4]):
        table = {4: {highest: math.nan}}
    rows = []
    for generators, printed in table.items():
        for order in (order for order in printed if order <= highest):
            system = build(theory, generators, order, approximate=approximate)
            counts, entropy = system.counts, 0 if system.theory.hamiltonian else 1
            words = sum(counts[kind] for kind in ("loops", "e_loops", "ee_loops"))
            rows.append(
                {
                    "truncation": str(system.truncation),
                    "generators": counts["generators"],
                    "observables": words + entropy,
                    "paper's observables": _OBSERVABLES[theory].get(order, math.nan),
                    "terms": counts["terms"],
                    "paper's terms": printed[order],
                }
            )
    return rows


class PaperTable(NamedTuple):
    title: str
    rows: Callable[[int], list[Row]]
    """Those up to an observable order."""
    observables: int
    """The highest observable order, unless another is asked for."""
    papers_observables: int


TABLES = {
    "I": PaperTable("the words of each order", _counts, 28, 32),
    "II": PaperTable("the sizes of YM2e", partial(_sizes, "YM2e", False), 24, 32),
    "III": PaperTable("the sizes of YM2h", partial(_sizes, "YM2h", False), 16, 24),
    "IV": PaperTable("the sizes of YM2e, factorised", partial(_sizes, "YM2e", True), 20, 28),
    "V": PaperTable("the sizes of YM2h, factorised", partial(_sizes, "YM2h", True), 16, 20),
}
"""By their numerals in the paper."""
