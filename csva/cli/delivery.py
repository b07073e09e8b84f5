"""Getting a scan's points to their files and to stdout, however the command ends."""

import os
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from csva.budget import cache_folder
from csva.cli import output, signals
from csva.errors import CsvaError, InputError, StorageError
from csva.files.locks import sole_writer
from csva.files.writing import check_result_writable, check_writable, path_of
from csva.results.result import Result, load
from csva.scan.recorder import collected

_WORTH_KEEPING = 60
"""Seconds of work, beyond which a result that was given no file is kept in the cache."""


def _is_table_of(table: Path, stored: Path) -> bool:
    """Whether a file is, letter for letter, the CSV of a stored result's first points."""
    if not stored.exists():
        return False
    result = load(stored)
    with suppress(OSError, UnicodeError):
        text = table.read_text("utf-8")
        first = replace(result, points=result.points[: text.count("\n") - 1])
        return text == first.to_pandas().to_csv(index=False, lineterminator="\n")
    return False


class Delivery:
    """The destinations are checked at once. None of them can keep the points from another."""

    def __init__(self, flags: Namespace, scan_stores: bool) -> None:
        """`scan_stores` says that the scan itself keeps --out up to date."""
        self._flags, self._scan_stores = flags, scan_stores
        self._replace = flags.overwrite or getattr(flags, "resume", False)
        self._begun, self._printed, self._began = False, threading.Event(), time.monotonic()
        out = None if flags.out is None else check_result_writable(flags.out, self._replace)
        table = None if flags.csv is None else check_writable(flags.csv, self._replace)
        if out and out == table:
            raise InputError("--out and --csv name the same file")
        if out and table and table.exists() and not (flags.overwrite or _is_table_of(table, out)):
            raise InputError(
                f"{flags.csv} exists, and is not the table of {flags.out}:"
                " choose another name, or give --overwrite"
            )

    @contextmanager
    def rescuing(self, so_far: Callable[[Sequence[Result]], Result]) -> Iterator[None]:
        """If this block is cut short, deliver what `so_far` makes of its scans that have points."""
        with collected() as recorders:

            def rescue(cause: str = "an interruption") -> Callable[[], object]:
                stored = False not in [recorder.close() for recorder in recorders]
                scans = [recorder.latest for recorder in recorders if recorder.latest]
                if not scans:
                    return lambda: None
                result = so_far(scans)
                if result.checkpoint and not (stored and self._scan_stores and self._flags.out):
                    result = replace(result, stopped=f"by {cause}")
                return self._write(result, stored)

            with signals.rescuing(rescue):
                try:
                    yield
                except BaseException as error:
                    with signals.postponed:
                        finish = rescue("an error") if isinstance(error, Exception) else rescue()
                    try:
                        finish()
                    except CsvaError as other:
                        output.log.error("%s", other)
                    raise

    def of(
        self, compute: Callable[[], Result], so_far: Callable[[Sequence[Result]], Result]
    ) -> Result:
        """The result of `compute`, which is delivered whole, or else as `rescuing` does."""
        with ExitStack() as stack:
            # A second job is refused before its work.
            if self._flags.out and not self._scan_stores:
                stack.enter_context(sole_writer(path_of(self._flags.out)))
            stack.enter_context(self.rescuing(so_far))
            result = compute()
            with signals.postponed:
                finish = self._write(result, stored=True)
            finish()
        return result

    def _write(self, result: Result, stored: bool) -> Callable[[], object]:
        """Write the files, once. Returns what prints the result and then raises any failure."""
        if self._begun:
            return partial(self._printed.wait, 10)  # Let the main thread finish its printing.
        self._begun, flags = True, self._flags
        writers = [partial(result.to_csv, flags.csv)] if flags.csv else []
        if flags.out and not self._scan_stores:
            writers.append(partial(result.save, flags.out))
        failures: list[CsvaError] = []
        for write in writers:
            try:
                write(self._replace)
            except CsvaError as error:
                failures.append(error)
        safe = len(failures) < len(writers) or bool(flags.out and self._scan_stores and stored)

        if not flags.out and len(result) and time.monotonic() - self._began > _WORTH_KEEPING:
            _keep_in_cache(result)

        def finish() -> None:
            try:
                seen = output.show(result, flags)
            except StorageError as error:
                seen = False
                failures.append(error)
            finally:
                self._printed.set()
            # A reader that has seen enough is no failure, unless a file was wanted too.
            spare = [] if safe or seen or not (failures or flags.out) else _spare_copy(result)
            if failures or spare:
                raise StorageError("; ".join([*map(str, failures), *spare]))

        return finish


def _keep_in_cache(result: Result) -> None:
    name = f"{result.theory.name}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.h5"
    with suppress(OSError, CsvaError):
        (folder := cache_folder() / "results").mkdir(parents=True, exist_ok=True)
        result.save(folder / name)
        output.log.info("kept the result: `csva table %s` prints it again", folder / name)


def _spare_copy(result: Result) -> list[str]:
    """Store the result in a temporary file, and return the message that says where, if any."""
    with suppress(OSError, CsvaError):
        descriptor, path = tempfile.mkstemp(".h5", "csva-")
        os.close(descriptor)
        result.save(path, overwrite=True)
        return [f"the result is in {path}"]
    return []
