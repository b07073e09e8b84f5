"""The signs that a truncation has ended. Each check returns its warnings."""

import numpy as np

from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Reals
from csva.loops.words.word_set import Words
from csva.theory import spelling


def curvature(now: Reals, base: Reals, stage: str) -> list[str]:
    """The symmetrised curvature must keep the signature that it has in the exact base state."""
    negative, expected = (np.count_nonzero(np.linalg.eigvalsh(c + c.T) <= 0) for c in (now, base))
    change = "has changed its signature" if expected else "is no longer positive"
    return [] if negative == expected else [f"the {stage} curvature {change}"]


def magnitudes(values: Reals, words: Words, bound: float) -> list[str]:
    """`values` are those of the first words, and none may pass the bound."""
    worst = int(np.abs(values).argmax())
    if abs(values[worst]) <= bound * (1 + 100 * np.finfo(values.dtype).eps):
        return []
    return [f"|{spelling.spell(words.word(worst))}| = {abs(values[worst]):.4g} exceeds {bound:.4g}"]


def cautions(model: Model) -> tuple[str, ...]:
    """What holds at every point."""
    theory, truncation, stage = model.theory, model.truncation, model.gauge
    moved = set(stage.numbers([shape.word for shape in stage.shapes])[0].tolist())
    unmoved = tuple(
        f"the action's loop {spelling.spell(loop)} is no generator, so the state hardly responds to"
        " it: raise the generator order, or add it with --add-generator"
        for loop, _ in theory.action
        if stage.numbers([loop])[0][0] not in moved
    )
    notes = {
        "the observable order is below four times the generator order, so the curvature lacks some"
        " of its words: compare with a higher observable order": (
            0 < truncation.observables < 4 * truncation.generators
        ),
        "closed fermion paths carry no flavour phase, as in Gordion; fermions with a Dirac"
        " continuum limit need --pi-flux (pi_flux=True)": theory.flavors and not theory.pi_flux,
    }
    return unmoved + tuple(
        note for note, holds in notes.items() if holds and theory.lattice.dimension > 1
    )
