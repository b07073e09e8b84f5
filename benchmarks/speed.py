"""Whole master-field runs beside other versions', which take turns with this one.

The time to a given error is a run's time, scaled by the square of its error over that one. That
also scales the fixed costs, so it is fair only between runs whose errors are alike.
"""

import argparse
import json
import os
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from master import child, statistical

SCALARS = {
    "plane": ("YM2h --lambda 1.5 --spectrum A1+", 0.01),
    "line": ("YM1h --lambda 4 --matrix-size 13 --spectrum A1+", 0.01),
    "space": ("YM3h --lambda 2.85 --matrix-size 43 --spectrum A1++", 0.03),
}
"""With the relative error that is asked for."""
README = "YM2h --lambda 4,2,1.5 --spectrum A1+,A2-,B1+,B2+"


def run(line: str, folder: Path | None) -> tuple[list[dict[str, Any]], float]:
    printed, seconds, _ = child(
        f"-m csva run {line} --representation master --json".split(), folder
    )
    return json.loads(printed)["points"], seconds


def scalar(case: str, seeds: int, flags: str, folders: dict[str, Path | None]) -> None:
    (line, goal), runs = SCALARS[case], {name: [] for name in folders}  # type: ignore[var-annotated]
    for folder in folders.values():  # So that the timed runs find their kernels compiled.
        run(f"{line} --project --samples 4", folder)
    for seed, name in product(range(seeds), folders):
        (point,), seconds = run(f"{line} --project --seed {seed} {flags}", folders[name])
        ((channel, masses),) = point["spectrum"].items()
        runs[name].append((masses[0], statistical(point, channel), seconds))
        print(name, *(f"{x:.4g}" for x in runs[name][-1]), flush=True)
    print(f"| | mass | rms error, % | a run, s | to {goal:.0%}, s |", "|---" * 5, sep="\n")
    for name, of_seeds in runs.items():
        masses, errors, times = np.array(of_seeds).T
        error = np.mean(errors**2) ** 0.5
        share, cells = error / masses.mean(), f"{masses.mean():.3f} ± {error / seeds**0.5:.3f}"
        needed = times.mean() * (share / goal) ** 2
        print(f"| {name} | {cells} | {100 * share:.1f} | {times.mean():.0f} | {needed:.0f} |")


def first_run(flags: str, folders: dict[str, Path | None]) -> None:
    """The README's command on a machine that has compiled nothing."""
    for name, folder in folders.items():
        with tempfile.TemporaryDirectory() as stored:
            os.environ["XDG_CACHE_HOME"] = stored
            points, seconds = run(f"{README} {flags}", folder)
        shares = [
            statistical(p, c) / masses[0] for p in points for c, masses in p["spectrum"].items()
        ]
        error = np.mean(np.square(shares)) ** 0.5
        print(f"{name}: {seconds:.0f} s, rms statistical error {error:.1%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*SCALARS, "readme"])
    parser.add_argument(
        "--baseline", type=Path, nargs="*", default=[], help="folders with csva and csva_kernels"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--flags", default="", help="more for every run, such as a --budget")
    flags = parser.parse_args()
    folders: dict[str, Path | None] = {"csva": None} | {path.name: path for path in flags.baseline}
    if flags.part == "readme":
        first_run(flags.flags, folders)
    else:
        scalar(flags.part, flags.seeds, flags.flags, folders)


if __name__ == "__main__":
    main()
