"""From a theory and a truncation to its stages."""

from collections.abc import Callable

from csva.errors import InputError
from csva.loops.cache import Draft
from csva.loops.commutators.algebra import FermionAlgebra, GaugeAlgebra
from csva.loops.equations import sizing
from csva.loops.equations.first_use import compile_on_first_use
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


def _gauge_stage_of(
    observables: Observables, theory: Theory, truncation: LoopTruncation, origin: str
) -> Stage:
    energy = theory.gauge_energy
    algebra = GaugeAlgebra(theory.lattice, observables, _extras(energy), truncation.approximate)
    label = _label(theory, truncation.generators, truncation.observables or f"L{truncation.length}")
    shapes = tuple(s for s in gauge_shapes(theory, truncation) if is_neutral(s, theory))
    prune = truncation.observables * truncation.prune
    return Stage(label, repr((origin, truncation.approximate)), algebra, shapes, energy, prune)


def _size_check(
    stage_of: Callable[[Enumeration], Stage], goal: int
) -> Callable[[Enumeration, int], None]:
    """Refuse a build as soon as its first orders show that the last one cannot fit."""
    growth = sizing.Growth(goal)
    return lambda enumeration, reached: growth.check(
        enumeration, reached, lambda: stage_of(enumeration)
    )


def _add_curvature_words(enumeration: Enumeration, stage: Stage) -> None:
    """Keep every word that two commutations make from the energy."""
    words = Words.of(term.word for term in stage.energy if isinstance(term.word, bytes))
    for _ in range(2):
        sizing.check_gathering(words, stage)
        words = stage.algebra.words_in_flows(words, stage.generators)
    enumeration.add(words, creation=-1)


def gauge_stage(theory: Theory, truncation: LoopTruncation) -> Stage:
    causes: tuple[object, ...] = (theory.lattice, theory.hamiltonian, theory.center_axes)
    causes += (truncation.observables, truncation.length)
    causes += ("joined",) * theory.has_improved_field
    if truncation.keep_curvature:
        causes += (gauge_shapes(theory, truncation), [t.word for t in theory.gauge_energy])
    label = _label(theory, truncation.observables or f"L{truncation.length}")
    entry = entry_for(f"{label}.observables", *causes)

    def stage_of(enumeration: Enumeration) -> Stage:
        observables = Observables.from_enumeration(enumeration, theory.center_axes)
        return _gauge_stage_of(observables, theory, truncation, entry.key)

    def build(draft: Draft) -> None:
        sizing.check_length(theory, truncation)
        enumeration = gauge_enumeration(
            theory, truncation, entry, _size_check(stage_of, truncation.observables)
        )
        if truncation.keep_curvature:
            _add_curvature_words(enumeration, stage_of(enumeration))
        draft.write(Observables.from_enumeration(enumeration, theory.center_axes).to_arrays())

    compile_on_first_use()
    gauge_shapes(theory, truncation)  # A bad generator is reported before any long work.
    stage = _gauge_stage_of(
        Observables.from_arrays(entry.open(build)), theory, truncation, entry.key
    )
    energy = [term.word for term in theory.gauge_energy if isinstance(term.word, bytes)]
    for loop in energy + [shape.word for shape in stage.shapes]:
        if stage.locate(loop) is None:
            raise InputError(
                f"the loop {spelling.spell(loop)!r} is not kept at truncation {truncation},"
                " so it can be no energy term or generator: raise the observable order"
            )
    return stage


def fermion_stage(theory: Theory, truncation: LoopTruncation, gauge: Stage) -> Stage:
    orders = (truncation.fermion_generators, truncation.fermion_observables)
    entry = entry_for(f"{_label(theory, f'f{orders[1]}')}.observables", gauge.origin, orders[1])
    shapes, energy = tuple(fermion_shapes(theory, orders[0])), theory.fermion_energy

    def stage_of(observables: Observables) -> Stage:
        algebra = FermionAlgebra(
            theory.lattice, observables, _extras(energy), truncation.approximate, theory.pi_flux
        )
        label = _label(theory, f"f{orders[0]}", orders[1])
        return Stage(
            label,
            repr((entry.key, theory.pi_flux)),
            algebra,
            shapes,
            energy,
            orders[1] * truncation.prune,
        )

    def build(draft: Draft) -> None:
        watch = _size_check(
            lambda enumeration: stage_of(with_gauge_loops(enumeration, gauge.observables)),
            orders[1],
        )
        enumeration = fermion_enumeration(theory, orders[1], entry, watch)
        draft.write(with_gauge_loops(enumeration, gauge.observables).to_arrays())

    return stage_of(Observables.from_arrays(entry.open(build)))
