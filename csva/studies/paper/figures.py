"""The paper's figures, each as the scans that it shows."""

from typing import NamedTuple


class Sweep(NamedTuple):
    """What the scans of several figures share."""

    theory: str
    couplings: str
    words: tuple[str, ...]
    spectrum: str | None = None


class PaperCurve(NamedTuple):
    generators: int
    fewer: int = 0
    """How far its observable order lies below the figure's."""
    approximate: bool = False


class PaperFigure(NamedTuple):
    title: str
    sweep: Sweep
    quantities: tuple[str, ...]
    curves: tuple[PaperCurve, ...]
    observables: int
    """The highest observable order, unless another is asked for."""
    papers_observables: int | None = None
    """That of the paper, where it names one."""


def _orders(*generators: int) -> tuple[PaperCurve, ...]:
    return tuple(map(PaperCurve, generators))


def _split_and_not(*fewer: int) -> tuple[PaperCurve, ...]:
    return tuple(PaperCurve(4, orders, split) for orders in fewer for split in (False, True))


_RECTANGLE, _EIGHT, _TWICE = "xxyXXY", "xyxYXyXY", "xyXYxyXY"
_LOOPS = ("xyXY", _RECTANGLE, _EIGHT, _TWICE)
_YM1E = Sweep("YM1e", "4:0.4:0.05", ("xxx",))
_YM1H = Sweep("YM1h", "5:0.5:0.05", ("xxx",), "all")
_YM2E = Sweep("YM2e", "4:0.7:0.05", _LOOPS)
_YM2H = Sweep("YM2h", "5:1:0.05", (_RECTANGLE, _TWICE), "A2-,A1+,B1+,B2-,E-")
_YM2H_HEAVY = _YM2H._replace(spectrum="B2+,B1-,E+,A1-,A2+")


def _ym1e(title: str, quantity: str) -> PaperFigure:
    return PaperFigure(title, _YM1E, (quantity,), _orders(2, 4, 6, 8, 10), 128)


def _ym1h(title: str, quantity: str, generators: tuple[int, ...] = (2, 4, 8, 16)) -> PaperFigure:
    return PaperFigure(title, _YM1H, (quantity,), _orders(*generators), 128)


def _ym2e(title: str, quantity: str) -> PaperFigure:
    return PaperFigure(title, _YM2E, (quantity,), _orders(2, 4, 6), 24, 28)


def _ym2h(title: str, quantities: tuple[str, ...], *generators: int) -> PaperFigure:
    return PaperFigure(title, _YM2H, quantities, _orders(*generators), 16, 24)


FIGURES = {
    1: _ym1e("the free energy", "energy"),
    2: _ym1e("the plaquette", "x"),
    3: _ym1e("the plaquette wound three times", "xxx"),
    4: _ym1h("the energy", "energy"),
    5: _ym1h("the plaquette", "x"),
    6: _ym1h("the plaquette wound three times", "xxx"),
    7: _ym1h("the lowest even level", "A1+", (4, 8, 16)),
    8: _ym1h("the lowest odd level", "A2-", (4, 8, 16)),
    9: _ym2e("the free energy", "energy"),
    10: _ym2e("the plaquette", "xyXY"),
    11: _ym2e("the rectangle", _RECTANGLE),
    12: _ym2e("the figure eight", _EIGHT),
    13: _ym2e("the plaquette wound twice", _TWICE),
    14: PaperFigure(
        "three observable orders",
        _YM2E,
        _LOOPS,
        (PaperCurve(4, 8), PaperCurve(4, 4), PaperCurve(4)),
        24,
        28,
    ),
    15: _ym2h("the energy and three loops", ("energy", "xyXY", _RECTANGLE, _TWICE), 2, 4, 6),
    16: _ym2h("the two lightest glueballs", ("A2-", "A1+"), 2, 4, 6),
    17: _ym2h("the glueballs of two plaquettes", ("B1+", "B2-", "E-"), 4, 6),
    18: _ym2h("the glueballs of three plaquettes", ("spectrum",), 6)._replace(sweep=_YM2H_HEAVY),
    19: PaperFigure("factorised loops", _YM2E, ("xyXY", _TWICE), _split_and_not(4, 0), 24, 24),
    20: PaperFigure(
        "factorised words", _YM2H, ("A2-", "A1+"), (*_split_and_not(8, 4), PaperCurve(4)), 20, 24
    ),
}
"""By their numbers in the paper."""
