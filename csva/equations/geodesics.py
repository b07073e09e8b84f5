"""The geodesic equations of a stage: built block by block, straight to disk, then packed."""

import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.cache import Arrays, Draft, Entry, read_arrays, writing_to_cache
from csva.commutators.tally import UNIT
from csva.compiled import in_parallel, spans
from csva.equations import blocks, sizing
from csva.equations.stage import Stage
from csva.errors import StorageError
from csva.progress import progress
from csva.words.lexicon import Lexicon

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
        lambda draft: _pack(list(_built_blocks(stage, entry, 0, 1)), stage, draft), verify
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
        return 0 if entry.exists else len(list(_built_blocks(stage, entry, part, parts)))


def _built_blocks(stage: Stage, entry: Entry, part: int, parts: int) -> Iterator[tuple[Path, str]]:
    """Each block's folder and key. Those that an earlier run finished are only checked."""
    estimate = sizing.sampled(stage)
    spent = sum(path.stat().st_size for path in entry.workshop.glob("rows-*[0-9]/*"))
    if not estimate.fits(spare_disk=spent):
        raise estimate.refusal(
            stage.label, "Lower the observable order by 4, or the generator order"
        )
    per_block = int(np.clip(_TERMS_PER_BLOCK * stage.size / (estimate.terms + 1), 16, 1 << 13))

    commute = stage.commutator(bulk=True)

    def build(rows: range) -> tuple[Path, str]:
        folder, key = entry.workshop / f"rows-{rows.start}", f"{entry.key} {rows}"
        if read_arrays(folder, key) is None:
            terms = stage.geodesic_terms(np.arange(rows.start, rows.stop), commute)
            draft = Draft(folder.with_suffix(f".{uuid.uuid4().hex}.new"))
            draft.write(blocks.block_of(terms, rows, stage.size))
            draft.seal(key)
            shutil.rmtree(folder, ignore_errors=True)
            draft.folder.rename(folder)
        return folder, key

    mine = spans(0, stage.size, per_block)[part::parts]
    with progress("geodesics", len(mine)) as bar:
        for built in in_parallel(build, mine):
            bar.update()
            yield built


def _read_block(folder: Path, key: str) -> Arrays:
    arrays = read_arrays(folder, key, verify=False)
    if arrays is None:
        raise StorageError(f"the block {folder} vanished during the build: run it again")
    return arrays


def _pack(built: list[tuple[Path, str]], stage: Stage, draft: Draft) -> None:
    """Number classes and monomials across all blocks, and write the blocks end to end."""
    tables = {"kinds": blocks.padding_class(), "monomials": Lexicon.empty(0, 0)}
    count = 0

    def numbers(block: Arrays, name: str) -> NDArray[np.int64]:
        found = np.empty(len(block[name]), np.int64)
        tables[name] = tables[name].extended(blocks.as_words(block[name]), found)
        return found

    for folder, key in built:
        block = _read_block(folder, key)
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
    for folder, key in built:
        block = _read_block(folder, key)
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
