"""The quadratic forms of small oscillations, compiled once for all channels.

Generators are made from single loops or paths, not projected. Row a of a form holds the
adjoint of generator a, so that the forms are symmetric in every channel. The last "energy term"
of each is the Lagrange bracket.
"""

from collections.abc import Sequence

from csva.loops.commutators.algebra import Spelled
from csva.loops.commutators.bilinears import FermionGenerator
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import Variations, commuted_again, spelled_gradient
from csva.loops.spectrum.basis import Basis
from csva.theory import paths
from csva.theory.alphabet import LEFT_FLAVOR, RIGHT_FLAVOR, STAGGERED, Word


def _marked(word: Word, bits: int) -> Word:
    return bytes([word[0] | bits]) + word[1:]


def _themselves(words: Sequence[Word]) -> Spelled:
    return [(0, a, 1.0, (word,)) for a, word in enumerate(words)]


def _loop_forms(stage: Stage, basis: Basis) -> Variations:
    """[[H, e_a†], e_b] for each energy term, then [W_a†, e_b], with e = ½ [tr E², W]."""
    algebra = stage.algebra
    adjoints = [
        paths.cyclic_form(paths.reverse(w)) for w in basis.representatives(conjugation=True)[0]
    ]
    left = [algebra.generator(loop) for loop in adjoints]
    firsts = [spelled_gradient(algebra, term.word, left) for term in stage.energy]
    right = [algebra.generator(loop) for loop in basis.words]
    return commuted_again(algebra, [*firsts, _themselves(adjoints)], len(left), right)


def _meson_forms(stage: Stage, basis: Basis) -> Variations:
    """For a quark of the first flavour and an antiquark of the second.

    At N = ∞ nothing annihilates, so one flavour's own mesons are the case of two equal states.
    Generators come staggered (even under time reversal), then unstaggered. Energy terms come for
    the first flavour, then the second; an energy shift belongs to both and counts half in each.
    """
    algebra = stage.algebra
    paths_back = [paths.reverse(word) for word in basis.representatives(conjugation=False)[0]]
    adjoints = [_marked(w, LEFT_FLAVOR | s) for s in (STAGGERED, 0) for w in paths_back]
    left = [FermionGenerator((word,)) for word in adjoints]
    right = [
        FermionGenerator((_marked(w, RIGHT_FLAVOR | s),))
        for s in (STAGGERED, 0)
        for w in basis.words
    ]
    firsts = [
        spelled_gradient(algebra, _marked(term.word, flavor), left)
        if isinstance(term.word, bytes)
        else [(0, a, c / 2, factors) for _, a, c, factors in algebra.extra_flows(term.word, left)]
        for flavor in (0, LEFT_FLAVOR | RIGHT_FLAVOR)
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
