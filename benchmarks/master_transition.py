"""Cool the master field through a transition and heat it again. A first-order one lags."""

import argparse
import logging
from unittest.mock import patch

import csva
from csva.master.model import scales
from master import statistical


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theory", default="YM3h")
    parser.add_argument("--matrix-size", type=int, default=37)
    parser.add_argument("--path", default="3.1,3,2.95,2.9,2.8,2.8,2.9,2.95,3,3.1")
    parser.add_argument("--budget", type=float, help="for each coupling")
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    system = csva.build(flags.theory, representation="master", matrix_size=flags.matrix_size)
    print("| λ | energy | plaquette | σ | settled |", "|---" * 5, sep="\n")
    result = None
    # A scan would try both sides at each coupling, and keep only the lower.
    with patch.object(scales, "first_order_window", lambda _: None):
        for seed, coupling in enumerate(flags.path.split(",")):
            result = system.scan(
                coupling,
                start=result,
                seed=seed,
                budget=flags.budget,
                potential=True,
                project=False,
            )
            (point,) = result.points
            numbers = {"energy": point.energy, "xyXY": point.values["xyXY"]}
            numbers["string_tension"] = point.string_tension or 0
            cells = [
                f"{x:.4f} ± {statistical(point.to_json(), name):.4f}" for name, x in numbers.items()
            ]
            settled = "not_settled" not in point.warning_codes
            print("|", " | ".join([coupling, *cells, "yes" if settled else "no"]), "|", flush=True)


if __name__ == "__main__":
    main()
