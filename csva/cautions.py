"""Warnings as values: a sentence for the reader, and a code for programs."""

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
    """A warning's text, with its `code`."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        self = super().__new__(cls, text)
        self.code = code
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution, (self.code, str(self))


def code_of(warning: str) -> Code:
    return warning.code if isinstance(warning, Caution) else "other"
