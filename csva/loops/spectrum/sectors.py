"""The quadratic forms of small oscillations, compiled once for all channels.

Generators are made from single loops or paths, not projected. Row a of a form holds the
adjoint of generator a, so that the forms are symmetric in every channel. The last "energy term"
of each is the Lagrange bracket.
"""

from collections.abc import Sequence

import numpy as np

from csva.loops.cache import Arrays
from csva.loops.commutators.algebra import Spelled
from csva.loops.commutators.bilinears import FermionGenerator
from csva.loops.commutators.placed import Generators, Placed
from csva.loops.compiled import in_parallel, spans
from csva.loops.equations.anchored import anchored_gradients
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import Variations, commuted_again, spelled_gradient
from csva.loops.spectrum.basis import Basis
from csva.loops.words import fields
from csva.loops.words.word_set import Words
from csva.theory import paths
from csva.theory.alphabet import LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED, Word

_FLAVORS = (0, LEFT_FLAVOR | RIGHT_FLAVOR)


def _marked(word: Word, bits: int) -> Word:
    return bytes([word[0] | bits]) + word[1:]


def _themselves(words: Sequence[Word]) -> Spelled:
    return [(0, a, 1.0, (word,)) for a, word in enumerate(words)]


def _sides(basis: Basis) -> tuple[list[Word], list[Word]]:
    """The words of a form's rows and of its columns."""
    if not paths.is_bilinear(basis.words[0]):
        loops = basis.representatives(conjugation=True)[0]
        return [paths.cyclic_form(paths.reverse(loop)) for loop in loops], list(basis.words)
    paths_back = [paths.reverse(word) for word in basis.representatives(conjugation=False)[0]]
    return (
        [_marked(w, LEFT_FLAVOR | s) for s in (STAGGERED, 0) for w in paths_back],
        [_marked(w, RIGHT_FLAVOR | s) for s in (STAGGERED, 0) for w in basis.words],
    )


def _loop_forms(stage: Stage, basis: Basis) -> Variations:
    """[[H, e_a†], e_b] for each energy term, then [W_a†, e_b], with e = ½ [tr E², W]."""
    algebra, (adjoints, loops) = stage.algebra, _sides(basis)
    left = [algebra.generator(loop) for loop in adjoints]
    firsts = [spelled_gradient(algebra, term.word, left) for term in stage.energy]
    right = [algebra.generator(loop) for loop in loops]
    return commuted_again(algebra, [*firsts, _themselves(adjoints)], len(left), right)


def neighbour_forms(stage: Stage, basis: Basis) -> Variations:
    """[W_a†, [tr E U E U†, W_b]], which an improved electric energy adds to the loops' inertia."""

    def compiled() -> Arrays:
        adjoints, loops = _sides(basis)
        right = [fields.neighbour_generator(loop) for loop in loops]
        firsts = [_themselves(adjoints)]
        return commuted_again(stage.algebra, firsts, len(adjoints), right).to_arrays()

    entry = stage.entry("neighbours", [basis.words[orbit.start] for orbit in basis.orbits])
    return Variations.from_arrays(entry.open(lambda draft: draft.write(compiled())))


def _meson_forms(stage: Stage, basis: Basis) -> Variations:
    """For a quark of the first flavour and an antiquark of the second.

    At N = ∞ nothing annihilates, so one flavour's own mesons are the case of two equal states.
    Generators come staggered (even under time reversal), then unstaggered. Energy terms come for
    the first flavour, then the second; an energy shift belongs to both and counts half in each.
    """
    algebra, (adjoints, hops) = stage.algebra, _sides(basis)
    left, right = ([FermionGenerator((word,)) for word in side] for side in (adjoints, hops))
    firsts = [
        spelled_gradient(algebra, _marked(term.word, flavor), left)
        if isinstance(term.word, bytes)
        else [(0, a, c / 2, factors) for _, a, c, factors in algebra.extra_flows(term.word, left)]
        for flavor in _FLAVORS
        for term in stage.energy
    ]
    return commuted_again(algebra, [*firsts, _themselves(adjoints)], len(left), right)


def sector_forms(stage: Stage, basis: Basis) -> Variations:
    mesons = paths.is_bilinear(basis.words[0])
    firsts = [basis.words[orbit.start] for orbit in basis.orbits]
    entry = stage.entry("sector", firsts, [term.word for term in stage.energy])
    compile_forms = _meson_forms if mesons else _loop_forms
    return Variations.from_arrays(
        entry.open(lambda d: d.write(compile_forms(stage, basis).to_arrays()))
    )


def _placed_forms(stage: Stage, basis: Basis) -> Arrays:
    algebra, energy = stage.algebra, [term.word for term in stage.energy]
    shares = [1.0] * len(energy)
    if paths.is_bilinear(basis.words[0]):
        energy = [w if isinstance(w, str) else _marked(w, f) for f in _FLAVORS for w in energy]
        shares = [0.5 if isinstance(word, str) else 1.0 for word in energy]
    left, right = (Generators(algebra, side) for side in _sides(basis))
    first, words = anchored_gradients(algebra, energy, left)
    rows = Words.of(words)

    def block(span: range) -> Placed:
        terms = right.acting_on(rows.span(span))
        return terms._replace(rows=terms.rows + np.int32(span.start), factors=terms.factors.copy())

    blocks = zip(*in_parallel(block, spans(0, rows.size, 128)), strict=True)
    arrays = {f"first_{name}": array for name, array in first._asdict().items()}
    arrays |= {f"last_{k}": np.concatenate(v) for k, v in zip(Placed._fields, blocks, strict=True)}
    return arrays | {"references": algebra.references(words), "shares": np.array(shares)}


def placed_forms(stage: Stage, basis: Basis) -> Arrays:
    """The same forms with the generators' places: an `Anchored`, and its words' `Placed` flows."""
    firsts = [basis.words[orbit.start] for orbit in basis.orbits]
    entry = stage.entry("bands", firsts, [term.word for term in stage.energy])
    return entry.open(lambda draft: draft.write(_placed_forms(stage, basis)))
