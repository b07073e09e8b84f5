"""What the plain action's smeared plaquette is at each coupling, against which others are measured.

Smearing forgets the action, so two actions that agree on it have about the same lattice spacing.
benchmarks/plain_scales.py writes the file.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from csva.statistics.estimates import Reals
from csva.theory.theories import Theory

FILE = Path(__file__).with_suffix(".json")
SIZES = {2: 34, 3: 29, 4: 25}
"""Of the matrices on which scales are measured."""


@cache
def _table(dimension: int) -> Reals:
    """(coupling, plaquette, smeared plaquette), each rising with the coupling."""
    return np.array(sorted(json.loads(FILE.read_text())[f"YM{dimension}h"])).T


def is_known(theory: Theory) -> bool:
    return theory.hamiltonian and theory.lattice.dimension in (2, 3)


def coupling_for(dimension: int, smeared: float) -> float:
    """Below the table, 1 - plaquette is proportional to it. Above, it is the table's last."""
    couplings, _, own = _table(dimension)
    return float(np.interp(1 - smeared, [0, *(1 - own)], [0, *couplings]))


def plaquette_at(dimension: int, coupling: float) -> float:
    couplings, plaquettes, _ = _table(dimension)
    return float(np.interp(coupling, [0, *couplings], [1, *plaquettes]))
