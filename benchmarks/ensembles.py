"""Merged jobs beside one long job, and measuring on a file beside measuring inside a run."""

import argparse
import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import csva
from master import child, statistical

ASKED: dict[str, Any] = {"spectrum": "A1+", "potential": True, "project": False}
NAMES = ("energy", "xyXY", "string_tension", "A1+")


def error_of(result: csva.Result, name: str) -> float:
    return statistical(result.points[0].to_json(), name)


def merging(system: csva.System, coupling: float, pairs: int, folder: Path) -> None:
    """An error from eight replicas is known to a quarter, so several pairs are pooled."""
    first, found = system.sample(coupling, seed=1), []
    for k in range(pairs):
        jobs = [first.like(seed=2 * k + 2), first.like(seed=2 * k + 3)]
        both: Any = csva.merge(jobs, folder / f"{k}.h5")
        found.append([own.result(**ASKED) for own in (*jobs, both)])
    long = system.sample(coupling, seed=0, samples=24).result(**ASKED)
    print("| | one job's error over two's | merged | one long job |", "|---" * 4, sep="\n")
    for name in NAMES:
        squares = np.array([[error_of(own, name) ** 2 for own in row] for row in found])
        ratio = np.sqrt(squares[:, :2].mean() / squares[:, 2].mean())
        merged = np.mean([row[2][name] for row in found]), np.sqrt(squares[:, 2].sum()) / pairs
        cells = (f"{x:.4f} ± {dx:.4f}" for x, dx in (merged, (long[name][0], error_of(long, name))))
        print(f"| {name} | {ratio:.2f} |", " | ".join(cells), "|", flush=True)


def measuring(system: csva.System, coupling: float) -> None:
    times: list[list[float]] = []
    for _ in range(3):
        marks = [time.perf_counter()]
        ensemble = system.sample(coupling)
        marks.append(time.perf_counter())
        ensemble.result(**ASKED)
        marks.append(time.perf_counter())
        system.scan(coupling, **ASKED)
        times.append(np.diff([*marks, time.perf_counter()]).tolist())
    print("sample {:.1f} s, measure {:.1f} s, run {:.1f} s".format(*np.min(times, axis=0)))


def memory(folder: Path) -> None:
    system = csva.build("YM2e", representation="master", matrix_size=55)
    ensemble = system.sample(2, samples="8+100", thin=1, out=folder / "long.h5")
    ensemble.result()
    for more in (1, 900):
        ensemble.extend(samples=more)
        peak = child(["-m", "csva", "measure", str(ensemble.path), "--json"])[2]
        print(f"a file of {ensemble.path.stat().st_size / 1e6:.0f} MB takes {peak / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coupling", type=float, default=1.5)
    parser.add_argument("--matrix-size", type=int, default=34)
    parser.add_argument("--pairs", type=int, default=3)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    system = csva.build("YM2h", representation="master", matrix_size=flags.matrix_size)
    with tempfile.TemporaryDirectory() as folder:
        merging(system, flags.coupling, flags.pairs, Path(folder))
        measuring(system, flags.coupling)
        memory(Path(folder))


if __name__ == "__main__":
    main()
