"""Which generators and which observables a calculation keeps."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

from csva.errors import InputError
from csva.numbers import whole_number
from csva.options.truncation import TruncationOptions
from csva.theory import spelling
from csva.theory.theories import Theory

_HIGHEST_ORDERS = {True: (80, 400), False: (12, 48)}
"""(generators, observables), in one dimension and in more."""
_LONGEST_LOOP = 48


@dataclass(frozen=True)
class LoopTruncation:
    representation: ClassVar[str] = "loops"

    generators: int
    observables: int
    """The highest strong-coupling order, unless `length` is set."""
    length: int | None = None
    prune: bool = False
    approximate: bool = False
    keep_curvature: bool = False
    add_generators: tuple[str, ...] = ()
    remove_generators: tuple[str, ...] = ()
    fermion_generators: int = 0
    fermion_observables: int = 0
    fallback: bool = False
    """Whether generators one order lower give the points that these cannot reach."""

    @property
    def keeps_next_order(self) -> bool:
        """Whether the loops that would be the next generators are among the observables."""
        order = self.generators + 2
        return max(self.observables, self.length or 0) >= 2 * order

    def __str__(self) -> str:
        parts = [
            f"{self.generators}/" + (f"L{self.length}" if self.length else str(self.observables))
        ]
        if self.fermion_generators:
            parts.append(f"f{self.fermion_generators}/{self.fermion_observables}")
        changes = (("+", self.add_generators), ("-", self.remove_generators))
        parts += [f"{sign}{len(loops)}" for sign, loops in changes if loops]
        options = ("prune", "approximate", "keep_curvature", "fallback")
        return " ".join(parts + [name.replace("_", "-") for name in options if getattr(self, name)])

    def to_json(self) -> dict[str, Any]:
        entries = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
        return {k: v for k, v in entries.items() if k != "fallback" or v}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        entries: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in document.items()
        }
        return cls(**entries)


def _defaults(theory: Theory) -> tuple[int, int, int, int]:
    """Gauge and fermion orders that give a good answer in seconds."""
    dimension = theory.lattice.dimension
    if dimension == 1:
        return (10, 64, 0, 0) if theory.one_plaquette else (2, 8, 5, 24)
    rich = dimension == 2 and not theory.lattice.compact_axes
    if theory.hamiltonian:
        return (4, 16, 3, 12) if rich else (4, 12, 1, 10)
    if rich:
        return (4, 20, 3, 14) if theory.flavors else (6, 24, 0, 0)
    return (4, 12 if theory.lattice.compact_axes else 16, 3, 10)


def _order(number: int, what: str, lowest: int, highest: int, even: bool = True) -> int:
    order = whole_number(number, what)
    if order < lowest:
        raise InputError(f"{what} must be at least {lowest}, not {order}")
    if even and order % 2:
        raise InputError(f"{what} must be even, not {order}")
    if order > highest:
        raise InputError(f"{what} is limited to {highest} in this theory, not {order}")
    return order


def _orders(
    orders: tuple[int | None, int | None], default: tuple[int, int], theory: Theory, fermion: bool
) -> tuple[int, int]:
    """Generator and observable orders. A missing one is made to fit the other."""
    prefix, unit = ("fermion ", 1) if fermion else ("", 2)
    top_generator, top_observable = _HIGHEST_ORDERS[theory.lattice.dimension == 1]
    generators, observables = orders
    if generators is not None:
        what = f"the {prefix}generator order"
        generators = _order(generators, what, unit, top_generator, even=not fermion)
    if observables is None:
        grown = 0 if generators is None or generators <= default[0] else 2 * generators + 4
        observables = max(default[1], 2 * grown if theory.one_plaquette else grown)
        observables = min(observables, top_observable)
    observables = _order(observables, f"the {prefix}observable order", 2 * unit, top_observable)
    if generators is None:
        generators = min(default[0], max(observables // 3 // unit * unit, unit))
    if observables < 2 * generators:
        raise InputError(
            f"{prefix}generators of order {generators} need observables of order"
            f" {2 * generators} or more, not {observables}"
        )
    return generators, observables


def _loops(names: Iterable[str] | str, theory: Theory) -> tuple[str, ...]:
    texts = spelling.listed(names)
    return tuple(spelling.spell(spelling.read_loop(text, theory.lattice)) for text in texts)


def plain_truncation(theory: Theory, options: TruncationOptions) -> LoopTruncation:
    """Check a truncation, and fill in the theory's default orders."""
    default, length = _defaults(theory), options.length
    if length is not None:
        if options.observables is not None:
            raise InputError("truncate by observable order or by loop length, not by both")
        if options.prune or options.approximate or theory.flavors:
            raise InputError("pruning, approximation and fermions need orders, not a loop length")
        length = _order(length, "the loop length", 4, _LONGEST_LOOP, even=False)
    if options.prune and options.keep_curvature:
        raise InputError("pruning would drop every term that keeping the curvature's words adds")
    gauge = (options.generators, options.observables)
    generators, observables = _orders(gauge, default[:2], theory, False)
    fermion = (options.fermion_generators, options.fermion_observables)
    if not theory.flavors and fermion != (None, None):
        raise InputError(f"{theory.name} is a pure gauge theory and takes no fermion orders")
    return LoopTruncation(
        generators,
        0 if length else observables,
        length,
        bool(options.prune),
        bool(options.approximate),
        bool(options.keep_curvature),
        _loops(options.add_generators, theory),
        _loops(options.remove_generators, theory),
        *(_orders(fermion, default[2:], theory, True) if theory.flavors else (0, 0)),
    )


def completed(theory: Theory, plain: LoopTruncation, options: TruncationOptions) -> LoopTruncation:
    """The truncation with what its defaults still lack.

    One plaquette has a weak phase only among loops that wind four times as often as the generators.

    If no gauge option was given, add the generators that strong coupling needs at first order.
    The Euclidean plaquette's 1/λ⁵ term needs order 6, whose curvature turns singular long before
    that of order 4. Where order 6 is the rule anyway, the string tension needs the 2×2 loop.
    """
    if theory.one_plaquette and options.generators and not (options.observables or options.length):
        wanted = min(8 * plain.generators, _HIGHEST_ORDERS[True][1])
        return replace(plain, observables=max(plain.observables, wanted))
    untouched = LoopTruncation(*_defaults(theory)[:2]) == replace(
        plain, fermion_generators=0, fermion_observables=0
    )
    chosen = (options.generators, options.observables) != (None, None) or not untouched
    if chosen or theory.hamiltonian or theory.lattice.dimension == 1:
        return plain
    if plain.generators == 4:
        return replace(plain, generators=6, fallback=True)
    return replace(plain, add_generators=("xxyyXXYY",))


def truncation_for(theory: Theory, options: TruncationOptions) -> LoopTruncation:
    return completed(theory, plain_truncation(theory, options), options)
