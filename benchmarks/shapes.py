"""The master field's kernels as a GPU would get them, in counts, and both executors on the CPU."""

import argparse
import re
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from csva.budget import cores
from csva.master import workload
from csva_kernels.master import machine
from csva_kernels.master.replicas import Replicas
from csva_kernels.master.shapes import shape_of
from csva_kernels.master.tape import Tape
from master import best_of, sgemm_rate

_LAUNCH = re.compile(r" (fusion|dot|copy|custom-call|scatter|gather|reduce|reduce-window)\(")


def launches(module: str) -> int:
    """The operations that XLA has left apart in a compiled module, each as often as it runs."""
    bodies = dict(
        re.findall(r"^(?:ENTRY )?(%\S+) .*?\{\n(.*?)^\}", module, re.MULTILINE | re.DOTALL)
    )

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            if inner := re.search(r" (?:while\(.*body|call\(.*to_apply)=(%[\w.-]+)", line):
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                total += count(inner[1]) * (int(trips[1]) if trips else 1)
            else:
                total += bool(_LAUNCH.search(line))
        return total

    return count(re.findall(r"^ENTRY (%\S+)", module, re.MULTILINE)[0])


def tape_products(call: workload.Call) -> int:
    """Of one replica, counted as the serial executor runs them. They are all sequential."""
    seen: list[int] = []
    run = machine.run

    def counted(tape: Tape, stage: int, *arguments: Any) -> Any:
        jax.debug.callback(lambda: seen.append(tape.stages[stage].products))
        return run(tape, stage, *arguments)

    with patch.object(machine, "run", counted):
        work = jax.jit(partial(call.function, *call.fixed))
        jax.block_until_ready(work(*(x[0] for x in call.own), *call.shared))
    jax.effects_barrier()
    return sum(seen)


def counts(size: int, compiled: bool) -> None:
    """For 8 replicas, with up to 32 generators at once. The quarks' own products are on no tape."""
    print(
        "| kernel | serial products | levelled | fewer by | GFlop in each | launches | peak, MB |"
    )
    small = workload.calls(size, 1, np.float32)
    for name, call in workload.calls(size, 8, np.float32, 32).items():
        work, leaves = call.as_on_a_gpu()
        shape, serial = shape_of(work, leaves), tape_products(small[name])
        each, own = shape.flops / shape.sequential / 1e9, name in ("sea", "mesons")
        cells = [serial, shape.sequential, f"{serial / shape.sequential:.1f}", f"{each:.3f}"]
        if own:
            cells[0] = cells[2] = "–"
        if compiled:
            lowered: Any = jax.jit(work).lower(*leaves)
            found = lowered.compile({"xla_backend_optimization_level": 0})
            cells += [
                launches(found.as_text()),
                round(found.memory_analysis().temp_size_in_bytes / 1e6),
            ]
        print(f"| {name} |", " | ".join(map(str, cells)), "|", flush=True)


def rates(size: int, names: list[str], executors: list[str]) -> None:
    """With one replica on each core."""
    every = workload.calls(size, cores(), np.float32)
    for name in names:
        flops = cores() * 6 * size**3 * tape_products(every[name])
        works = [partial(Replicas(1, cores(), own).map, *every[name]) for own in executors]
        for work in works:
            work()
        seconds = np.min([[best_of(1, work) for work in works] for _ in range(3)], axis=0)
        cells = [f"{own} {flops / t / 1e9:.0f}" for own, t in zip(executors, seconds, strict=True)]
        print(
            f"K = {size}, {name}, GFlop/s: {', '.join(cells)}, sgemm {sgemm_rate(size) / 1e9:.0f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["counts", "rates"])
    parser.add_argument("--size", type=int, default=55)
    parser.add_argument("--compiled", action="store_true", help="also count launches and memory")
    parser.add_argument("--kernels", default="trajectory,moments,responses")
    parser.add_argument("--executors", default="serial,levelled")
    flags = parser.parse_args()
    with jax.enable_x64(True):
        if flags.part == "counts":
            counts(flags.size, flags.compiled)
        else:
            rates(flags.size, flags.kernels.split(","), flags.executors.split(","))


if __name__ == "__main__":
    main()
