"""Do short runs of the master field scatter from seed to seed as their errors say?

Every seed has the same known biases, so those are taken out of the errors. Both ratios should be 1.
"""

import argparse
import json
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

import csva

QUANTITIES = ("A1+", "A2-", "string_tension", "speed_of_light")


def numbers_of(system: csva.System, coupling: float, seed: int) -> dict[str, list[float]]:
    """By quantity: its value, the noise that its error holds, and whether it has long tails."""
    result = system.scan(
        coupling, spectrum="A1+,A2-", potential=True, speed_of_light=True, samples=5, seed=seed
    )
    warned = dict(zip(result.warning_codes[0], result.points[0].warning_quantities, strict=True))
    return {
        name: [
            float(result[name][0]),
            float(np.sqrt(result.errors[name][0] ** 2 - result.biases[name][0] ** 2)),
            name in (warned.get("long_tails") or ()),
        ]
        for name in QUANTITIES
    }


def report(runs: list[dict[str, list[float]]]) -> None:
    rows: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    for name in QUANTITIES:
        values, errors, is_tailed = np.transpose([run[name] for run in runs])
        distances = (values - values.mean()) / np.sqrt(1 - 1 / len(runs))
        pairs = np.transpose([distances, errors]) / values.mean()
        rows[f"`{name}`"] += list(pairs)
        rows["all"] += list(pairs)
        rows["levels with long tails"] += list(pairs[is_tailed > 0])
    print("| | numbers | scatter / error | rms of distance / error | within two errors |")
    print("|---" * 5 + "|")
    for name, numbers in sorted(rows.items()):
        if numbers:
            distances, errors = np.abs(numbers).T
            ratio = np.linalg.norm(distances) / np.linalg.norm(errors)
            print(
                f"| {name} | {len(numbers)} | {ratio:.2f}"
                f" | {np.mean((distances / errors) ** 2) ** 0.5:.2f}"
                f" | {100 * np.mean(distances < 2 * errors):.0f} % |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path, help="a line for each seed; a second job goes on")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--coupling", type=float, default=1.7)
    parser.add_argument("--matrix-size", type=int, default=21)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    system = csva.build("YM2h", representation="master", matrix_size=flags.matrix_size)
    flags.record.touch()
    runs = list(map(json.loads, flags.record.read_text().splitlines()))
    for seed in range(len(runs), flags.seeds):
        runs.append(numbers_of(system, flags.coupling, seed))
        with flags.record.open("a") as file:
            print(json.dumps(runs[-1]), file=file)
    report(runs)


if __name__ == "__main__":
    main()
