"""How the time to read a result grows with its points: `python benchmarks/reading.py`.

The points are copies of a stored one, at other couplings. Ten times the points should take about
ten times as long.
"""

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
SIZES = (1000, 10_000)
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
    return min(timeit.repeat(lambda: task(replace(result)), timer=process_time, number=1, repeat=3))


def main() -> None:
    results = [with_points(count) for count in SIZES]
    print(f"| seconds | {SIZES[0]} points | {SIZES[1]} points | ratio |\n|---|---|---|---|")
    for name, task in TASKS.items():
        few, many = (seconds(task, result) for result in results)
        print(f"| {name} | {few:.3f} | {many:.3f} | {many / few:.1f} |")


if __name__ == "__main__":
    main()
