"""What files of earlier formats lack."""

import re
from collections.abc import Sequence
from typing import cast

from csva.cautions import Caution, Code

_WORDINGS: dict[str, Code] = {
    "too high for its generators": "spurious_level",
    "truncation error": "truncation_error",
    "curvature (has changed|is no longer)": "curvature",
    r"\| = \S+ exceeds": "loop_too_large",
    "is the strong-coupling phase": "wrong_phase",
    "centre symmetry": "center_symmetry",
    "Gram matrix": "not_positive",
    "unminimised": "not_minimised",
    "frequency is not real": "frequency_not_real",
    "frequency is infinite": "infinite_frequency",
    "the open path": "broken_reduction",
    "has not settled": "not_settled",
    "first-order transition disagree": "phases_disagree",
    "does not fit the box": "box_too_small",
    "spans over half": "loop_exceeds_box",
    "too short for the string": "lines_too_short",
    "lost in the noise": "unresolved_level",
    "rest on a few configurations": "long_tails",
    "a third too high": "unprojected",
    "still falls with the basis": "basis_error",
}
"""Those of formats 1 and 2, which stored no codes."""


def _code_by_wording(text: str) -> Code:
    return next((code for words, code in _WORDINGS.items() if re.search(words, text)), "other")


def stored_warnings(texts: Sequence[str], codes: Sequence[str] | None) -> tuple[Caution, ...]:
    known = map(_code_by_wording, texts) if codes is None else cast(Sequence[Code], codes)
    return tuple(Caution(code, text) for code, text in zip(known, texts, strict=True))
