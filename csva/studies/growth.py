"""A study that grows run by run, and is never lost."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from csva.errors import InputError, StorageError
from csva.files import documents, kinds, locks
from csva.options.scans import FileOptions
from csva.scan.recorder import checked_path, claiming
from csva.scan.settings import Settings
from csva.studies.continuum.result import Continuum
from csva.studies.deconfinement.result import Deconfinement

log = logging.getLogger("csva")
Study = TypeVar("Study", Continuum, Deconfinement)
SEEDS = 10_000
"""Of the runs of one study."""
_UNFINISHED = "by an interruption: the same command with --resume goes on from here"


def is_writer() -> bool:
    """Whether this is the first of a job's processes, which alone writes its files."""
    import jax

    return jax.process_index() == 0


class UnderWay(NamedTuple):
    """Where a run is kept until it is in the study's file."""

    path: Path | None = None
    resumes: bool = False

    @property
    def interrupted(self) -> Path | None:
        """The file of an earlier job's run, if there is one that is to go on."""
        return self.path if self.resumes and self.path and self.path.exists() else None

    def forget(self) -> None:
        if self.path and is_writer():
            self.path.unlink(missing_ok=True)

    def refusal(self) -> InputError:
        return InputError(f"cannot resume {self.path}: it is no run of this study")


class Destination(NamedTuple):
    """A study's file, as the study found it."""

    path: Path
    stamp: locks.Stamp | None
    settings: Settings


def opened(
    fresh: Study, settings: Settings, files: FileOptions
) -> tuple[Study, Destination | None, UnderWay]:
    """The study so far, which is the stored one if that is resumed, and its two files."""
    if not (path := checked_path(files)):
        return fresh, None, UnderWay()
    under_way = UnderWay(checked_path(replace(files, out=f"{path}.run")), files.resume)
    destination = Destination(path, locks.stamp_at(path), settings)
    if not (files.resume and destination.stamp):
        return fresh, destination, under_way
    document = documents.read(path)
    if document.kind != fresh._kind:
        content, wanted = kinds.NAMES[document.kind], kinds.NAMES[fresh._kind]
        raise InputError(f"cannot resume {path}: it holds {content}, not {wanted}")
    study = fresh.from_json(document.header)
    if replace(study, runs=(), stopped=None).to_json() != fresh.to_json():
        raise InputError(f"cannot resume {path}: it is no study of this theory, action and seed")
    return study, destination, under_way


def _store(study: Study, destination: Destination | None) -> None:
    if destination and is_writer():
        study.save(destination.path, overwrite=True)


def stored(
    study: Study, later: Iterator[Study], destination: Destination | None
) -> Iterator[Study]:
    """The study after each run, and at its end. Only the last is not `stopped`.

    Each is handed over before it is stored, so that a full disk cannot lose it.
    """
    with ExitStack() as stack:
        if destination:
            path, stamp, settings = destination
            stack.enter_context(claiming(path, True, settings))
            if locks.stamp_at(path) != stamp:
                raise StorageError(f"another job has just written {path}: try again")
        for grown in later:
            yield (study := replace(grown.refit(), stopped=_UNFINISHED))
            _store(study, destination)
        if study.stopped is None and study.runs:  # It was finished before, and keeps its limits.
            yield study
            return
        yield (study := replace(study.refit(), stopped=None))
        _store(study, destination)


def finished(study: Study, later: Iterator[Study], destination: Destination | None) -> Study:
    studies: list[Study] = []
    try:
        studies.extend(stored(study, later, destination))
    except BaseException as error:
        if studies:  # As after a scan, the exception holds what there is.
            error.result = studies[-1]  # type: ignore[attr-defined]
        raise
    for note in studies[-1].notes:
        log.warning("note: %s", note)
    return studies[-1]
