"""Coefficients of ψ in the weak phase of the plain actions, which spare a pilot its walk there.

They do not depend on K, and the replicas forget them as they tune. benchmarks/first_guesses.py
prints the file.
"""

import json
import math
from functools import cache
from pathlib import Path

from csva.master.ansatz.ansatz import Ansatz

_FILE = Path(__file__).with_suffix(".json")


@cache
def table() -> dict[str, dict[str, dict[str, float]]]:
    """The stored coefficients, by theory, coupling and generator."""
    return dict(json.loads(_FILE.read_text()))


def nearest(ansatz: Ansatz, coupling: float) -> tuple[float, dict[str, float]] | None:
    """The nearest stored coupling and its coefficients, all of which this ansatz has."""
    name, names = ansatz.theory.name, {word.name for word in ansatz.state().words}
    if not ansatz.theory.has_plain_action or coupling > ansatz.action.regime.guessed_below:
        return None
    usable = [(float(at), c) for at, c in table().get(name, {}).items() if c.keys() <= names]
    return min(usable, key=lambda entry: abs(math.log(entry[0] / coupling)), default=None)
