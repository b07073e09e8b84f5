"""Storing a scan as it goes, and finding it again."""

import logging
import time
from typing import Any

import jax

from csva.errors import CsvaError, InputError, UnsavedError
from csva.results import storage
from csva.results.files import Pathlike, check_writable
from csva.results.result import Result
from csva.results.truncation import Truncation
from csva.theory.theories import Theory

log = logging.getLogger("csva")
_RETRY_SECONDS = 60
_WORK_PER_WRITE = 8
"""A large state is stored less often, so that writing takes a ninth of the time at most."""


class Recorder:
    def __init__(self, out: Pathlike | None, resume: bool = False, overwrite: bool = False) -> None:
        if resume and out is None:
            raise InputError("there is nothing to resume from: name the file with --out")
        self._path = None if out is None else check_writable(out, overwrite or resume)
        self._resume, self._replace = resume, overwrite
        self._unwritten: Result | None = None
        self._due = 0.0

    def resumed(
        self, theory: Theory, truncation: Truncation, request: dict[str, Any]
    ) -> Result | None:
        """What an earlier run of the same scan stored."""
        if not (self._resume and self._path and self._path.exists()):
            return None
        stored = storage.load(self._path, Result)
        differences = [key for key in request if stored.request.get(key) != request[key]]
        differences += ["theory"] * (stored.theory != theory)
        differences += ["truncation"] * (stored.truncation != truncation)
        if differences:
            raise InputError(
                f"cannot resume {self._path}: its scan differs in {', '.join(differences)}"
            )
        self._replace = True
        return stored

    def record(self, result: Result) -> None:
        self._unwritten = result
        if time.monotonic() >= self._due:
            try:
                self.flush()
            except UnsavedError as error:
                log.warning("%s; the scan goes on", error)
                self._due = time.monotonic() + _RETRY_SECONDS

    def flush(self) -> None:
        if self._path and self._unwritten is not None and jax.process_index() == 0:
            began = time.monotonic()
            try:
                storage.save(self._unwritten, self._path, self._replace)
            except CsvaError as error:
                raise UnsavedError(str(error), self._unwritten) from error
            self._replace, self._unwritten = True, None
            self._due = time.monotonic() + _WORK_PER_WRITE * (time.monotonic() - began)
