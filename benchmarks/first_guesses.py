"""Tune ψ from λ = ∞ at a few couplings, and write the coefficients from which pilots begin."""

import json
from unittest.mock import patch

import csva
from csva.master.tuning import first_guesses

ANCHORS = [("YM2h", 1.5, 55), ("YM2h", 1.1, 70), ("YM3h", 2.85, 53)]


def main() -> None:
    table: dict[str, dict[float, dict[str, float]]] = {}
    for theory, coupling, size in ANCHORS:
        system = csva.build(theory, representation="master", matrix_size=size)
        with patch.object(first_guesses, "table", dict):
            state = system.scan(coupling, samples="24+4", replicas=4).state
        own = {name: round(c.mean(), 3) for name, c in state.coefficients.items()}  # type: ignore[union-attr]
        table.setdefault(theory, {})[coupling] = own
    first_guesses.FILE.write_text(json.dumps(table, indent=1) + "\n")


if __name__ == "__main__":
    main()
