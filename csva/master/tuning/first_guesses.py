"""Coefficients of ψ in the weak phase of the plain actions, which spare a pilot its walk there.

They do not depend on K, and the replicas forget them as they tune. benchmarks/first_guesses.py
writes the file.
"""

import json
import math
from functools import cache
from pathlib import Path

from csva.master.ansatz.ansatz import Ansatz
from csva.theory.theories import Theory

FILE = Path(__file__).with_suffix(".json")
_STRONGEST = {"YM2h": 1.75, "YM3h": 2.9}
"""Nearer to the transition, only a walk can tell which phase is wanted."""


@cache
def table() -> dict[str, dict[str, dict[str, float]]]:
    """By theory, coupling and generator."""
    return dict(json.loads(FILE.read_text()))


def is_weak(theory: Theory, effective: float) -> bool:
    return effective <= _STRONGEST.get(theory.name, 0)


def nearest(ansatz: Ansatz, coupling: float) -> tuple[float, dict[str, float]] | None:
    """A coupling and its coefficients, all of which this design has."""
    name, names = ansatz.theory.name, {word.name for word in ansatz.state().words}
    if not ansatz.theory.has_plain_action or not is_weak(ansatz.theory, coupling):
        return None
    usable = [(float(at), c) for at, c in table().get(name, {}).items() if c.keys() <= names]
    return min(usable, key=lambda own: abs(math.log(own[0] / coupling)), default=None)
