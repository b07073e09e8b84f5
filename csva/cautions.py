"""Warnings as values: a sentence for the reader, and a code for programs."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

Code = Literal[
    # Of the loop list.
    "truncation_error",
    "spurious_level",
    "curvature",
    "loop_too_large",
    "wrong_phase",
    "center_symmetry",
    "not_positive",
    "not_minimised",
    "frequency_not_real",
    "infinite_frequency",
    "no_error",
    "large_error",
    "near_threshold",
    # Of the master field.
    "broken_reduction",
    "not_settled",
    "r_hat",
    "autocorrelation",
    "few_replicas",
    "phases_disagree",
    "near_transition",
    "frustrated",
    "crossed_transition",
    "box_too_small",
    "loop_exceeds_box",
    "lines_too_short",
    "unresolved_potential",
    "unresolved_level",
    "long_tails",
    "unprojected",
    "basis_error",
    "gap_closed",
    "sea_not_converged",
    "pion_exceeds_box",
    "solver_not_converged",
    "other",
]
"""These never change. docs/reference/warnings.md explains each."""


class Caution(str):
    """A warning's text, with its `code` and the `quantities` that it is about."""

    code: Code
    quantities: tuple[str, ...] | None
    """By their names among a point's errors. A channel's name stands for all its levels. None if
    it is about every quantity that its code can concern."""

    def __new__(cls, code: Code, text: str, quantities: Iterable[str] | None = None) -> Self:
        self = super().__new__(cls, text)
        self.code = code
        self.quantities = None if quantities is None else tuple(quantities)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution, (self.code, str(self), self.quantities)


def cautions_from(
    texts: Sequence[str],
    codes: Sequence[Code],
    quantities: Sequence[Sequence[str] | None] | None = None,
) -> tuple[Caution, ...]:
    """A point's warnings, from the three lists in which JSON and files hold them."""
    parts = zip(codes, texts, quantities or [None] * len(texts), strict=True)
    return tuple(Caution(code, text, names) for code, text, names in parts)


def code_of(warning: str) -> Code:
    return warning.code if isinstance(warning, Caution) else "other"


def quantities_of(warning: str) -> tuple[str, ...] | None:
    return warning.quantities if isinstance(warning, Caution) else None
