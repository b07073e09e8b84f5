"""An ensemble as HDF5, to which draws are only ever added. See docs/reference/files.md."""

import errno
import io
import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from csva import __version__
from csva.errors import StorageError, reason_of
from csva.files import documents, kinds, locks
from csva.files.journal import JournaledFile
from csva.master.ansatz.metadata import Metadata
from csva.master.ensemble import scratch
from csva.master.hmc.links import Links, packed, unpacked
from csva.results.state import Packed
from csva.statistics.estimates import Reals

FORMAT = 1
BLOCK_BYTES = 2**24
"""The most that is read or written at a time, unless one draw is larger."""
Matrices = NDArray[np.complexfloating]
Content = TypeVar("Content")


def _complex_type(metadata: Metadata) -> type[np.complexfloating]:
    return np.complex128 if metadata.precision == "float64" else np.complex64


def draw_bytes(metadata: Metadata) -> int:
    """The bytes of one draw of all the replicas."""
    model = metadata.ansatz.bare
    entries = len(metadata) * model.dimension * model.size**2
    return entries * np.dtype(_complex_type(metadata)).itemsize


def _sign(metadata: Metadata) -> int:
    """The sign from the sampled links to the stored ones. Off a line, a flip is in the twist."""
    return metadata.ansatz.action.sign(b"\0") if metadata.ansatz.theory.one_plaquette else 1


def matrices_of(metadata: Metadata, links: Links) -> Matrices:
    return (_sign(metadata) * unpacked(links)).astype(_complex_type(metadata))


def links_of(metadata: Metadata, matrices: Matrices) -> Links:
    return packed(_sign(metadata) * matrices)


def empty_file(metadata: Metadata, start: Matrices) -> bytes:
    header, arrays = metadata.pack()
    arrays = arrays | {"twist": metadata.ansatz.twist_phases}
    text, buffer = json.dumps(header | {"datasets": list(arrays)}), io.BytesIO()
    n, shape, kind = len(metadata), start.shape[1:], _complex_type(metadata)
    with documents.hdf5(buffer, "w") as file:
        file.attrs["kind"] = np.bytes_(kinds.ENSEMBLE)
        file.attrs.update(
            format=FORMAT, version=__version__, checksum=documents.checksum(text, arrays)
        )
        file["description"] = text
        for name, data in arrays.items():
            file[name] = data
        file.create_dataset("start", data=start, chunks=(1, *shape), fletcher32=True)
        file.create_dataset("draws", data=np.zeros(n, np.int64), fletcher32=True)
        for name, row_shape, dtype, rows in (
            ("links", shape, kind, 1),
            ("acceptance", (), float, 128),
        ):
            file.create_dataset(
                name,
                (n, 0, *row_shape),
                dtype,
                maxshape=(n, None, *row_shape),
                chunks=(1, rows, *row_shape),
                fletcher32=True,
                fillvalue=dtype(np.nan),
            )
    return buffer.getvalue()


def _finite(numbers: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(numbers).all():
        raise ValueError("a draw is missing")
    return numbers


@dataclass(frozen=True, eq=False)
class EnsembleFile:
    """An ensemble's file as it was when it was opened. A writer may have added draws since."""

    path: Path
    metadata: Metadata
    draws: NDArray[np.int64]
    """Of each replica."""
    checksum: str

    @classmethod
    def open(cls, path: Path) -> "EnsembleFile":
        def read(file: h5py.File) -> EnsembleFile | None:
            if file.attrs.get("kind") != kinds.ENSEMBLE.encode():
                return None
            if file.attrs["format"] > FORMAT:
                raise StorageError(
                    f"{path} has ensemble format {file.attrs['format']}, from csva"
                    f" {file.attrs.get('version')}; this version reads up to {FORMAT}: upgrade csva"
                )
            header = json.loads(text := file["description"][()].decode())
            arrays = {name: file[name][()] for name in header["datasets"]}
            if file.attrs["checksum"] != (checksum := documents.checksum(text, arrays)):
                raise ValueError("the content does not match its checksum")
            if (draws := file["draws"][()]).max() > file["links"].shape[1]:
                raise ValueError("draws are missing")
            metadata = Metadata.unpack(Packed(header, arrays))
            return cls(scratch.holding(path), metadata, draws, checksum)

        if stored := documents.reading(path, read, "ensemble"):
            return stored
        raise documents.wrong_kind(documents.read(path), "an ensemble")

    def __reduce__(self) -> tuple[Any, ...]:
        """A temporary file travels with its content, since it may be gone before it arrives."""
        state = (self.metadata, self.draws, self.checksum)
        if scratch.is_scratch(self.path):
            return _received, (self.path.read_bytes(), *state)
        return EnsembleFile, (self.path, *state)

    def check_unreplaced(self) -> None:
        """Refuse a file that now holds another ensemble."""
        self._read(lambda _: None)

    def _read(self, read: Callable[[h5py.File], Content]) -> Content:
        def checked(file: h5py.File) -> Content:
            if file.attrs["checksum"] != self.checksum:
                raise StorageError(
                    f"{self.path} has been replaced since it was opened: load it again"
                )
            return read(file)

        return documents.reading(self.path, checked, "ensemble")

    def read_many(
        self, wanted: Sequence[tuple[int, Sequence[int]]]
    ) -> list[tuple[Matrices, Reals]]:
        """For each replica and its numbers of draws: those draws, and their acceptances."""

        def read(file: h5py.File) -> list[tuple[Matrices, Reals]]:
            links, stored_acceptances, blocks = file["links"], file["acceptance"], []
            for replica, numbers in wanted:
                matrices = np.empty((len(numbers), *links.shape[2:]), links.dtype)
                for k, number in enumerate(numbers):
                    matrices[k] = links[replica, number]
                acceptances = np.array([stored_acceptances[replica, number] for number in numbers])
                blocks.append((_finite(matrices), _finite(acceptances)))
            return blocks

        return self._read(read)

    def read(self, replica: int, numbers: Sequence[int]) -> tuple[Matrices, Reals]:
        """These draws of one replica, and their acceptances."""
        return self.read_many([(replica, numbers)])[0]

    def start(self) -> Matrices:
        """The chains' matrices at the end of their tuning."""
        return self._read(lambda file: _finite(file["start"][()]))

    def last(self) -> Matrices:
        """The chains' latest matrices."""
        matrices, replicas = self.start(), np.flatnonzero(self.draws)
        blocks = self.read_many([(k, [self.draws[k] - 1]) for k in replicas.tolist()])
        for replica, (rows, _) in zip(replicas, blocks, strict=True):
            matrices[replica] = rows[0]
        return matrices


def _received(
    content: bytes, metadata: Metadata, draws: NDArray[np.int64], checksum: str
) -> EnsembleFile:
    return EnsembleFile(scratch.scratch_path(content), metadata, draws, checksum)


def _keep_out_hdf5_writers(file: BinaryIO, path: Path) -> None:
    """Take a shared lock, which excludes HDF5's writers and leaves its readers alone."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            raise StorageError(f"{path} is in use: another program is writing it") from None


def add_draws(raw: io.FileIO, first: int, matrices: Matrices, acceptance: Reals) -> None:
    """Add a block [replica, draw, ...] to an unbuffered file, for the replicas from `first`."""
    draft = JournaledFile(raw)
    draft.recover()
    with documents.hdf5(draft, "r+") as file:
        draws, count = file["draws"][()], matrices.shape[1]
        lengths = draws[first : first + len(matrices)]
        # Neighbours of one length are written at once.
        edges = [0, *(np.flatnonzero(np.diff(lengths)) + 1), len(lengths)]
        for name, block in (("links", matrices), ("acceptance", acceptance)):
            dataset = file[name]
            dataset.resize(max(dataset.shape[1], lengths.max() + count), 1)
            for a, b in pairwise(edges):
                dataset[first + a : first + b, lengths[a] : lengths[a] + count] = block[a:b]
        lengths += count
        file["draws"][...] = draws
    draft.commit()


def append(path: Path, first: int, matrices: Matrices, acceptance: Reals) -> None:
    """Add a block as `add_draws` does, if the file is still as this job's claim has left it."""
    with locks.writing(path) as claim:
        try:
            with path.open("rb+", buffering=0) as raw:
                _keep_out_hdf5_writers(raw, path)
                claim.check(locks.stamp_of(raw))
                try:
                    add_draws(raw, first, matrices, acceptance)
                finally:
                    claim.stamps = {locks.stamp_of(raw)}
            claim.check(locks.stamp_at(path))
        except FileNotFoundError:
            raise StorageError(f"cannot write {path}: it has been moved or removed") from None
        except OSError as error:
            raise StorageError(
                f"cannot write {path}: {reason_of(error)}. Its earlier draws are safe"
            ) from error
