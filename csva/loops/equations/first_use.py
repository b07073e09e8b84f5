"""The wait for numba on a new machine, taken in one piece so that it can show its progress.

numba compiles on one core. So a second process compiles the commutators into the same folder,
while this one compiles the enumeration.
"""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

import numpy as np

from csva import budget
from csva.loops.commutators.algebra import GaugeAlgebra
from csva.loops.compiled import compiling, is_first_use, without_collecting
from csva.loops.observables.enumeration import Enumeration, Kind
from csva.loops.observables.kept import Observables
from csva.loops.words.canonical import new_scratch
from csva.loops.words.word_set import Words, WordSet
from csva.theory.theories import theory_named

log = logging.getLogger("csva")
_LATTICE = theory_named("YM2e").lattice
_ELSEWHERE = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.commute_nothing()"


@without_collecting()
def commute_nothing() -> None:
    """Compile the commutators, and none of the enumeration."""
    none = np.zeros(0, np.int16)
    observables = Observables(WordSet.empty(0, 0), none, none, none, 0, 0)
    GaugeAlgebra(_LATTICE, observables, [], False).words_in_flows(Words.of([]), [])


@contextmanager
def _commutators_elsewhere() -> Iterator[None]:
    """Compile the commutators in a second process. What that fails to store is compiled here."""
    with ExitStack() as stack:
        other = None
        if budget.cores() > 1 and sys.executable:
            with suppress(OSError):
                other = subprocess.Popen(
                    [sys.executable, "-c", _ELSEWHERE, *map(str, sys.path)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.enter_context(other)
                stack.callback(other.kill)
        yield
        if other:
            other.wait()


@cache
@without_collecting()
def load_machine_code() -> None:
    """Start numba, and on a new machine compile the functions that every build needs."""
    if not is_first_use():
        new_scratch()
        return
    log.warning("first use on this machine: numba is compiling csva's compiler")
    with compiling():
        new_scratch()  # Both processes need the canonical forms.
        with _commutators_elsewhere():
            enumeration = Enumeration(_LATTICE, (Kind.LOOP, Kind.E_LOOP))
            for order in (4, 8):
                enumeration.reach_order(order)
        commute_nothing()
