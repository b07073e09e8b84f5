"""The energy's first variations under single generators, with every word at its own place."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.commutators.algebra import Algebra
from csva.loops.commutators.bilinears import FermionGenerator
from csva.loops.commutators.placed import Generators, center_offset
from csva.loops.words.fields import collect
from csva.loops.words.walks import Integers
from csva.theory.alphabet import Word
from csva.theory.equivalence import signed_images

_Line = tuple[int, float, list[tuple[Word, int]]]
"""(generator, coefficient, each factor with its offset from the generator)."""
_UNIT = 9 << 30
"""Coefficients are whole multiples of its inverse, so that terms which cancel leave nothing."""


class Anchored(NamedTuple):
    """Polynomials [energy term, generator]. The last "energy term" is the generator's own word."""

    terms: Integers
    generators: Integers
    coefficients: NDArray[np.float64]
    factors: Integers
    """[line, 3]: numbers of words, of which the first is the identity."""
    offsets: Integers
    """[line, 3]: of the factors, from the generator."""


def _flows(algebra: Algebra[Any], word: Word | str, left: Generators) -> Iterator[_Line]:
    if isinstance(word, str):
        hops = [FermionGenerator((hop,)) for hop in left.words]
        for _, a, c, (factor,) in algebra.extra_flows(word, hops):
            yield a, c, [(factor, -center_offset(left.words[a]))]
        return
    images = signed_images(word, algebra.lattice)
    signs, (terms, starts, words) = list(images.values()), left.traced_on(list(images))
    columns = (terms.rows, terms.generators, terms.coefficients, terms.factors)
    offsets = (starts - terms.centers[:, None]).tolist()
    for row, a, c, factors, sites in zip(*(x.tolist() for x in columns), offsets, strict=True):
        factors = [(words[u], site) for u, site in zip(factors, sites, strict=True) if u]
        yield a, signs[row] * c / len(signs), factors


def anchored_gradients(
    algebra: Algebra[Any], energy: Sequence[Word | str], left: Generators
) -> tuple[Anchored, list[Word]]:
    """The gradient of each energy term's mean over its images, and the words of its factors."""
    themselves = [(a, 1.0, [(word, -center_offset(word))]) for a, word in enumerate(left.words)]
    numbers: dict[Word, int] = {b"": 0}

    def key(t: int, a: int, factors: list[tuple[Word, int]]) -> tuple[int, ...]:
        numbered = [(numbers.setdefault(word, len(numbers)), site) for word, site in factors]
        words, sites = zip(*[*sorted(numbered), (0, 0), (0, 0), (0, 0)][:3], strict=True)
        return t, a, *words, *sites

    polynomials = [*(_flows(algebra, word, left) for word in energy), themselves]
    total = collect(
        (key(t, a, factors), round(c * _UNIT))
        for t, lines in enumerate(polynomials)
        for a, c, factors in lines
    )
    keys = np.array(list(total), np.int64)
    used, factors = np.unique(np.append(keys[:, 2:5], 0), return_inverse=True)
    coefficients, words = np.array(list(total.values())) / _UNIT, list(numbers)
    anchored = Anchored(
        keys[:, 0], keys[:, 1], coefficients, factors[:-1].reshape(-1, 3), keys[:, 5:]
    )
    return anchored, [words[u] for u in used]


def values_at(state: NDArray[np.floating], references: Integers) -> NDArray[np.float64]:
    return np.sign(references) * state[np.abs(references) - 1].astype(float)


def cofactors(values: NDArray[Any]) -> NDArray[Any]:
    """For each of the three factors in a line, the product of the other two."""
    return values[:, [1, 0, 0]] * values[:, [2, 2, 1]]
