"""Tune ψ from λ = ∞ at a few couplings, and print the coefficients from which pilots begin.

What it prints by default is csva/master/tuning/first_guesses.json.
"""

import json
import sys
from typing import Any
from unittest.mock import patch

import csva
from csva.master.tuning import first_guesses

ANCHORS = ["YM2h,1.5,55", "YM2h,1.1,70", "YM3h,2.85,53"]
"""Theory, coupling and matrix size. Arguments of this form replace them."""


def main() -> None:
    table: dict[str, dict[str, dict[str, float]]] = {}
    for theory, coupling, size in (anchor.split(",") for anchor in sys.argv[1:] or ANCHORS):
        system = csva.build(theory, representation="master", matrix_size=int(size))
        with patch.object(first_guesses, "table", dict):
            state: Any = system.scan(coupling, samples="24+4", replicas=4).state
        means = {name: round(c.mean(), 3) for name, c in state.coefficients.items()}
        table.setdefault(theory, {})[coupling] = means
    print(json.dumps(table, indent=1))


if __name__ == "__main__":
    main()
