"""Opening and merging whatever csva has stored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Union

from csva.errors import InputError
from csva.results import storage
from csva.results.files import Pathlike, check_result_writable, path_of
from csva.results.result import Result
from csva.results.studies.continuum import Continuum
from csva.results.studies.deconfinement import Deconfinement

if TYPE_CHECKING:
    from csva.master.ensemble import Ensemble


def load(path: Pathlike) -> Union[Result, Continuum, Deconfinement, "Ensemble"]:
    """Read what csva has stored. Nothing in the file is ever executed.

    Args:
        path: A file from `--out` or `save`.

    Returns:
        The result, the study or the ensemble.
    """
    try:
        return load_result(path)
    except storage.EnsembleGiven:
        from csva.master.ensemble import Ensemble
        from csva.master.ensembles.file import EnsembleFile

        return Ensemble(EnsembleFile.open(path_of(path)))


def load_result(path: Pathlike) -> Result | Continuum | Deconfinement:
    header, datasets = storage.read(path)
    if "continuum" in header:
        return Continuum.from_json(header)
    if "tc_over_sqrt_sigma" in header:
        return Deconfinement.from_json(header)
    return storage.unpacked(header, datasets, Result)


def load_ensemble(path: Pathlike) -> "Ensemble":
    stored = load(path)
    if isinstance(stored, Result | Continuum | Deconfinement):
        raise InputError(f"{path} holds a result, and no configurations: `csva sample` stores them")
    return stored


def _joined(studies: Sequence[Continuum]) -> Continuum:
    if any((own.theory, own.action) != (studies[0].theory, studies[0].action) for own in studies):
        raise InputError("cannot merge continuum studies of different theories or actions")
    runs = tuple(run for study in studies for run in study.runs)
    # Runs with one seed share their noise, even if their budgets differ.
    points = [run.point for run in runs]
    marks = [(p.samples.ensemble if p.samples else p.energy, p.mass) for p in points]
    if len({study.seed for study in studies}) < len(studies) or len(set(marks)) < len(marks):
        raise InputError("cannot merge: runs would be there twice. Give each study its own --seed")
    return replace(studies[0], runs=runs, stopped=None)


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
    from csva.master.ensemble import Ensemble
    from csva.master.ensembles.merging import merged

    if not isinstance(parts, list | tuple) or not parts:
        raise InputError("merging takes a list of ensembles, or of continuum studies")
    path = check_result_writable(out, overwrite, "")
    found = [x if isinstance(x, Continuum | Ensemble | Result) else load(x) for x in parts]
    studies, ensembles = (
        [x for x in found if isinstance(x, Continuum)],
        [x for x in found if isinstance(x, Ensemble)],
    )
    if len(ensembles) == len(found):
        return Ensemble(merged([ensemble._stored for ensemble in ensembles], path, overwrite))
    if len(studies) < len(found):
        raise InputError(
            "the parts must be all ensembles or all continuum studies. A result cannot be merged:"
            " merge its ensembles, and measure again"
        )
    (study := _joined(studies)).save(path, overwrite)
    return study
