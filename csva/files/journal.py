"""Changing an HDF5 file so that a kill at any moment leaves it as it was, or as it was to be.

HDF5 rewrites its index in several places, and a kill between two of them would lose the file. So it
works on a `JournaledFile`, which only collects its writes. Those past the old end go to disk first,
where they harm nothing. The others follow as one record at the very end, with a checksum, and are
only then put in place. Whoever finds a whole record reads through it, and the next writer completes
it.

    | the old file | new data | (offset, length, bytes) ... | lengths | checksum | mark |
"""

import io
import os
import struct
from collections import defaultdict
from typing import Any, BinaryIO

import xxhash

from csva.files.writing import sync

_MARK = b"csvajrnl"
_PIECE = struct.Struct("<QQ")
"""An offset and a length; in the footer, the record's length and the file's."""
_FOOTER = _PIECE.size + 8 + len(_MARK)
_PAGE = 2**16
"""Bytes. Writes are found by the pages that they touch, since many replicas make thousands."""
Writes = list[tuple[int, bytes]]


def _record(writes: Writes, length: int) -> bytes:
    pieces = b"".join(_PIECE.pack(offset, len(data)) + data for offset, data in writes)
    content = pieces + _PIECE.pack(len(pieces), length)
    return content + xxhash.xxh3_64_digest(content) + _MARK


def _recorded(file: BinaryIO, size: int) -> tuple[Writes, int]:
    """The writes that a kill has interrupted, and the length that the file was to have."""
    file.seek(max(size - _FOOTER, 0))
    footer = file.read(_FOOTER)
    if len(footer) < _FOOTER or not footer.endswith(_MARK):
        return [], size
    count, length = _PIECE.unpack_from(footer)
    file.seek(max(size - _FOOTER - count, 0))
    content, writes, at = file.read(min(count + _PIECE.size, size)), [], 0
    if xxhash.xxh3_64_digest(content) != footer[_PIECE.size : -len(_MARK)]:
        return [], size
    while at < count:
        offset, piece_length = _PIECE.unpack_from(content, at)
        at += _PIECE.size + piece_length
        writes.append((offset, content[at - piece_length : at]))
    return writes, length


def _pages(offset: int, length: int) -> range:
    return range(offset // _PAGE, (offset + length) // _PAGE + 1)


class JournaledFile(io.RawIOBase):
    """An unbuffered file as it will be once `commit` has made the writes."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0
        recorded, self._length = _recorded(file, file.seek(0, os.SEEK_END))
        self._unfinished = bool(recorded)
        self._writes: Writes = []
        self._by_page: defaultdict[int, list[int]] = defaultdict(list)
        for offset, data in recorded:
            self._collect(offset, data)

    def _collect(self, offset: int, data: bytes) -> None:
        for page in _pages(offset, len(data)):
            self._by_page[page].append(len(self._writes))
        self._writes.append((offset, data))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view = view[: max(self._length - start, 0)]
        self._file.seek(start)
        unread = view
        while count := self._file.readinto(unread):  # One call reads at most 2 GB.
            unread = unread[count:]
        unread[:] = bytes(len(unread))
        for k in sorted({k for page in _pages(start, len(view)) for k in self._by_page[page]}):
            offset, data = self._writes[k]
            first, last = max(offset, start), min(offset + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        self._position += len(view)
        return len(view)

    def write(self, data: Any) -> int:
        self._collect(self._position, piece := bytes(data))
        self._position += len(piece)
        self._length = max(self._length, self._position)
        return len(piece)

    def truncate(self, size: int | None = None) -> int:
        self._length = self._position if size is None else size
        return self._length

    def _put(self, writes: Writes) -> None:
        for offset, data in writes:
            self._file.seek(offset)
            while data:
                data = data[self._file.write(data) :]

    def _complete(self, writes: Writes) -> None:
        self._put(writes)
        sync(self._file)
        self._file.truncate(self._length)
        self._writes, self._unfinished = [], False
        self._by_page.clear()

    def recover(self) -> None:
        """Complete the writes that a kill has interrupted. A writer calls this first."""
        if self._unfinished:
            self._complete(self._writes)

    def commit(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        inside = [(at, data[: size - at]) for at, data in self._writes if at < size]
        beyond = [(max(at, size), data[max(size - at, 0) :]) for at, data in self._writes]
        try:
            self._put(beyond)
            sync(self._file)
            self._put([(max(size, self._length), _record(inside, self._length))])
            sync(self._file)
        except OSError:
            self._file.truncate(size)
            raise
        self._complete(inside)
