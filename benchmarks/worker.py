"""The times that run.py takes inside a process, as JSON: `worker.py CASE COUPLINGS JOB...`.

It always builds. The jobs are `approximate` to build that way, `scan` and `flow`.
"""

import json
import sys
import time
import timeit
from typing import Any

import numpy as np

import csva
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.sectors import sector_forms
from csva.system import loop_list_of

FLOW_REPEATS = 12


def flow_seconds(system: csva.System) -> dict[str, float]:
    """The least time of one evaluation of the flow, by the kernel and by SciPy."""
    import jax

    import loop_kernels
    from csva_kernels.devices.jitting import jit

    with jax.enable_x64(True):
        flow, state, direction = loop_kernels.flow_of(system, "float64")
        matrix, vector = loop_kernels.matrix_of(system, state, direction)
        evaluate = jit(loop_kernels.applied)
        np.testing.assert_allclose(matrix @ vector, evaluate(flow, state, direction), atol=1e-8)
        jobs = {
            "flow": lambda: evaluate(flow, state, direction).block_until_ready(),
            "scipy": lambda: matrix @ vector,
        }
        return {
            name: min(timeit.repeat(job, number=1, repeat=FLOW_REPEATS))
            for name, job in jobs.items()
        }


def main(case: str, couplings: str, *jobs: str) -> None:
    (theory, generators, observables), approximate = case.split("/"), "approximate" in jobs
    csva.build("YM1h", 2, 8, approximate=approximate)  # It loads or compiles the machine code.
    began = time.perf_counter()
    system = csva.build(theory, int(generators), int(observables), approximate=approximate)
    stage = loop_list_of(system, "a benchmark").model.gauge
    if system.theory.hamiltonian:  # Gordion's build includes the forms of every channel.
        sector_forms(stage, Basis.of(stage.shapes, system.theory.lattice))
    figures: dict[str, Any] = {"build": time.perf_counter() - began}
    figures["terms"] = system.counts["terms"]
    figures["generators"] = {str(shape): shape.order for shape in stage.shapes}
    if "scan" in jobs:
        began = time.perf_counter()
        system.scan(couplings)
        figures["scan"] = time.perf_counter() - began
    if "flow" in jobs:
        figures |= flow_seconds(system)
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
