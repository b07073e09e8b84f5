"""Storing a scan as it goes, and finding it again."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

from csva.errors import CsvaError, InputError, UnsavedError
from csva.files.locks import sole_writer
from csva.files.writing import RESUMABLE, check_result_writable
from csva.options.scans import FileOptions
from csva.results.result import Result, load
from csva.results.truncation import Truncation
from csva.scan.settings import Settings
from csva.theory.theories import Theory

log = logging.getLogger("csva")
_NO_FILE = FileOptions()
_RETRY_SECONDS = 60
_WORK_PER_WRITE = 8
"""A large state is stored less often, so that writing takes a ninth of the time at most."""
_collected: ContextVar["list[Recorder] | None"] = ContextVar("recorders", default=None)


@contextmanager
def collected() -> Iterator["list[Recorder]"]:
    """The recorders of the scans that begin in this block, for whoever has to cut them short."""
    recorders: list[Recorder] = []
    token = _collected.set(recorders)
    try:
        yield recorders
    finally:
        _collected.reset(token)


@contextmanager
def claiming(path: Path | None, overwrite: bool, settings: Settings) -> Iterator[None]:
    """Claim a job's file. Of its processes the first does, and if that is refused they all are."""
    with ExitStack() as stack:
        if path is not None:
            import jax

            from csva.scan.devices import device_count, together

            device_count()  # It says why JAX cannot start.
            with together(settings):
                if jax.process_index() == 0:
                    stack.enter_context(sole_writer(path))
                    check_result_writable(path, overwrite)  # It may have appeared meanwhile.
        yield


def differences(
    stored: Result,
    theory: Theory,
    truncation: Truncation,
    request: dict[str, Any],
    free: Callable[[dict[str, Any]], Collection[str]],
) -> list[str]:
    """What keeps a stored scan from being resumed as this one. `free` gives exempt keys."""
    old, exempt = stored.request, free(stored.request)
    keys = [key for key in request | old if key not in exempt and old.get(key) != request.get(key)]
    if stored.theory != theory:
        keys.append("theory")
    if stored.truncation != truncation:
        keys.append("truncation")
    return keys


def checked_path(output: FileOptions, advice: str = RESUMABLE) -> Path | None:
    """The checked path of `out`, if there is one. The advice ends the refusal of a taken name."""
    if output.resume and output.out is None:
        raise InputError("there is nothing to resume from: name the file with --out")
    if output.out is None:
        return None
    return check_result_writable(output.out, output.overwrite or output.resume, advice)


class Recorder:
    def __init__(self, output: FileOptions = _NO_FILE) -> None:
        self._path, self._resume = checked_path(output), output.resume
        self._replace = output.overwrite
        self.latest: Result | None = None
        self._written: Result | None = None
        self._due = 0.0
        self._lock = threading.RLock()
        if (recorders := _collected.get()) is not None:
            recorders.append(self)

    @property
    def has_file(self) -> bool:
        return self._path is not None

    @contextmanager
    def claimed(self, settings: Settings) -> Iterator[Self]:
        """Keep other writers from the file, until the end of this block."""
        with claiming(self._path, self._replace or self._resume, settings):
            yield self

    def resumed(
        self,
        theory: Theory,
        truncation: Truncation,
        request: dict[str, Any],
        free: Callable[[dict[str, Any]], Collection[str]],
    ) -> Result | None:
        """What an earlier run of the same scan stored."""
        if not (self._resume and self._path and self._path.exists()):
            return None
        stored = load(self._path)
        if unlike := differences(stored, theory, truncation, request, free):
            raise InputError(f"cannot resume {self._path}: its scan differs in {', '.join(unlike)}")
        self._replace, self.latest, self._written = True, stored, stored
        return stored

    def record(self, result: Result) -> None:
        self.latest = result
        if time.monotonic() >= self._due:
            try:
                self.flush()
            except UnsavedError as error:
                log.warning("%s; the scan goes on", error)
                self._due = time.monotonic() + _RETRY_SECONDS

    def flush(self) -> None:
        with self._lock:
            result, began = self.latest, time.monotonic()
            if self._path is None or result is None or result is self._written:
                return
            try:
                check_result_writable(self._path, self._replace)
                self._replace = True  # Before the file appears, since Ctrl-C may come between.
                result.save(self._path, overwrite=True)
            except CsvaError as error:
                raise UnsavedError(str(error), result) from error
            self._written = result
            self._due = time.monotonic() + _WORK_PER_WRITE * (time.monotonic() - began)

    def close(self) -> bool:
        """Store what there is, and nothing after it. Any thread may. False if the write fails."""
        with self._lock:
            stored = False
            with suppress(UnsavedError):
                self.flush()
                stored = True
            self._path = None
            return stored
