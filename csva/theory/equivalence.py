"""The words that symmetry gives one expectation value, up to a sign, in plain Python."""

from csva.theory import paths
from csva.theory.alphabet import ELECTRIC, MARKER, STAGGERED, Word
from csva.theory.lattice import Lattice, Symmetry


def _turned(word: Word, symmetry: Symmetry) -> tuple[int, Word]:
    """The sign and the image of a word. A reflected field is minus the one behind: A → -XAx."""
    sign, image = 1, b""
    for letter in word:
        if not ELECTRIC <= letter < MARKER:
            image += paths.transform(bytes([letter]), symmetry)
            continue
        step = symmetry[2 * paths.field_axis(letter)]
        field = paths.field(step // 2)
        image += bytes([step]) + field + bytes([step ^ 1]) if step & 1 else field
        sign *= 1 - 2 * (step & 1)
    return sign, image


def _conjugation_sign(word: Word) -> int:
    """The sign under C. Each field is odd, and so is an unstaggered bilinear on an even path."""
    odd = paths.is_bilinear(word) and not word[0] & STAGGERED and len(paths.steps(word)) % 2 == 0
    return -1 if (paths.fields(word) + odd) % 2 else 1


def signed_images(word: Word, lattice: Lattice) -> dict[Word, int]:
    """Each image under the point group and C, with the sign for which <word> = sign <image>.

    The signs are 0 if the word is its own negative.
    """
    images: dict[Word, int] = {}
    for side_sign, side in ((1, word), (_conjugation_sign(word), paths.reverse(word))):
        for symmetry in lattice.point_group:
            sign, image = _turned(side, symmetry)
            if lattice.dimension == 1 and not paths.is_bilinear(word):
                # Gauss's law lets a loop's fields commute with its links.
                image = paths.field(0) * paths.fields(image) + paths.steps(image)
            image, sign = paths.cyclic_form(image), side_sign * sign
            images[image] = sign if images.get(image, sign) == sign else 0
    return images


def least_image(word: Word, lattice: Lattice) -> tuple[int, Word]:
    """The sign and the image that stand for all the equivalent words."""
    image, sign = min(signed_images(word, lattice).items())
    return sign, image
