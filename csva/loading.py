"""Opening and merging whatever csva has stored."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Union

from csva.errors import InputError
from csva.files import documents, kinds
from csva.files.documents import Document
from csva.files.writing import Pathlike, check_result_writable
from csva.results import storage
from csva.results.result import Result
from csva.studies.continuum.result import Continuum
from csva.studies.deconfinement.result import Deconfinement

if TYPE_CHECKING:
    from csva.master.ensemble.ensemble import Ensemble


def _ensemble(document: Document) -> "Ensemble":
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.ensemble.file import EnsembleFile

    return Ensemble(EnsembleFile.open(document.path))


def _search(document: Document) -> NoReturn:
    what = kinds.NAMES[document.kind]
    raise InputError(f"{document.path} holds {what}: the study's --resume goes on with it")


_READERS: dict[str, Callable[[Document], Any]] = {
    kinds.RESULT: lambda document: storage.unpacked(document, Result),
    kinds.CONTINUUM: lambda document: Continuum.from_json(document.header),
    kinds.DECONFINEMENT: lambda document: Deconfinement.from_json(document.header),
    kinds.ENSEMBLE: _ensemble,
    kinds.SEARCH: _search,
}


def load(path: Pathlike) -> Union[Result, Continuum, Deconfinement, "Ensemble"]:
    """Read what csva has stored. Nothing in the file is ever executed.

    Args:
        path: A file from `--out` or `save`.

    Returns:
        The result, the study or the ensemble.
    """
    document = documents.read(path)
    return _READERS[document.kind](document)


def load_result(path: Pathlike) -> Result | Continuum | Deconfinement:
    """Read a result or a study, and refuse an ensemble."""
    document = documents.read(path)
    if document.kind == kinds.ENSEMBLE:
        raise documents.wrong_kind(document, "a result")
    return _READERS[document.kind](document)


def load_ensemble(path: Pathlike) -> "Ensemble":
    """Read an ensemble, and refuse anything else."""
    document = documents.read(path)
    if document.kind != kinds.ENSEMBLE:
        what = kinds.NAMES[document.kind]
        raise InputError(f"{path} holds {what}, and no configurations: `csva sample` stores them")
    return _ensemble(document)


def _joined(studies: Sequence[Continuum]) -> Continuum:
    kinds = [(study.theory, study.action, study.quarks) for study in studies]
    if kinds.count(kinds[0]) < len(kinds):
        raise InputError("cannot merge continuum studies of different theories, hops or actions")
    runs = tuple(run for study in studies for run in study.runs)
    # Runs with one seed share their noise, even if their budgets differ.
    points = [run.point for run in runs]
    marks = [(p.samples.ensemble if p.samples else p.energy, p.mass) for p in points]
    if len({study.seed for study in studies}) < len(studies) or len(set(marks)) < len(marks):
        raise InputError("cannot merge: runs would be there twice. Give each study its own --seed")
    return replace(studies[0], runs=runs, stopped=None).refit()


def merge(
    parts: Sequence[Union[Pathlike, Continuum, "Ensemble"]], out: Pathlike, overwrite: bool = False
) -> Union[Continuum, "Ensemble"]:
    """Join independent jobs: ensembles of one model, or continuum studies of one theory.

    Args:
        parts: Files, or what `csva.load` has made of them.
        out: The file to write. The parts are left as they are.
        overwrite: Replace it if it exists.

    Returns:
        An ensemble with all their replicas, or a study with all their runs.
    """
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.ensemble.merging import merged

    if not isinstance(parts, list | tuple) or not parts:
        raise InputError("merging takes a list of ensembles, or of continuum studies")
    path = check_result_writable(out, overwrite, "")
    loaded = [
        part if isinstance(part, Continuum | Deconfinement | Ensemble | Result) else load(part)
        for part in parts
    ]
    studies = [part for part in loaded if isinstance(part, Continuum)]
    ensembles = [part for part in loaded if isinstance(part, Ensemble)]
    if len(ensembles) == len(loaded):
        return Ensemble(merged([ensemble._stored for ensemble in ensembles], path, overwrite))
    if len(studies) < len(loaded):
        cause = "the parts must be all ensembles or all continuum studies"
        if any(isinstance(part, Deconfinement) for part in loaded):
            cause += ". One is a deconfinement study: --resume that with a larger budget"
        if any(isinstance(part, Result) for part in loaded):
            cause += ". One is a result: merge its ensembles, and measure again"
        raise InputError(cause)
    (study := _joined(studies)).save(path, overwrite)
    return study
