"""The signs that a truncation has ended. Each check returns its warnings."""

import math
from collections.abc import Mapping

import numpy as np

from csva.cautions import Caution
from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Reals
from csva.loops.scan.estimates import area_of
from csva.loops.words.word_set import Words
from csva.theory import paths, spelling
from csva.theory.lattice import AXES
from csva.theory.theories import Role, Theory

_BULK_TRANSITIONS = {(False, 4): 2.8, (True, 3): 2.9}
"""By (Hamiltonian, dimension): from the master field's energies on either side."""


def curvature(now: Reals, base: Reals, stage: str, blur: float = 0) -> list[str]:
    """The symmetrised curvature must keep the signature that it has in the exact base state.

    An eigenvalue within `blur` of zero does not count as negative.
    """
    negative = np.count_nonzero(np.linalg.eigvalsh(now + now.T) / 2 <= -blur)
    expected = np.count_nonzero(np.linalg.eigvalsh(base + base.T) <= 0)
    change = "has changed its signature" if expected else "is no longer positive"
    return [] if negative == expected else [Caution("curvature", f"the {stage} curvature {change}")]


def magnitude(values: Reals, words: Words, worst: int, bound: float) -> list[str]:
    """A warning if the largest of the words, whose number is `worst`, passes the bound."""
    if abs(values[worst]) <= bound * (1 + 100 * np.finfo(values.dtype).eps):
        return []
    size = f"|{spelling.spell(words.word(worst))}| = {abs(values[worst]):.4g}"
    return [Caution("loop_too_large", f"{size} exceeds {bound:.4g}")]


def _effective_coupling(model: Model, values: Reals, weights: Reals, coupling: float) -> float:
    """The λ at which the plain action would pull on a plaquette as hard as this action does.

    A loop's value goes as the plaquette to the power of its area, which gives its pull.
    """
    stage, theory = model.gauge, model.theory
    pull = sum(
        weight * area_of(stage, column) * values[column]
        for term, weight, column in zip(stage.energy, weights, stage.energy_columns, strict=True)
        if term.role == Role.POTENTIAL and term.word
    )
    counts = [len(paths.images(loop, theory.lattice)) for loop in theory.plaquettes]
    plain = counts @ values[stage.places(theory.plaquettes)[0]]
    # Rounded, the plain action's is exactly 1.
    strength = round(abs(coupling * float(pull / plain)), 5) if plain else 0
    if not strength:
        return math.inf
    if theory.hamiltonian:
        return coupling * math.sqrt(theory.improvement.weights.electric / strength)
    return coupling / strength


def transition(
    model: Model, values: Reals, weights: Reals, coupling: float, may_sample: bool
) -> list[str]:
    """A warning past a known first-order transition, which no flow from λ = ∞ would show."""
    theory = model.theory
    critical = _BULK_TRANSITIONS.get((theory.hamiltonian, theory.lattice.dimension))
    if critical is None:
        return []
    effective = _effective_coupling(model, values, weights, coupling)
    if effective >= critical:
        return []
    advice = ": try --representation master" if may_sample else ""
    end = f"{critical * coupling / effective:.2g}"
    text = f"this is the strong-coupling phase, which ends near λ = {end}{advice}"
    return [Caution("wrong_phase", text)]


def center(theory: Theory, margins: Mapping[str, float], plaquette: float) -> list[str]:
    """A Polyakov loop of length L hops to 2(d - 1) neighbours, each with amplitude plaquette^L.

    To leading order it condenses where the sum is 1. The margins see the whole hop only at L = 1,
    and a first-order transition comes sooner, so a longer Euclidean axis is doubted from half way.
    """
    lattice, warnings = theory.lattice, []
    for axis, margin in margins.items():
        length = lattice.periods[AXES.index(axis)]
        hopping = 2 * (lattice.dimension - 1) * plaquette**length
        if not margin > 0:
            warnings.append(f"the centre symmetry along {axis} is unstable")
        elif not theory.hamiltonian and lattice.dimension > 2 and length > 1 and hopping > 0.5:
            warnings.append(
                f"the centre symmetry along {axis} may have broken: these are confined values,"
                " near or past deconfinement"
            )
    return [Caution("center_symmetry", text) for text in warnings]


def cautions(model: Model, falls_back: bool = True) -> tuple[str, ...]:
    """The notes that hold at every point of a flow, which may or may not use the fallback."""
    theory, truncation, stage = model.theory, model.truncation, model.gauge
    moved = set(stage.numbers([shape.word for shape in stage.shapes])[0].tolist())
    notes = [
        f"the action's loop {spelling.spell(loop)} is no generator, so the state hardly responds to"
        " it: raise the generator order, or add it with --add-generator"
        for loop, _ in theory.action
        if stage.numbers([loop])[0][0] not in moved
    ]
    least = 2 * (truncation.fermion_generators + 1 + theory.hamiltonian)
    if 0 < truncation.fermion_observables < least:
        notes.append(
            "the fermion observables lack the next order's paths, so no point can judge its fermion"
            f" truncation: raise their order to {least}"
        )
    if theory.lattice.dimension == 1:
        return tuple(notes)
    if 0 < truncation.observables < 4 * truncation.generators and not truncation.fallback:
        notes.append(
            "the observable order is below four times the generator order, so the curvature lacks"
            " some of its words: compare with a higher observable order"
        )
    if truncation.fallback and falls_back:
        notes.append(
            "the points that the highest generators cannot reach come from those one order lower"
        )
    if theory.flavors and not theory.pi_flux:
        notes.append(
            "closed fermion paths carry no flavour phase, as in Gordion, so these fermions have no"
            " Dirac continuum limit"
        )
    return tuple(notes)
