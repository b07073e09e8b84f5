"""A gradient in ten coefficients against the value alone: `gradient.py [GENERATORS OBSERVABLES]`.

The gradient should take under five times as long, and a second call should compile nothing.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.monitoring
import numpy as np

import csva
from csva.loops.generators import shapes_up_to
from csva.loops.observables.enumeration import Kind
from csva.theory.lattice import Lattice

COUPLING = 4.0


@jax.enable_x64(True)
def main(generators: int = 6, observables: int = 16) -> None:
    compilations: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compilations.append(event) if "backend_compile" in event else None
    )
    loops = [str(shape) for shape in shapes_up_to(6, Lattice((0, 0)), Kind.LOOP)[:10]]
    system = csva.build("YM2h", generators, observables, terms=dict.fromkeys(loops, 0.0))
    began = time.process_time()
    solve = system.function(spectrum="A1+")
    print(f"{system.counts['terms']:,} terms; made in {time.process_time() - began:.1f} CPU s")

    def mass(terms: dict[str, float]) -> jax.Array:
        return solve(COUPLING, terms=terms)["A1+"]

    def seconds(function: Callable[[dict[str, float]], Any], coefficient: float) -> float:
        began = time.process_time()
        numbers = jax.block_until_ready(function(dict.fromkeys(loops, coefficient)))
        assert np.isfinite(jax.tree.leaves(numbers)).all()
        return time.process_time() - began

    print("          first call  later calls  compilations, first and later")
    later = {}
    for name, function in {"value": mass, "gradient": jax.grad(mass)}.items():
        compilations.clear()
        first, compiled = seconds(function, 0.0), len(compilations)
        later[name] = min(seconds(function, k) for k in (1e-3, 2e-3, 3e-3))
        again = len(compilations) - compiled
        print(f"{name:9} {first:8.2f} s {later[name]:10.3f} s  {compiled} and {again}")
    ratio = later["gradient"] / later["value"]
    print(f"The gradient takes {ratio:.1f} times as long as the value.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
