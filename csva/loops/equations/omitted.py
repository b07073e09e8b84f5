"""The loops and paths of the next order, and how they would move the state as generators.

A symmetric state feels every image of a loop alike, so one image of each stands for all. That
makes these equations far smaller than those of the generators themselves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays
from csva.loops.commutators.terms import ROW
from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import Polynomials
from csva.loops.generators import Shape
from csva.loops.observables.enumeration import Kind
from csva.loops.words.word_set import Words
from csva.theory import paths
from csva.theory.alphabet import MARKER, Word
from csva.theory.equivalence import signed_images

_SHORTEST, _SAMPLED = 200, 200
"""The shortest loops matter most and are all taken. Of the rest, a sample stands for all."""
_MOST_PATHS = 25_000
"""Images. Of more, a sample is taken."""


class Omitted(NamedTuple):
    flows: Polynomials
    """[word, loop], under one image of the loop."""
    images: NDArray[np.float64]
    """How many images each loop stands for."""
    lengths: NDArray[np.int64]
    turns: NDArray[np.int64]
    """How often each loop repeats itself."""


def _candidates(model: Model, words: Sequence[Word | str]) -> list[Word]:
    """The kept loops up to the next order or among the words, but for the generators."""
    stage, kept = model.gauge, model.gauge.observables
    creation = kept.creation[: kept.loops]
    # Of an order that is kept only in part, the gradients lack the terms that would cancel.
    order = model.truncation.generators + (2 if model.truncation.keeps_next_order else 0)
    chosen = np.flatnonzero((0 < creation) & (creation <= order))
    loops = list(kept.words.take(chosen).each())
    places = (stage.locate(word) for word in words)
    loops += [kept.words.word(place[0]) for place in places if place and place[0] < kept.loops]
    present = {b"", *(shape.word for shape in stage.shapes)}
    return sorted(set(loops) - present, key=lambda loop: (len(loop), loop))


def _flows(stage: Stage, words: Sequence[Word | str], loops: Sequence[Word]) -> Polynomials:
    algebra = stage.algebra
    probes = [algebra.generator(loop) for loop in loops]
    electric = any(isinstance(word, bytes) and paths.fields(word) for word in words)
    commute, parts = algebra.commutator(probes, electric), []
    for row, word in enumerate(words):
        if isinstance(word, str):
            terms, shares = algebra.resolve(algebra.extra_flows(word, probes)), np.ones(1)
        else:
            images = signed_images(word, algebra.lattice)
            terms = commute(Words.of(images)).copy()
            shares = np.array(list(images.values())) / len(images)
        share = shares[terms[:, ROW]]
        terms[:, ROW] = row
        part = Polynomials.of(terms, len(loops))
        parts.append(part._replace(coefficients=share * part.coefficients))
    return Polynomials(*map(np.concatenate, zip(*parts, strict=True)))


def _compiled(model: Model, words: Sequence[Word | str]) -> Arrays:
    stage, loops = model.gauge, _candidates(model, words)
    requested = set(stage.numbers([word for word in words if isinstance(word, bytes)])[0].tolist())
    numbers = stage.numbers(loops)[0].tolist()
    unsampled = [i for i, number in enumerate(numbers) if i < _SHORTEST or number in requested]
    rest = sorted(set(range(len(loops))) - set(unsampled))
    sample = rest[:: len(rest) // _SAMPLED + 1]
    shares = [1.0] * len(unsampled) + [len(rest) / len(sample) for _ in sample]
    loops = [loops[i] for i in unsampled + sample]
    lattice = model.theory.lattice
    return _flows(stage, words, loops)._asdict() | {
        "images": np.array(shares) * [paths.image_count(loop, lattice) for loop in loops],
        "lengths": np.array([len(loop) for loop in loops], np.int64),
        "turns": np.array([paths.spellings(loop).count(loop) for loop in loops], np.int64),
    }


def omitted_loops(model: Model, words: Sequence[Word | str]) -> Omitted:
    """The omitted loops, with the flows of these words under them."""
    entry = model.gauge.entry("omitted", model.truncation.generators, list(words))
    arrays = entry.open(lambda draft: draft.write(_compiled(model, words)))
    flows = Polynomials(*(arrays[name] for name in Polynomials._fields))
    return Omitted(flows, *(arrays[name] for name in Omitted._fields[1:]))


def omitted_paths(model: Model) -> tuple[list[Shape], int]:
    """Kept paths of the next two orders, and for how many each of them stands."""
    kept, order = model.fermion.observables, model.truncation.fermion_generators
    near = (kept.kind == Kind.BILINEAR) & (order < kept.creation) & (kept.creation <= order + 2)
    shapes = [
        Shape(bytes([MARKER]) + kept.words.word(i)[1:], int(kept.creation[i]))
        for i in np.flatnonzero(near).tolist()
    ]
    shapes = [s for s in shapes if not model.theory.hamiltonian or len(s.word) % 2 == 0]
    images = sum(len(paths.images(shape.word, model.theory.lattice)) for shape in shapes)
    stride = images // _MOST_PATHS + 1
    return shapes[::stride], stride
