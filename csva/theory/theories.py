"""A theory as data: a lattice, a formulation, a number of flavours and a list of energy terms."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import combinations
from numbers import Real

from csva.errors import InputError
from csva.numbers import plain, whole_number
from csva.theory import paths, spelling
from csva.theory.alphabet import MARKER, STAGGERED, Word
from csva.theory.improvement import RECTANGLE, Improvement, improvement_named
from csva.theory.lattice import AXES, Lattice

LONGEST_PERIOD = 32


class Role(Enum):
    """How a term's weight depends on the coupling λ, the quarks' mass m and their hop ξ."""

    KINETIC = "λ"
    POTENTIAL = "1/λ"
    MASS = "m"
    HOPPING = "ξ"
    ENTROPY = "1, and unchanged when the fields are rescaled"


@dataclass(frozen=True)
class Term:
    """coefficient × role × <word>. A string names what is not a word: `S`, `s`, `aa`, `bb`..."""

    word: Word | str
    coefficient: float
    role: Role


@dataclass(frozen=True)
class Theory:
    name: str
    lattice: Lattice
    hamiltonian: bool
    flavors: int
    extra_terms: tuple[tuple[str, float], ...] = ()
    pi_flux: bool = False
    """Whether closed fermion paths carry the flavour connection's -1 for each plaquette."""
    flux_chosen: bool = field(default=True, compare=False, repr=False)
    """Whether that was asked for. If not, a stored scan goes on with its own setting."""
    improvement: Improvement = field(default_factory=Improvement)

    @property
    def has_plain_action(self) -> bool:
        return not (self.extra_terms or self.improvement)

    @property
    def has_improved_field(self) -> bool:
        """Whether the electric energy joins neighbouring links."""
        return self.hamiltonian and bool(self.improvement)

    def with_tadpole(self, plaquette: float) -> "Theory":
        return replace(self, improvement=self.improvement.at(plaquette))

    @property
    def one_plaquette(self) -> bool:
        return self.lattice.dimension == 1 and not self.flavors

    @property
    def kinetic_coefficient(self) -> float:
        """The Hamiltonian holds this times λ tr E² for each link."""
        return 1.0 if self.one_plaquette else 0.25

    @cached_property
    def action(self) -> tuple[tuple[Word, float], ...]:
        """(loop, K): the potential holds (K/λ) tr(2 - U - U†) for each loop of that shape."""
        planes = combinations(range(self.lattice.dimension), 2)
        plaquette = [bytes([2 * a, 2 * b, 2 * a + 1, 2 * b + 1]) for a, b in planes][:1]
        weights = self.improvement.weights
        loops = [bytes([0])] if self.one_plaquette else plaquette
        shapes = [(loop, float(weights.plaquette)) for loop in loops]
        if self.improvement:
            shapes.append((RECTANGLE, weights.rectangle))
        shapes += [(spelling.read_loop(text, self.lattice), k) for text, k in self.extra_terms]
        return tuple((loop, k) for shape, k in shapes for loop in self._orientations(shape))

    def _orientations(self, shape: Word) -> list[Word]:
        """One loop for each way of laying the shape that this lattice tells apart."""
        if any(paths.displacement(shape, self.lattice.dimension)):
            return [shape]
        laid = paths.images(shape, Lattice((0,) * self.lattice.dimension))
        return list(dict.fromkeys(min(paths.images(loop, self.lattice)) for loop in laid))

    @cached_property
    def gauge_energy(self) -> tuple[Term, ...]:
        """The energy, or free energy, per site over N²."""
        terms = self._electric_terms() if self.hamiltonian else [Term("S", -1, Role.ENTROPY)]
        per_site = [(loop, k * len(paths.images(loop, self.lattice))) for loop, k in self.action]
        terms += [Term(loop, -weight, Role.POTENTIAL) for loop, weight in per_site]
        return (*terms, Term(b"", sum(weight for _, weight in per_site), Role.POTENTIAL))

    @cached_property
    def fermion_energy(self) -> tuple[Term, ...]:
        """The energy, or free energy, of one flavour per site over N.

        `aa` is how far the quarks shift a link's electric energy, over λ/4.
        """
        terms = [Term(bytes([MARKER + STAGGERED]), 1, Role.MASS)]
        counts = {axis: len(self.lattice.peers(axis)) for axis in self.lattice.distinct_axes}
        terms += [Term(bytes([MARKER, 2 * axis]), n, Role.HOPPING) for axis, n in counts.items()]
        if not self.hamiltonian:
            return (*terms, Term("s", -1, Role.ENTROPY))
        for axis, count in counts.items():
            terms.append(Term(2 * "abcd"[axis], self.kinetic_coefficient * count, Role.KINETIC))
        return tuple(terms)

    def _electric_terms(self) -> list[Term]:
        terms, weights = [], self.improvement.weights
        for axis in self.lattice.distinct_axes:
            factor = self.kinetic_coefficient * len(self.lattice.peers(axis))
            terms.append(Term(2 * paths.field(axis), factor * weights.electric, Role.KINETIC))
            if weights.neighbour:
                word = paths.fields_in_line(axis)
                terms.append(Term(word, factor * weights.neighbour, Role.KINETIC))
        return terms

    @cached_property
    def center_axes(self) -> tuple[int, ...]:
        """The compact axes whose centre symmetry the action respects: no term winds round them."""
        windings = [paths.displacement(loop, self.lattice.dimension) for loop, _ in self.action]
        wound = {
            peer for w in windings for a, x in enumerate(w) if x for peer in self.lattice.peers(a)
        }
        return tuple(axis for axis in self.lattice.compact_axes if axis not in wound)

    @property
    def plaquettes(self) -> list[Word]:
        """The loops of the plain action."""
        plain = Theory(self.name, self.lattice, self.hamiltonian, self.flavors)
        return [loop for loop, _ in plain.action]


def theory_named(
    name: str,
    compact: Mapping[str, int] | None = None,
    flavors: int | None = None,
    terms: Mapping[str, float] | None = None,
    pi_flux: bool | None = None,
    action: str | None = None,
) -> Theory:
    """The theory that a user has named. Fermions have the π flux unless it is declined."""
    match = re.fullmatch(r"(YM|QCD)([1-4])([HE])", re.sub(r"[\s_-]", "", plain(str(name))).upper())
    if not match or match[0] == "QCD4H":
        known = "YM1h to YM4h, YM1e to YM4e, QCD1h to QCD3h or QCD1e to QCD4e"
        raise InputError(f"unknown theory {name!r}: choose {known}")
    name, fermions, dimension = match[0][:-1] + match[3].lower(), match[1] == "QCD", int(match[2])
    count = int(fermions) if flavors is None else whole_number(flavors, "the number of flavours")
    if not fermions and count:
        raise InputError(f"{name} is a pure gauge theory and has no flavours: use QCD{name[2:]}")
    if fermions and count not in (1, 2):
        raise InputError(f"{name} takes one or two flavours, not {count}")
    if pi_flux and not fermions:
        raise InputError(f"{name} is a pure gauge theory: the π flux acts on fermions")
    lattice = _lattice(name, dimension, fermions, _mapping(compact, "compact", "{'z': 2}"))
    extra = tuple(_mapping(terms, "terms", "{'xxyXXY': -0.05}").items())
    for text, k in extra:
        if not isinstance(k, Real) or not math.isfinite(k):
            raise InputError(f"the term {text!r} needs a finite coupling, not {k!r}")
        if fermions and any(paths.displacement(spelling.read_loop(text, lattice), dimension)):
            raise InputError(
                f"the term {text!r} winds a compact axis, which needs pure gauge theory"
            )
        spelling.read_loop(text, lattice)
    extra = tuple((text, float(k)) for text, k in extra)
    flux = fermions if pi_flux is None else bool(pi_flux)
    theory = Theory(
        name,
        lattice,
        hamiltonian=match[3] == "H",
        flavors=count,
        extra_terms=extra,
        pi_flux=flux,
        flux_chosen=pi_flux is not None,
        improvement=improvement_named(action),
    )
    check_improvement(theory)
    return theory


def check_improvement(theory: Theory) -> None:
    name, lattice = theory.improvement.name, theory.lattice
    if theory.improvement and lattice.dimension == 1:
        raise InputError(f"{theory.name} has no rectangles, and so no {name} action")
    if theory.has_improved_field and 1 in lattice.periods:
        raise InputError(f"the {name} action joins two links in line: an axis needs two sites")


def check_plain_quarks(theory: Theory) -> None:
    """Refuse quarks with an improved electric energy, for which the loop list has no algebra."""
    if theory.has_improved_field and theory.flavors:
        raise InputError(
            f"the loop list's quarks know only the plain electric energy, and so no"
            f" {theory.improvement.name} action: use --representation master, or add rectangles"
            " with --term"
        )


def _mapping(given: Mapping[str, float] | None, what: str, example: str) -> Mapping[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} is a dictionary such as {example}, not {given!r}")
    return given or {}


def _lattice(name: str, dimension: int, fermions: bool, compact: Mapping[str, float]) -> Lattice:
    periods = [0] * dimension
    for label, length in compact.items():
        axis = str(label).strip().lower()
        if axis not in tuple(AXES[:dimension]):
            raise InputError(
                f"{name} has no axis {label!r}: its axes are {', '.join(AXES[:dimension])}"
            )
        period = whole_number(length, f"the length of axis {axis}")
        if not 1 <= period <= LONGEST_PERIOD:
            raise InputError(f"a compact axis has 1 to {LONGEST_PERIOD} sites, not {period}")
        if fermions and period % 2:
            raise InputError(f"staggered fermions need an even compact length, not {axis}={period}")
        periods[AXES.index(axis)] = period
    if dimension == 1 and not fermions:
        if periods[0] > 1:
            raise InputError(f"{name} is the one-plaquette model: its axis has length 1")
        periods[0] = 1
    return Lattice(tuple(periods))
