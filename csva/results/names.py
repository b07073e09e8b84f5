"""Finding a result's numbers by any spelling of a word or a channel."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from csva.errors import InputError, NotReportedError
from csva.numbers import plain
from csva.results.quantity import SPECTRA, channel_key, level_key
from csva.theory.channels import pion_of
from csva.theory.equivalence import least_image
from csva.theory.mesons import PARTNER, meson_meant
from csva.theory.query import Query
from csva.theory.spins import channels_meant
from csva.theory.theories import Theory

V = TypeVar("V")
Moving = tuple[float, ...] | None
"""A result's momentum."""
_LEVEL = re.compile(rf"(?:({'|'.join(SPECTRA)})\s+)?(.+?)(?:\[(\d+)\])?", re.DOTALL)
_OTHER_NAMES = {
    "λ": "lambda",
    "coupling": "lambda",
    "couplings": "lambda",
    "masses": "mass",
    "pion_squared": "pi_squared",
}


def _canonical(text: str, theory: Theory) -> tuple[int, object]:
    query = Query.of(text, theory)
    if isinstance(query.word, str):
        return 1, query.word
    sign, image = least_image(query.word, theory.lattice)
    return sign * query.factor, (image, query.flavor)


def word_among(word: str, names: Collection[str], theory: Theory) -> tuple[int, str] | None:
    """The sign and the spelling with which a word is among others."""
    if isinstance(word, str) and word in names:
        return 1, word
    sign, wanted = _canonical(word, theory)
    for name in names:
        other_sign, other = _canonical(name, theory)
        if other == wanted and (other_sign or not sign):
            return sign * other_sign, name
    return None


def _only(text: str, matches: list[str]) -> str | None:
    if matches[1:]:
        raise NotReportedError(f"{text!r} is in {' and '.join(matches)}: name one of them")
    return matches[0] if matches else None


def partner_channel(theory: Theory, momentum: Moving) -> str | None:
    """The name of the channel that holds `pi_1link`, if this is that meson's momentum."""
    if not (momentum and theory.flavors):
        return None
    edge, channel = pion_of(theory)
    return channel.name if edge.components == momentum else None


def _meant(text: str, family: str, theory: Theory, momentum: Moving) -> list[str]:
    """The channels or the meson that a text may name.

    A J^PC names only a glueball at rest. `pi_1link` and its channel stand for each other.
    """
    meson = meson_meant(text) if family == "mesons" else None
    if meson:
        names = [meson]
    else:
        names = channels_meant(text, theory, mesons=family != "spectrum" or bool(momentum))
    partner = partner_channel(theory, momentum) if family == "mesons" else None
    return [PARTNER, partner] if partner and names[0] in (PARTNER, partner) else names


def channel_among(
    text: str, names: Collection[str], family: str, theory: Theory, momentum: Moving = None
) -> str | None:
    """The one of a family's channels that a text spells, if any."""
    meant = _meant(text, family, theory, momentum)
    return _only(text, [name for name in meant if name in names])


def quantity_among(
    text: str,
    names: Collection[str],
    words: Collection[str],
    theory: Theory,
    momentum: Moving = None,
) -> tuple[int, str] | None:
    """The sign and the name of a quantity: a level, one of the words, or anything else."""
    if text in names:
        return 1, text
    if match := _LEVEL.fullmatch(plain(text)):
        family = match[1] or ("mesons" if meson_meant(match[2]) else "spectrum")
        level = int(match[3] or 0)
        meant = _meant(match[2], family, theory, momentum)
        keys = [level_key(channel_key(family, channel), level) for channel in meant]
        if key := _only(text, [key for key in keys if key in names]):
            return 1, key
    lower = plain(text).lower()
    for name in (_OTHER_NAMES.get(lower, lower), lower.replace(" ", "_")):
        if name in names and name not in words:  # In a word, case is meaning.
            return 1, name
    try:
        word = word_among(text, words, theory)
    except InputError:
        return None
    return word if word and word[1] in names else None


class Spelled(dict[str, V]):
    """A dictionary that also answers to other spellings of its keys."""

    def __init__(self, items: Mapping[str, V], find: Callable[[str], str | None]) -> None:
        super().__init__(items)
        self.find = find

    def __missing__(self, text: str) -> V:
        key = self.find(text) if isinstance(text, str) else None
        if key is None or not super().__contains__(key):
            raise NotReportedError(f"there is no {text!r} among {', '.join(self) or 'none'}")
        return self[key]

    def __contains__(self, text: Any) -> bool:
        return self.get(text) is not None

    def get(self, text: str, default: Any = None) -> Any:
        try:
            return self[text]
        except KeyError:
            return default

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A copy or a pickle needs neither the result nor csva.
