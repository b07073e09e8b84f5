"""The geodesic equations of a stage: built block by block, straight to disk, then packed."""

from dataclasses import dataclass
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
from csva.loops.words.word_set import WordSet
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
    entry = stage.entry("geodesics")
    arrays = entry.open(
        lambda draft: _pack(_built_blocks(stage, entry, 0, 1), stage, entry, draft), verify
    )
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
    with writing_to_cache():
        return 0 if entry.exists else len(_built_blocks(stage, entry, part, parts))


def _block(stage: Stage, entry: Entry, rows: range, commute: Commutator | None = None) -> Arrays:
    """With a commutator to build it, a block is verified. Without, it was a moment ago."""

    def build() -> Arrays:
        terms = stage.geodesic_terms(np.arange(rows.start, rows.stop), commute)
        return blocks.block_of(terms, rows, stage.size)

    return entry.piece(f"rows-{rows.start}-{rows.stop}", build, verify=commute is not None)


def _built_blocks(stage: Stage, entry: Entry, part: int, parts: int) -> list[range]:
    """The rows of each block. Those that an earlier run finished are only checked."""
    estimate = sizing.sampled(stage)
    spent = sum(path.stat().st_size for path in entry.partial_folder.glob("rows-*[0-9]/*"))
    if not estimate.fits(spare_disk=spent):
        raise estimate.refusal(
            stage.label, "Lower the observable order by 4, or the generator order"
        )
    # Factorised terms are slow to make, and even a small system's must be shared among the cores.
    terms = _TERMS_PER_BLOCK // (8 if stage.algebra.kept_words.policy == FACTORIZE else 1)
    per_block = int(np.clip(terms * stage.size / (estimate.terms + 1), 16, 1 << 13))
    mine, commute = spans(0, stage.size, per_block)[part::parts], stage.commutator(bulk=True)
    with progress("geodesics", len(mine)) as bar:
        for _ in in_parallel(lambda rows: _block(stage, entry, rows, commute), mine):
            bar.update()
    return mine


def _pack(built: list[range], stage: Stage, entry: Entry, draft: Draft) -> None:
    """Number classes and monomials across all blocks, and write the blocks end to end."""
    tables = {"kinds": blocks.padding_class(), "monomials": WordSet.empty(0, 0)}
    count = 0

    def numbers(block: Arrays, name: str) -> NDArray[np.int64]:
        found = np.empty(len(block[name]), np.int64)
        tables[name] = tables[name].extended(blocks.as_words(block[name]), found)
        return found

    for rows in built:
        block = _block(stage, entry, rows)
        count += int(block["count"][0])
        for name in tables:
            numbers(block, name)
    column_bits = (stage.size + tables["monomials"].size).bit_length()
    if column_bits + (tables["kinds"].size - 1).bit_length() > 32:
        column_bits = 32

    def write(
        columns: NDArray[np.uint32], classes: NDArray[np.uint32], rows: NDArray[np.int32]
    ) -> None:
        draft.write({"terms": columns, "rows": rows})
        if column_bits == 32:
            draft.append("classes", blocks.narrowed(classes, tables["kinds"].size))

    chunks = 0
    for rows in built:
        block = _block(stage, entry, rows)
        columns, classes = np.array(block["columns"]), block["local_classes"].astype(np.uint32)
        monomials, kinds = numbers(block, "monomials"), numbers(block, "kinds")
        blocks.renumber(columns.ravel(), classes.ravel(), stage.size, monomials, kinds, column_bits)
        write(columns, classes, block["rows"])
        chunks += len(columns)
    padding = np.zeros((_CHUNK_MULTIPLE - chunks % _CHUNK_MULTIPLE, blocks.WIDTH), np.uint32)
    write(padding, padding, np.full(len(padding), stage.size - 1, np.int32))
    draft.append("kinds", blocks.as_table(tables["kinds"], 2))
    draft.append("monomials", blocks.as_table(tables["monomials"], 3))
    draft.append("sizes", np.array([column_bits, count]))
