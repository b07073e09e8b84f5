"""How the time to read a result grows with its points: `python benchmarks/reading.py`.

The points are copies of a stored one, at other couplings. Ten times the points should take about
ten times as long.
"""

import argparse
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np

import csva
from csva.results.result import load

STORED = Path(__file__).parent.parent / "tests" / "formats" / "2-master-unfinished.h5"
TASKS: dict[str, Callable[[csva.Result], object]] = {
    "print": repr,
    "`result.at` at every coupling": lambda result: [result.at(x).energy for x in result.couplings],
    "`to_pandas`": csva.Result.to_pandas,
    "`to_json`": csva.Result.to_json,
    "`masses_over_coupling`": partial(csva.masses_over_coupling, errors=True),
}


def with_points(count: int) -> csva.Result:
    stored = load(STORED)
    couplings = np.linspace(10, 1, count).tolist()
    return replace(stored, points=tuple(replace(stored.points[0], coupling=x) for x in couplings))


def seconds(task: Callable[[csva.Result], object], result: csva.Result) -> float:
    """The least processor time of three tries, each on a copy that has nothing cached."""
    copies = [replace(result, points=tuple(map(replace, result.points))) for _ in range(3)]
    return min(timeit.timeit(partial(task, copy), timer=process_time, number=1) for copy in copies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("points", nargs="?", type=int, default=1000, help="of the smaller result")
    count = parser.parse_args().points
    results = [with_points(count), with_points(10 * count)]
    print(f"| seconds | {count} points | {10 * count} points | ratio |\n|---|---|---|---|")
    for name, task in TASKS.items():
        few, many = (seconds(task, result) for result in results)
        print(f"| {name} | {few:.3f} | {many:.3f} | {many / few:.1f} |")


if __name__ == "__main__":
    main()
