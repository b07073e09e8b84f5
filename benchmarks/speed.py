"""Whole commands beside other installations of csva, which take turns with this one.

The time to an error is a run's time, scaled by the square of its error over that one. That also
scales the fixed costs, so it is fair only between runs whose errors are alike.
"""

import argparse
import json
import math
import sys
import tempfile
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import watched

LOOP_LISTS = [
    "YM2h --generators 4 --observables 16 --lambda 10:3:0.5 --spectrum all",
    "YM2e --generators 6 --observables 24 --lambda 10:2.5:0.5",
    "QCD2h --lambda 6,4 --mass 2,1 --spectrum all",
]
_PROJECTED = "--representation master --project --spectrum"
SCALARS = {
    "plane": (f"YM2h --lambda 1.5 {_PROJECTED} A1+", 0.01),
    "line": (f"YM1h --lambda 4 --matrix-size 13 {_PROJECTED} A1+", 0.01),
    "space": (f"YM3h --lambda 2.85 --matrix-size 43 {_PROJECTED} A1++", 0.03),
}
"""With the relative error that is asked for."""


class Timing(NamedTuple):
    point: dict[str, Any]
    """The last one, as JSON."""
    seconds: float
    cpu_seconds: float

    @property
    def relative_error(self) -> float:
        """The statistical error of the only channel's lightest level, over that level."""
        ((channel, masses),) = self.point["spectrum"].items()
        bias = self.point.get("biases", {}).get(channel, 0)
        return math.sqrt(self.point["errors"][channel] ** 2 - bias**2) / masses[0]


def timed(line: str, python: str = sys.executable, **environment: str) -> Timing:
    """The run of `csva run` with these flags, from the start of its process to its end."""
    usage = watched.python(f"-P -m csva run {line} --json", python, **environment)
    if usage.stopped_early:
        raise RuntimeError(f"csva run {line} stopped early, so its time is not that of the whole")
    return Timing(json.loads(usage.output)["points"][-1], usage.seconds, usage.cpu_seconds)


def loop_lists(lines: list[str], repeats: int, pythons: list[str]) -> None:
    print("| run | Python | CPU s with the build | CPU s without |", "|---" * 4, sep="\n")
    for line in lines:
        times: dict[str, list[list[float]]] = {python: [] for python in pythons}
        for _, python in product(range(repeats), pythons):
            with tempfile.TemporaryDirectory() as cache:
                runs = [timed(line, python, CSVA_CACHE_DIR=cache) for _ in range(2)]
            times[python].append([run.cpu_seconds for run in runs])
        for python in pythons:  # The least leaves out the first run's compilation.
            built, cached = np.min(times[python], axis=0)
            print(f"| {line} | {python} | {built:.2f} | {cached:.2f} |", flush=True)


def scalar(case: str, flags: str, repeats: int, pythons: list[str]) -> None:
    line, goal = SCALARS[case]
    runs: dict[str, list[Timing]] = {python: [] for python in pythons}
    for python in pythons:  # So that the timed runs find their kernels compiled.
        timed(f"{line} --samples 4", python)
    for seed, python in product(range(repeats), pythons):
        runs[python].append(timed(f"{line} --seed {seed} {flags}", python))
    print(f"| Python | rms error | a run, s | CPU s | to {goal:.0%}, s |", "|---" * 5, sep="\n")
    for python, of_seeds in runs.items():
        error = np.mean([run.relative_error**2 for run in of_seeds]) ** 0.5
        seconds, cpu_seconds = np.mean([run[1:] for run in of_seeds], axis=0)
        needed = seconds * (error / goal) ** 2
        print(f"| {python} | {error:.2%} | {seconds:.1f} | {cpu_seconds:.1f} | {needed:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["loops", *SCALARS])
    parser.add_argument("--baseline", nargs="*", default=[], help="their Python interpreters")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--flags", default="", help="another loop list, or a scalar's --budget")
    flags = parser.parse_args()
    pythons = [sys.executable, *flags.baseline]
    if flags.part == "loops":
        loop_lists([flags.flags] if flags.flags else LOOP_LISTS, flags.repeats, pythons)
    else:
        scalar(flags.part, flags.flags, flags.repeats, pythons)


if __name__ == "__main__":
    main()
