"""Time the master field: its matrix products beside BLAS, its growth with K, and its masses."""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

SIZES = [34, 55, 89, 144]
CHANNELS = ["A1+", "A2-", "B1+", "B2+"]
COUPLING = 2


def best_of(count: int, work: Callable[[], object]) -> float:
    times = []
    for _ in range(count):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def statistical(point: dict[str, Any], name: str) -> float:
    """A number's error without its known bias, from a point's JSON."""
    return float(point["errors"][name] ** 2 - point.get("biases", {}).get(name, 0) ** 2) ** 0.5


def sgemm_rate(size: int) -> float:
    """Flop/s with one product at a time on each core."""
    from csva.budget import cores

    stack = max(10**7 // size**3, 1)  # Python's own time would otherwise count at small sizes.
    a, calls = np.ones((stack, size, size), np.float32), max(int(1e10 / stack / size**3), 1)

    def products(_: int) -> None:
        out = np.empty_like(a)
        for _ in range(calls):
            np.matmul(a, a, out=out)

    # BLAS's own threads would fight these for the cores, and lower the baseline.
    with threadpool_limits(1), ThreadPoolExecutor(cores()) as pool:
        seconds = best_of(3, lambda: list(pool.map(products, range(cores()))))
    return 2 * size**3 * stack * calls * cores() / seconds


def kernel(size: int) -> dict[str, float]:
    """One sample of the scalar channel's moments on each core, with all that it entails."""
    from csva.budget import cores
    from csva.master.ansatz.ansatz import ansatz_at
    from csva.master.ansatz.truncation import MasterTruncation
    from csva.master.hmc.links import first_links
    from csva.master.hmc.streams import keys_of
    from csva.master.memory import hardware_for
    from csva.master.observables.glueballs import TRAINING_NOISES, trials_of
    from csva.master.settings import master_settings
    from csva.theory.channels import channels_named
    from csva.theory.theories import theory_named
    from csva_kernels.gauge.differences import fields_tape
    from csva_kernels.gauge.moments import moments, moments_tape

    theory, streams = theory_named("YM2h"), list(map(str, range(cores())))
    ansatz, (channel,) = (
        ansatz_at(theory, MasterTruncation(size), COUPLING),
        channels_named("A1+", theory),
    )
    workers, dtype = hardware_for(ansatz, [channel], np.float32, master_settings(), cores())
    words, state = ansatz.generators(channel), 0.01 * ansatz.state().weights.sum(axis=0)
    own = (first_links(ansatz, streams, False, dtype), [state] * cores(), keys_of(streams))
    shared = (
        trials_of(dtype, [channel] * len(words), words.parts, len(words)),
        1.0,
        TRAINING_NOISES,
    )
    fixed = (ansatz.spectral_model(channel),)
    seconds = best_of(3, lambda: workers.map(moments, fixed, own, shared))
    tapes = {moments_tape(fixed[0], len(ansatz.model().loops)): 1}
    tapes[fields_tape(fixed[0], False)] = 2 * TRAINING_NOISES
    # The first two stages are shared, and the others run for each generator.
    products = cores() * sum(
        runs * stage.products * (1 if k < 2 else len(words))
        for tape, runs in tapes.items()
        for k, stage in enumerate(tape.stages)
    )
    return {
        "seconds": seconds,
        "rate": 6 * size**3 * products / seconds,
        "same size": sgemm_rate(size),
        "large": sgemm_rate(1024),
    }


def child(arguments: list[str], folder: Path | None = None) -> tuple[str, float, float]:
    """(stdout, seconds, peak bytes) of a Python process."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=environment) as process:
        assert process.stdout
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return printed, time.perf_counter() - began, 1024.0 * usage.ru_maxrss


def scaling() -> None:
    print(
        "| K | sample, s | real GFlop/s | sgemm at K | at 1024 | peak, MB |", "|---" * 6, sep="\n"
    )
    rows = []
    for size in SIZES:
        printed, _, peak = child([__file__, "--kernel", str(size)])
        found = json.loads(printed)
        rows.append((found["seconds"], peak))
        rates = " | ".join(f"{found[key] / 1e9:.0f}" for key in ("rate", "same size", "large"))
        print(f"| {size} | {found['seconds']:.2f} | {rates} | {peak / 1e6:.0f} |", flush=True)
    seconds, peaks = np.array(rows).T
    slope, base = np.polyfit(np.square(SIZES), peaks, 1)
    miss = np.abs(base + slope * np.square(SIZES) - peaks).max()
    print(f"time grows as K^{np.polyfit(np.log(SIZES), np.log(seconds), 1)[0]:.2f}")
    print(f"memory is {base / 1e6:.0f} MB + {slope / 1e3:.1f} kB × K², within {miss / 1e6:.0f} MB")


def masses(prototype: Path | None) -> None:
    """Each process starts from λ = ∞ and compiles its kernels."""
    line = f"-m csva run YM2h --representation master --lambda {COUPLING} --json --spectrum"
    printed, seconds, peak = child([*line.split(), ",".join(CHANNELS)])
    (point,) = json.loads(printed)["points"]
    found = [(point["spectrum"][c][0], point["errors"][c]) for c in CHANNELS]
    runs = {"csva": (found, point["energy"], seconds, peak)}
    if prototype:
        line = f"plane.py 55 21 [0,2,5] [0,2,5,9,14,20] 8 4 3 2.5 {COUPLING}!"
        printed, seconds, peak = child(line.split(), prototype)
        found = [(float(m), float(e)) for m, e in re.findall(r"all (\S+)\((\S+)\)", printed)]
        energy = float(re.findall(r"plaquette, energy \[\S+ +([\d.]+)", printed)[-1])
        runs["prototype"] = (found, energy, seconds, peak)
    print(f"| | {' | '.join(CHANNELS)} | energy | seconds | peak, MB |", "|---" * 8, sep="\n")
    for name, (found, energy, seconds, peak) in runs.items():
        cells = " | ".join(f"{mass:.2f} ± {error:.2f}" for mass, error in found)
        print(f"| {name} | {cells} | {energy:.4f} | {seconds:.0f} | {peak / 1e6:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prototype", type=Path, help="the folder of a plane.py to run beside")
    parser.add_argument("--kernel", type=int, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.kernel:
        print(json.dumps(kernel(flags.kernel)))
        return
    scaling()
    masses(flags.prototype)


if __name__ == "__main__":
    main()
