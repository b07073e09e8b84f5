"""The geodesic equations of a stage: built block by block, straight to disk, then joined.

The join deletes each block once it has copied it, so it needs no second copy on the disk. It seals
its draft before that, so an interruption loses nothing.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.loops.cache import Arrays, Draft, Entry, writing_to_cache
from csva.loops.commutators.algebra import Commutator
from csva.loops.commutators.lookup import FACTORIZE
from csva.loops.commutators.terms import UNIT
from csva.loops.compiled import in_parallel, spans
from csva.loops.equations import blocks, sizing
from csva.loops.equations.stage import Stage
from csva.loops.words.word_set import WordSet, numbers_of
from csva.progress import progress

_TERMS_PER_BLOCK = 1 << 20
_CHUNK_MULTIPLE = 3360
"""The chunks are padded to a multiple of this, which most numbers of devices share evenly."""


@dataclass(frozen=True)
class Geodesics:
    """dv[rows[k]]/ds = Σ_j c[generators[class]] × coefficients[class] × x[column].

    The sum runs over chunk k's terms, and x is the state followed by the monomials. A term's
    column is its low `column_bits` bits. Its class is the rest, unless `classes` holds them.
    """

    terms: NDArray[np.uint32]
    classes: NDArray[Any] | None
    rows: NDArray[np.int32]
    generators: NDArray[np.int32]
    coefficients: NDArray[np.float64]
    monomials: NDArray[np.int32]
    column_bits: int
    count: int
    """The number of terms, without padding."""

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self.terms, self.classes, self.rows) if a is not None)


def geodesics_of(stage: Stage, verify: bool = True) -> Geodesics:
    """The equations from the cache, after building them if they are not there."""
    entry = stage.entry("geodesics")
    arrays = entry.open(partial(_build, stage, entry), verify)
    column_bits, count = map(int, arrays["sizes"])
    kinds = arrays["kinds"]
    return Geodesics(
        arrays["terms"],
        arrays.get("classes"),
        arrays["rows"],
        kinds[:, 0],
        kinds[:, 1] / UNIT,
        arrays["monomials"],
        column_bits,
        count,
    )


def build_part(stage: Stage, part: int, parts: int) -> int:
    """Build one share of the blocks, for `geodesics_of` to find. Returns how many that is."""
    entry = stage.entry("geodesics")
    if entry.exists:
        return 0
    with writing_to_cache():
        share = _block_rows(stage, entry)[part::parts]
        _build_blocks(stage, entry, share)
    return len(share)


def _name(rows: range) -> str:
    return f"rows-{rows.start}-{rows.stop}"


def _block(stage: Stage, entry: Entry, rows: range, commute: Commutator | None = None) -> Arrays:
    """One block. It is verified if a commutator is given, as it is the first time."""

    def build() -> Arrays:
        terms = stage.geodesic_terms(np.arange(rows.start, rows.stop), commute)
        return blocks.block_of(terms, rows, stage.size)

    return entry.piece(_name(rows), build, verify=commute is not None)


def _block_rows(stage: Stage, entry: Entry) -> list[range]:
    """The rows of each block. Equations that the disk cannot hold are refused."""
    live = stage.observables.live
    terms = live * sizing.terms_per_row(stage, range(live))
    on_disk = sum(path.stat().st_size for path in entry.partial_folder.glob("*/*.bin"))
    sizing.check_disk(stage, terms, on_disk)
    # Factorised terms are slow to make, and even a small system's must be shared among the cores.
    per_block = _TERMS_PER_BLOCK // (8 if stage.algebra.kept_words.policy == FACTORIZE else 1)
    return spans(0, stage.size, int(np.clip(per_block * stage.size / (terms + 1), 16, 1 << 13)))


def _build_blocks(stage: Stage, entry: Entry, block_rows: list[range]) -> None:
    """Put these blocks on the disk. Those that an earlier run finished are only checked."""
    commute = stage.commutator(bulk=True)
    with progress("geodesics", len(block_rows)) as bar:
        for _ in in_parallel(lambda rows: _block(stage, entry, rows, commute), block_rows):
            bar.update()


def _common_tables(stage: Stage, entry: Entry, block_rows: list[range]) -> Arrays:
    """The classes and the monomials of all blocks, the width of a column, and the terms' count."""
    kinds, monomials, count = blocks.padding_class(), WordSet.empty(0, 0), 0
    for rows in block_rows:
        block = _block(stage, entry, rows)
        kinds = kinds.extended(blocks.as_words(block["kinds"]))
        monomials = monomials.extended(blocks.as_words(block["monomials"]))
        count += int(block["count"][0])
    column_bits = (stage.size + monomials.size).bit_length()
    if column_bits + (kinds.size - 1).bit_length() > 32:
        column_bits = 32
    return {
        "kinds": blocks.as_table(kinds, 2),
        "monomials": blocks.as_table(monomials, 3),
        "sizes": np.array([column_bits, count]),
    }


def _build(stage: Stage, entry: Entry, draft: Draft) -> None:
    """Build the blocks that are missing, and write all of them end to end in common numbers."""
    tables = draft.resume(entry.key)
    joined = (tables or {}).get("rows", np.zeros(0, int))
    chunks, last_row = len(joined), joined[-1] if len(joined) else -1
    waiting = [rows for rows in _block_rows(stage, entry) if rows.start > last_row]
    _build_blocks(stage, entry, waiting)
    if not tables:
        tables = _common_tables(stage, entry, waiting)
        draft.write(tables)
    kinds, monomials = (WordSet.of(blocks.as_words(tables[n])) for n in ("kinds", "monomials"))
    column_bits = int(tables["sizes"][0])

    def write(
        columns: NDArray[np.uint32], classes: NDArray[np.uint32], rows: NDArray[np.int32]
    ) -> None:
        draft.write({"terms": columns, "rows": rows})
        if column_bits == 32:
            draft.append("classes", blocks.narrowed(classes, kinds.size))

    for rows in waiting:
        block = _block(stage, entry, rows)
        columns, classes = np.array(block["columns"]), block["local_classes"].astype(np.uint32)
        blocks.renumber(
            columns.ravel(),
            classes.ravel(),
            stage.size,
            numbers_of(blocks.as_words(block["monomials"]), monomials),
            numbers_of(blocks.as_words(block["kinds"]), kinds),
            column_bits,
        )
        write(columns, classes, block["rows"])
        chunks += len(columns)
        draft.seal(entry.key)
        entry.discard(_name(rows))
    padding = np.zeros((_CHUNK_MULTIPLE - chunks % _CHUNK_MULTIPLE, blocks.WIDTH), np.uint32)
    write(padding, padding, np.full(len(padding), stage.size - 1, np.int32))
