"""The loops and paths from which generators are made, one for each shape, by creation order."""

from dataclasses import dataclass
from functools import cache

from csva.errors import InputError, TooLargeError
from csva.loops.observables.enumeration import Enumeration, Kind
from csva.loops.truncation import LoopTruncation
from csva.loops.words.walks import geometry_of
from csva.loops.words.word_set import Words, canonical_forms
from csva.theory import paths, spelling
from csva.theory.alphabet import LONGEST_WORD, MARKER, Word
from csva.theory.lattice import Lattice
from csva.theory.theories import Theory

MOST_SHAPES = 3000


@dataclass(frozen=True)
class Shape:
    """A canonical loop or bilinear, standing for all its symmetry images."""

    word: Word
    order: int

    def __str__(self) -> str:
        return spelling.spell(self.word)

    def winding(self, lattice: Lattice) -> tuple[int, ...]:
        """How often a loop goes round each axis."""
        moved = paths.displacement(self.word, lattice.dimension)
        return tuple(x // (period or 1) for x, period in zip(moved, lattice.periods, strict=True))


@cache
def shapes_up_to(order: int, lattice: Lattice, kind: Kind) -> tuple[Shape, ...]:
    """Every loop, or every bilinear, of at most this creation order."""
    enumeration = Enumeration(lattice, (kind,))
    for creation in range(1, order + 1):
        enumeration.reach_creation(creation)
        if enumeration.word_set.size > MOST_SHAPES:
            raise TooLargeError(
                f"order {order} has more than {MOST_SHAPES} generators on this lattice:"
                " choose a lower generator order"
            )
    orders = zip(enumeration.word_set.words.each(), enumeration.creation.tolist(), strict=True)
    return tuple(Shape(word, creation) for word, creation in orders if word and creation <= order)


def canonical_loop(text: str, lattice: Lattice) -> Word:
    loop = spelling.read_loop(text, lattice)
    return canonical_forms(Words.of([loop]), geometry_of(lattice))[1].word(0)


def _shape_of(text: str, lattice: Lattice) -> Shape:
    loop = canonical_loop(text, lattice)
    for order in range(2, 2 * LONGEST_WORD, 2):
        try:
            shapes = shapes_up_to(order, lattice, Kind.LOOP)
        except TooLargeError:
            break
        for shape in shapes:
            if shape.word == loop:
                return shape
    raise InputError(
        f"the loop {text!r} is too large to be a generator: its order exceeds {order - 2}"
    )


def is_neutral(shape: Shape, theory: Theory) -> bool:
    """Whether the centre symmetry leaves the loop alone. Only such loops move the ground state."""
    return not any(shape.winding(theory.lattice)[axis] for axis in theory.center_axes)


def gauge_shapes(theory: Theory, truncation: LoopTruncation) -> list[Shape]:
    """The shapes of the generator order, with the user's changes. Winding ones are included."""
    shapes = list(shapes_up_to(truncation.generators, theory.lattice, Kind.LOOP))
    added = [_shape_of(text, theory.lattice) for text in truncation.add_generators]
    shapes = list({shape.word: shape for shape in shapes + added}.values())
    words = {shape.word for shape in shapes}
    for text in truncation.remove_generators:
        if canonical_loop(text, theory.lattice) not in words:
            raise InputError(f"cannot remove the generator {text!r}: it is not among those kept")
    removed = {canonical_loop(text, theory.lattice) for text in truncation.remove_generators}
    if removed and removed == words:
        raise InputError("every generator has been removed: keep at least one")
    return [shape for shape in shapes if shape.word not in removed]


def next_shapes(theory: Theory, truncation: LoopTruncation) -> list[Shape]:
    """The neutral loops up to the next order that are not generators, as far as they are few."""
    try:
        shapes = shapes_up_to(truncation.generators + 2, theory.lattice, Kind.LOOP)
    except TooLargeError:
        shapes = ()
    present = set(gauge_shapes(theory, truncation))
    return [shape for shape in shapes if shape not in present and is_neutral(shape, theory)]


def fermion_shapes(theory: Theory, order: int) -> list[Shape]:
    """Unstaggered bilinears.

    Even paths leave the Hamiltonian's infinite-mass state as it is, so only odd ones are needed
    there. In the Euclidean theory they rescale the fields, and the on-site one is among them.
    """
    return [
        Shape(bytes([MARKER]) + shape.word[1:], shape.order)
        for shape in shapes_up_to(order, theory.lattice, Kind.BILINEAR)
        if not theory.hamiltonian or len(shape.word) % 2 == 0
    ]
