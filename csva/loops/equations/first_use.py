"""The wait for numba on a new machine, taken in one piece so that it can show its progress."""

import logging
from functools import cache

from csva.loops.commutators.algebra import GaugeAlgebra
from csva.loops.compiled import compiling, is_first_use
from csva.loops.observables.enumeration import Enumeration, Kind, primary_loops
from csva.loops.observables.kept import Observables
from csva.theory.theories import theory_named

log = logging.getLogger("csva")


@cache
def compile_on_first_use() -> None:
    if not is_first_use():
        return
    log.warning("first use on this machine: numba is compiling csva's compiler")
    lattice = theory_named("YM2e").lattice
    with compiling():
        enumeration = Enumeration(lattice, (Kind.LOOP, Kind.E_LOOP))
        for order in (4, 8):
            enumeration.reach_order(order)
        algebra = GaugeAlgebra(lattice, Observables.from_enumeration(enumeration, ()), [], False)
        generator = algebra.generator(*primary_loops(lattice))
        algebra.commutator([generator], electric=False)(algebra.observables.words)
