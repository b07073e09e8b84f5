"""From a theory and a truncation to its stages.

A *pilot* is a stage that is small and only looked at. Its words are not put in the cache.
"""

from collections.abc import Callable

from csva.errors import InputError
from csva.loops.cache import Entry
from csva.loops.commutators.algebra import FermionAlgebra, GaugeAlgebra
from csva.loops.equations import sizing
from csva.loops.equations.first_use import load_machine_code
from csva.loops.equations.stage import Stage, entry_for
from csva.loops.generators import fermion_shapes, gauge_shapes, is_neutral
from csva.loops.observables.enumeration import Enumeration
from csva.loops.observables.kept import (
    Observables,
    fermion_enumeration,
    gauge_enumeration,
    with_gauge_loops,
)
from csva.loops.truncation import LoopTruncation
from csva.loops.words.word_set import Words
from csva.theory import spelling
from csva.theory.theories import Term, Theory


def _extras(energy: tuple[Term, ...]) -> list[str]:
    return [term.word for term in energy if isinstance(term.word, str)]


def _label(theory: Theory, *orders: object) -> str:
    return "-".join(map(str, (theory.name, *orders)))


def _observables(
    entry: Entry, enumerate_in: Callable[[Entry | None], Observables], pilot: bool
) -> Observables:
    if pilot and not entry.exists:
        return enumerate_in(None)
    return Observables.from_arrays(
        entry.open(lambda draft: draft.write(enumerate_in(entry).to_arrays()))
    )


def _gauge_stage_of(
    observables: Observables, theory: Theory, truncation: LoopTruncation, origin: str
) -> Stage:
    energy = theory.gauge_energy
    algebra = GaugeAlgebra(theory.lattice, observables, _extras(energy), truncation.approximate)
    label = _label(theory, truncation.generators, truncation.observables or f"L{truncation.length}")
    shapes = tuple(s for s in gauge_shapes(theory, truncation) if is_neutral(s, theory))
    prune = truncation.observables if truncation.prune else 0
    return Stage(label, repr((origin, truncation.approximate)), algebra, shapes, energy, prune)


def _add_curvature_words(enumeration: Enumeration, stage: Stage) -> None:
    """Keep every word that two commutations make from the energy."""
    words = Words.of(term.word for term in stage.energy if isinstance(term.word, bytes))
    for _ in range(2):
        sizing.check_gathering(words, stage)
        words = stage.algebra.words_in_flows(words, stage.generators)
    enumeration.add(words, creation=-1)


def gauge_entry(theory: Theory, truncation: LoopTruncation) -> Entry:
    """The cache entry of the gauge words."""
    load_machine_code()
    causes: list[object] = [theory.lattice, theory.hamiltonian, theory.center_axes]
    causes += [truncation.observables, truncation.length]
    if theory.has_improved_field:
        causes.append("joined")
    if truncation.keep_curvature:
        causes += [gauge_shapes(theory, truncation), [t.word for t in theory.gauge_energy]]
    label = _label(theory, truncation.observables or f"L{truncation.length}")
    return entry_for(f"{label}.observables", *causes)


def gauge_stage(theory: Theory, truncation: LoopTruncation, pilot: bool = False) -> Stage:
    entry = gauge_entry(theory, truncation)

    def enumerate_in(folder: Entry | None) -> Observables:
        enumeration = gauge_enumeration(theory, truncation, folder)
        if truncation.keep_curvature:
            plain = Observables.from_enumeration(enumeration, theory.center_axes)
            _add_curvature_words(enumeration, _gauge_stage_of(plain, theory, truncation, entry.key))
        return Observables.from_enumeration(enumeration, theory.center_axes)

    gauge_shapes(theory, truncation)  # A bad generator is reported before any long work.
    stage = _gauge_stage_of(_observables(entry, enumerate_in, pilot), theory, truncation, entry.key)
    energy = [term.word for term in theory.gauge_energy if isinstance(term.word, bytes)]
    for loop in [] if pilot else energy + [shape.word for shape in stage.shapes]:
        if stage.locate(loop) is None:
            raise InputError(
                f"the loop {spelling.spell(loop)!r} is not kept at truncation {truncation},"
                " so it can be no energy term or generator: raise the observable order"
            )
    return stage


def fermion_entry(theory: Theory, truncation: LoopTruncation, gauge: Stage) -> Entry:
    """The cache entry of the bilinears, with the gauge stage's loops."""
    order = truncation.fermion_observables
    return entry_for(f"{_label(theory, f'f{order}')}.observables", gauge.origin, order)


def fermion_stage(
    theory: Theory, truncation: LoopTruncation, gauge: Stage, pilot: bool = False
) -> Stage:
    generators, order = truncation.fermion_generators, truncation.fermion_observables
    entry, energy = fermion_entry(theory, truncation, gauge), theory.fermion_energy
    shapes = tuple(fermion_shapes(theory, generators))

    def enumerate_in(folder: Entry | None) -> Observables:
        return with_gauge_loops(fermion_enumeration(theory, order, folder), gauge.observables)

    observables = _observables(entry, enumerate_in, pilot)
    algebra = FermionAlgebra(
        theory.lattice, observables, _extras(energy), truncation.approximate, theory.pi_flux
    )
    label, origin = _label(theory, f"f{generators}", order), repr((entry.key, theory.pi_flux))
    return Stage(label, origin, algebra, shapes, energy, order if truncation.prune else 0)
