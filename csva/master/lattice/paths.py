"""The paths that are measured on the matrices: the potential's, the user's, and open ones."""

from collections.abc import Iterable, Mapping
from itertools import combinations

from csva.errors import InputError
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.query import Query
from csva.theory.theories import Theory

Loops = tuple[tuple[Word, float], ...]
"""A weighted sum."""
_MOST_IMAGES = 24


def unoriented(loops: Iterable[Word]) -> list[Word]:
    """One of each loop and its reverse."""
    return list(dict.fromkeys(min(loop, paths.reverse(loop)) for loop in loops))


def _images(loop: Word, theory: Theory) -> list[Word]:
    """A loop's images under the symmetries. One stands for its reverse, of the same real part."""
    images = paths.images(loop, theory.lattice)
    return list(dict.fromkeys(min(w, paths.cyclic_form(paths.reverse(w))) for w in images))


def potential_of(theory: Theory) -> Loops:
    """The weighted loops of the potential, which is (K/λ) Σ weight × Re tr(1 - loop)."""
    return tuple((w, 2 * k) for loop, k in theory.action for w in _images(loop, theory))


def averaged(loop: Word, theory: Theory) -> Loops:
    """The mean of a loop's images, or of a sample of them if they are many."""
    images = _images(paths.cyclic_form(loop), theory)
    images = images[:: -(-len(images) // _MOST_IMAGES)]
    return tuple((image, 1 / len(images)) for image in images)


def among(words: Mapping[str, Query]) -> dict[str, Word]:
    """Those of the words that are loops of links alone."""
    spelled = {text: query.word for text, query in words.items() if isinstance(query.word, bytes)}
    return {text: word for text, word in spelled.items() if word == paths.steps(word)}


def quark_part(query: Query) -> str | None:
    """Which part of the quarks' energy a word is."""
    if isinstance(query.word, str):
        return "electric" if query.word in ("aa", "bb", "cc") else None
    if query.fermionic and query.factor == 1 and not paths.fields(query.word):
        if query.word[1:] in (b"\0", b"\2", b"\4"):
            return "hopping"
        return None if query.word[1:] else "condensate"
    return None


def check_word(text: str, query: Query, theory: Theory) -> None:
    """Refuse a word that is no loop, no part of the energy, and not a Euclidean entropy."""
    links = [2 * paths.field(axis) for axis in range(theory.lattice.dimension)]
    if any(query.word == term.word for term in theory.gauge_energy):
        return
    if query.fermionic and not theory.hamiltonian:
        raise InputError(f"the master field's Wilson quarks have mesons, and no word like {text!r}")
    if query.fermionic and not quark_part(query):
        raise InputError(f"the master field's quarks have the words Gf, Fxf and aa, not {text!r}")
    if not (query.fermionic or among({text: query})) and query.word not in (
        links if theory.hamiltonian else ["S"]
    ):
        other = "AA" if theory.hamiltonian else "S"
        raise InputError(
            f"the master field of {theory.name} has Wilson loops and {other}, not {text!r}"
        )


def extent(loop: Word, dimension: int) -> int:
    """The most sites between two of its points along one axis."""
    sites = [paths.displacement(loop[:n], dimension) for n in range(len(loop) + 1)]
    return max(max(along) - min(along) for along in zip(*sites, strict=True))


def open_paths(theory: Theory, box: float) -> list[Word]:
    """The short open paths, and the straight ones that a Fibonacci twist leaves nearest to rest."""
    if theory.one_plaquette:
        return []
    axes = range(theory.lattice.dimension)
    straight = [bytes([2 * a]) * n for a in axes for n in (1, 2, 3, 5, 8) if n < box]
    bent = [bytes([2 * a, 2 * b + back]) for a, b in combinations(axes, 2) for back in (0, 1)]
    return straight + bent
