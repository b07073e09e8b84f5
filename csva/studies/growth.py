"""A study that grows run by run, and is never lost."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from csva.results.studies.continuum import Continuum
from csva.results.studies.deconfinement import Deconfinement

log = logging.getLogger("csva")
Study = TypeVar("Study", Continuum, Deconfinement)
_UNFINISHED = "by an interruption: the same command with --resume goes on from here"


def _store(study: Study, path: Path | None) -> None:
    import jax

    if path and jax.process_index() == 0:
        study.save(path, overwrite=True)


def stored(study: Study, later: Iterator[Study], path: Path | None) -> Iterator[Study]:
    """Only the last is not `stopped`.

    Each is handed over before it is stored, so that a full disk cannot lose it.
    """
    for grown in later:
        yield (study := replace(grown, stopped=_UNFINISHED))
        _store(study, path)
    yield (study := replace(study, stopped=None))
    _store(study, path)


def finished(study: Study, later: Iterator[Study], path: Path | None) -> Study:
    studies: list[Study] = []
    try:
        studies.extend(stored(study, later, path))
    except BaseException as error:
        if studies:  # As after a scan, the exception holds what there is.
            error.result = studies[-1]  # type: ignore[attr-defined]
        raise
    for note in studies[-1].notes:
        log.warning("note: %s", note)
    return studies[-1]
