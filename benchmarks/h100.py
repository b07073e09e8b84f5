"""What XLA makes of every kernel for an H100. It needs JAX's CUDA plug-in, and no card.

`kernels` compiles each kernel of both representations. `run ARGUMENTS` runs that csva command on
the CPU, and compiles beside it every program that a GPU's owner would wait for. Autotuning needs a
card and is left out, so a real one compiles for longer. Nothing here is a time on a GPU.
"""

import argparse
import contextlib
import io
import math
import os
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from jax.experimental import topologies

import loop_kernels
from csva.cli import main
from csva.master import workload
from csva_kernels.devices.settings import kernel_settings
from csva_kernels.tape import launches, machine
from csva_kernels.tape.replicas import ReplicaArray, Replicas

_CARD = """
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  device_memory_size: 85000000000  memory_bandwidth: 3352000000000  l2_cache_size: 52428800
  shared_memory_per_core: 233472  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 232448
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}
platform_name: "CUDA"  device_description_str: "NVIDIA H100"
dnn_version_info { major: 9 }  runtime_version { major: 12 minor: 9 }
"""
_WITHOUT_A_CARD: dict[str, Any] = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
_NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_NO_LAUNCH |= {"after-all", "add-dependency"}


@cache
def card() -> Any:
    if "--rehearse" in sys.argv:
        return jax.devices()[0]
    topology = topologies.get_topology_desc("h100", "cuda", target_config=_CARD, topology="1x1x1")
    return topology.devices[0]


def _bytes(shapes: str) -> int:
    arrays = re.findall(r"\b[fc](32|64|128)\[([\d,]*)\]", shapes)
    return sum(
        int(bits) // 8 * math.prod(int(n) for n in sizes.split(",") if n) for bits, sizes in arrays
    )


def work_of(text: str) -> Counter[str]:
    """The launches of a compiled program, the bytes that they write, and its waits for the host.

    A loop of unknown length counts as one turn, and a branch as all its cases. An update in place
    counts as a launch that writes nothing.
    """
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.\-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def of_computation(name: str) -> Counter[str]:
        total = Counter[str]()
        for line in bodies[name].splitlines():
            ((label, shapes, operation),) = re.findall(r"^(.*?) = (.*?) ([a-z][\w\-]*)\(", line)
            if operation in ("while", "conditional", "call"):
                trips = re.findall(r'known_trip_count":\{"n":"(\d+)', line)
                total["waits"] += operation != "call" and not trips
                called = re.findall(r"(?:body|to_apply|branch_computations)=(\{.*?\}|\S+)", line)
                for inner in re.findall(r"[\w.\-]+", called[0]):
                    for key, count in of_computation(inner).items():
                        total[key] += count * int(trips[0] if trips else 1)
            elif operation not in _NO_LAUNCH:
                is_in_place = re.search("dynamic.update.slice|scatter", label)
                total.update(launches=1, written=0 if is_in_place else _bytes(shapes))
        return total

    return of_computation(re.findall(r"^ENTRY %?([\w.\-]+)", text, re.M)[0])


class Built(NamedTuple):
    name: str
    seconds: float
    """Of CPU time, to trace and compile."""
    work: Counter[str]
    memory: int
    outputs: Any


def built(name: str, function: Callable[..., Any], arrays: Sequence[Any]) -> Built:
    place = jax.sharding.SingleDeviceSharding(card())
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arrays)
    began = time.process_time()
    lowered = jax.jit(function).lower(*shapes)
    executable = lowered.compile(_WITHOUT_A_CARD | launches.ON_A_GPU)
    seconds, text = time.process_time() - began, executable.as_text() or ""
    return Built(name, seconds, work_of(text), launches.memory_of(executable), lowered.out_info)


_programs: dict[launches.Program, Built] = {}


class Imagined(launches.Chunk):
    """A batch on the card, whose launches are compiled and listed, and give only shapes."""

    launched: list[Built]

    def upload(self, rows: Any) -> Any:
        return jax.ShapeDtypeStruct((len(self.rows), *rows.shape[1:]), rows.dtype)

    def launch(self, kernel: launches.Kernel[Any], arguments: tuple, output: Any) -> Any:
        program, leaves = self.program(kernel, arguments, output)
        if program not in _programs:
            name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.function.__name__}"
            _programs[program] = built(name, program.of_leaves, leaves)
        self.launched.append(_programs[program])
        return jax.tree.map(self.upload, _programs[program].outputs)


def launches_of(function: Callable[..., Any], arguments: Any, replicas: int) -> list[Built]:
    """The arguments have rows for any number of replicas."""
    chunk = Imagined(np.zeros(replicas, int), "direct", (card(),), math.inf)
    object.__setattr__(chunk, "launched", [])
    with kernel_settings(x64=True), launches.working_on(chunk), machine.executing("direct"):
        function(*jax.tree.map(chunk.upload, arguments))
    return chunk.launched


def _row(name: str, launched: list[Built]) -> None:
    seconds = sum({id(x): x.seconds for x in launched}.values())
    work = sum((x.work for x in launched), Counter[str]())
    memory = max(program.memory for program in launched)
    cells = (name, f"{seconds:.1f}", work["launches"], work["waits"])
    print("", *cells, f"{work['written'] / 1e9:.4g}", f"{memory / 1e9:.3g}", "", sep=" | ")


def kernels(size: int, replicas: int, names: list[str]) -> None:
    print("| kernel | CPU seconds | launches | waits | GB written | GB at the peak |")
    for name, call in workload.calls(size, 1, np.float32).items():
        if name in names or not names:
            _row(name, launches_of(call.of_one_replica, call.per_replica, replicas))
    with kernel_settings(x64=True):
        for name, (function, arrays) in ({} if names else loop_kernels.calls()).items():
            if not name.startswith("streamed"):  # Its callback to the host needs a card.
                _row(f"the loop list's {name}", [built(name, function, arrays)])


def run(command: list[str], replicas: int) -> None:
    apply = Replicas.apply

    def apply_twice(self: Replicas, function: Callable[..., Any], *arguments: Any) -> Any:
        residents = self.upload(arguments)
        arrays = jax.tree.map(
            lambda x: x.padded, residents, is_leaf=lambda x: type(x) is ReplicaArray
        )
        launches_of(function, arrays, replicas)
        return apply(self, function, *residents)

    Replicas.apply = apply_twice  # type: ignore[method-assign]
    with contextlib.redirect_stdout(io.StringIO()):
        main.run(command)
    for program in sorted(_programs.values(), key=lambda program: -program.seconds):
        print(f"{program.seconds:6.2f}  {program.name}")
    print(
        f"{len(_programs)} programs, {sum(x.seconds for x in _programs.values()):.1f} CPU seconds"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=144)
    parser.add_argument("--replicas", type=int, default=64, help="in the card's batch")
    parser.add_argument("--rehearse", action="store_true", help="compile for the CPU instead")
    parser.add_argument("what", choices=["kernels", "run"])
    parser.add_argument("rest", nargs=argparse.REMAINDER, help="kernels' names, or csva's flags")
    flags = parser.parse_args()
    if flags.what == "run":
        run(["run", *flags.rest], flags.replicas)
    else:
        kernels(flags.size, flags.replicas, flags.rest)
