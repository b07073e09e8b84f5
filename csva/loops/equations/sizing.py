"""What equations of a given size cost, and whether this process and its disk can hold them.

The constants are measured, and docs/tasks/cluster.md says how well they forecast.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import psutil

from csva import budget
from csva.errors import TooLargeError
from csva.loops.commutators.algebra import GaugeAlgebra
from csva.loops.commutators.lookup import FACTORIZE
from csva.loops.equations.stage import Stage
from csva.loops.observables.enumeration import Kind
from csva.loops.observables.sightings import sightings_bytes
from csva.loops.words.fingerprints import sieve_cells
from csva.loops.words.image_table import image_table_bytes
from csva.loops.words.word_set import Words
from csva.theory.lattice import Lattice

_MOST_WORDS = 2**31 - 2**24
_SAMPLED_ROWS = 128

_BYTES_TO_START, _BYTES_FOR_JAX = 0.22e9, 0.25e9
_BYTES_PER_WORD = 20
"""Beside its letters: where they start, its slot, its kind and its two orders."""
_COPIES_OF_WORDS = 2.6
"""At the enumeration's peak, when the words are put in their final order."""
_BYTES_PER_CANDIDATE, _CANDIDATES_PER_WORD, _MOST_CANDIDATES = 100, 2, 1e7
_BYTES_PER_THREAD, _BYTES_PER_HELD_TERM = 80e6, 30
_STATES = 20
"""A scan holds so many vectors of the state's size."""
_DISK_PER_TERM, _DISK_PER_ROW = 5.5, 20
"""A row is padded to whole chunks."""
_RESERVED_BY_JAX = 2e9
"""Address space, which only `ulimit` counts."""

_SECONDS_TO_START = 1.5
_SECONDS_PER_WORD = {
    Kind.LOOP: 35e-6,
    Kind.EE_LOOP: 20e-6,
    Kind.BILINEAR: 250e-6,
    Kind.E_BILINEAR: 55e-6,
}
"""To enumerate on a plane, by the highest kind of word in a stage."""
_SECONDS_PER_LETTER = 0.5e-6
_SECONDS_PER_SIFTED_SPLICE, _SECONDS_PER_BUILT_SPLICE = 5e-9, 0.3e-6
_SECONDS_PER_TABLED_TERM, _SECONDS_PER_BUILT_TERM = 0.15e-6, 0.75e-6
"""A word that neither the sieve nor the image table decides must be built and canonicalised."""


class Size(NamedTuple):
    """The size of one stage's equations."""

    generators: float
    words: float
    letters: float
    """In an average word."""
    rows: float
    terms: float
    seconds: float = 0
    """To enumerate and to commute, on one core."""

    @property
    def word_bytes(self) -> float:
        return self.words * (self.letters + _BYTES_PER_WORD)

    @property
    def term_bytes(self) -> float:
        return _DISK_PER_TERM * self.terms + _DISK_PER_ROW * self.rows


@dataclass(frozen=True)
class Cost:
    """What a build takes, in seconds of one core and in bytes."""

    lattice: Lattice
    sizes: Sequence[Size]
    """Of each stage."""

    def scaled(self, factor: float) -> "Cost":
        """The memory and the disk for so many times the words."""
        sizes = [
            size._replace(
                words=factor * size.words, rows=factor * size.rows, terms=factor * size.terms
            )
            for size in self.sizes
        ]
        return replace(self, sizes=sizes)

    @property
    def seconds(self) -> float:
        return _SECONDS_TO_START + sum(size.seconds for size in self.sizes)

    def _peak(self, size: Size) -> float:
        """The bytes at a stage's peak, as its words grow, are sorted, or are commuted."""
        words, rows = int(size.words), int(size.rows)
        candidates = _BYTES_PER_CANDIDATE * min(_CANDIDATES_PER_WORD * words, _MOST_CANDIDATES)
        growing = candidates + sightings_bytes(words // 2, self.lattice)
        sorting = (_COPIES_OF_WORDS - 1) * size.word_bytes
        tables = 8 * sieve_cells(rows, self.lattice) + image_table_bytes(rows, self.lattice)
        blocks = min(_BYTES_PER_THREAD * budget.cores(), _BYTES_PER_HELD_TERM * size.terms)
        return size.word_bytes + max(growing, sorting, tables + blocks)

    @property
    def memory(self) -> float:
        """The peak of the build. Its terms go to the disk."""
        return _BYTES_TO_START + max(map(self._peak, self.sizes))

    @property
    def disk(self) -> float:
        return sum(size.word_bytes + size.term_bytes for size in self.sizes)

    @property
    def scan_memory(self) -> float:
        """The peak of a scan in float64 that streams the terms from the disk."""
        states = sum(8 * _STATES * size.rows + size.word_bytes for size in self.sizes)
        return _BYTES_TO_START + _BYTES_FOR_JAX + states

    @property
    def can_build(self) -> bool:
        few = all(size.words < _MOST_WORDS for size in self.sizes)
        return few and self.disk < free_disk() and self.memory < memory_room(self.disk)

    @property
    def can_scan(self) -> bool:
        return self.can_build and self.scan_memory < memory_room(self.disk + _RESERVED_BY_JAX)

    def __str__(self) -> str:
        words, terms = sum(s.words for s in self.sizes), sum(s.terms for s in self.sizes)
        return (
            f"about {words:.2g} observables and {terms:.2g} terms, {gigabytes(self.memory)} of"
            f" memory and {gigabytes(self.disk)} of disk"
        )


def seconds_per_word(stage: Stage) -> float:
    """The time that it takes to enumerate one word of such a stage."""
    planes = max(stage.algebra.lattice.dimension - 1, 1)
    return _SECONDS_PER_WORD[Kind(stage.observables.kind.max())] * planes


def build_seconds(stage: Stage, size: Size, splices: float) -> float:
    """The time to build such a stage at this size, trying so many insertions in each row."""
    gauge = isinstance(stage.algebra, GaugeAlgebra)
    sifted = gauge and stage.algebra.kept_words.policy != FACTORIZE
    tabled = gauge and image_table_bytes(int(size.rows), stage.algebra.lattice)
    per_splice = _SECONDS_PER_SIFTED_SPLICE if sifted else _SECONDS_PER_BUILT_SPLICE
    per_term = _SECONDS_PER_TABLED_TERM if tabled else _SECONDS_PER_BUILT_TERM
    per_row = _SECONDS_PER_LETTER * size.letters + per_splice * splices
    return seconds_per_word(stage) * size.words + per_row * size.rows + per_term * size.terms


def gigabytes(size: float) -> str:
    return f"{float(f'{size / 1e9:.2g}'):g} GB"


def duration(seconds: float) -> str:
    """A time to two digits, in the largest unit of which it has two or more."""
    units = {"days": 86400, "h": 3600, "min": 60, "s": 1}
    name = next((name for name, unit in units.items() if seconds >= 2 * unit), "s")
    return f"{float(f'{seconds / units[name]:.2g}'):g} {name}"


def free_disk() -> int:
    folder = budget.cache_folder().absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def memory_room(mapped: float = 0) -> float:
    """The memory that this process may fill, if it also maps so many bytes that it does not fill.

    A control group limits what is filled. `ulimit -v` and `-d` limit what is reserved, which is
    half as much again in tables that have room to grow.
    """
    room, process = budget.memory_limit(), psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, reserved in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                unfilled = max(reserved - used.rss, 0) + mapped
                room = min(room, max(limit - unfilled, 0) / 1.5)
    return room


def refusal(label: str, cost: Cost, advice: str) -> TooLargeError:
    return TooLargeError(
        f"{label} needs {cost}; this process has {gigabytes(memory_room(cost.disk))} of memory and"
        f" {gigabytes(free_disk())} free in the cache. {advice}"
    )


def terms_per_row(stage: Stage, rows: range, count: int = _SAMPLED_ROWS) -> float:
    """About how many terms each of these rows has, from so many that are spread over them."""
    sampled = np.unique(np.linspace(rows[0], rows[-1], count).astype(np.int64))
    return len(stage.geodesic_terms(sampled)) / len(sampled)


def check_disk(stage: Stage, terms: float, written: int) -> None:
    """Refuse equations that the disk cannot hold. So many bytes of them are there already."""
    needed = _DISK_PER_TERM * terms + _DISK_PER_ROW * stage.size
    if needed > free_disk() + written:
        raise TooLargeError(
            f"{stage.label} has about {terms:.2g} terms and needs {gigabytes(needed)} of disk; the"
            f" cache has {gigabytes(free_disk() + written)} free. Lower the observable order by 4,"
            " or the generator order"
        )


def check_gathering(rows: Words, stage: Stage) -> None:
    """Refuse to keep the words in these rows' flows if they cannot fit."""
    lattice, letters = stage.algebra.lattice, float(rows.starts[-1] - rows.starts[0])
    insertions = sum(map(len, stage.generators)) / lattice.dimension
    words = letters * insertions / 10  # Nearly one splice in ten makes a new word.
    longest = letters / rows.size + max(len(shape.word) for shape in stage.shapes)
    cost = Cost(lattice, [Size(len(stage.shapes), words, longest, words, words * insertions)])
    if not cost.can_build:
        label = f"keeping the curvature's words of {stage.label}"
        raise refusal(label, cost, "Use fewer generators")
