"""The commands that print and draw stored files. Each kind is served, or refused by name."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import csva
from csva.cli import output, signals
from csva.errors import InputError
from csva.files import documents, kinds
from csva.files.writing import path_of
from csva.loading import load_result
from csva.results.result import Result
from csva.results.text import typeset
from csva.results.text.export import Exportable, write_csv
from csva.theory.spelling import listed

if TYPE_CHECKING:
    import pandas

_STDOUT = "-"


def _refusal(path: str, lack: str) -> InputError:
    return InputError(f"{path} holds {kinds.NAMES[documents.read(path).kind]}, which {lack}")


def _csv_target(flags: Namespace) -> str | None:
    """Where the CSV goes, if one is asked for and does not clash with the other outputs."""
    target = _STDOUT if flags.history and flags.csv is None else flags.csv
    if (form := output.form_of(flags)) != "text" and target == _STDOUT:
        raise InputError(f"--csv and --{form} cannot both be printed: give --csv a file's name")
    if target not in (None, _STDOUT) and path_of(target) == path_of(flags.result):
        raise InputError(f"--csv would replace the result {flags.result}: choose another name")
    return target


def _frame(stored: Exportable, path: str, flags: Namespace) -> "pandas.DataFrame":
    from csva.results.text.spreadsheet import history_frame

    if not flags.history:
        return stored.to_pandas(flags.quantity)
    if not isinstance(stored, Result):
        raise _refusal(path, "keeps no histories: leave out --history")
    return history_frame(stored, listed(flags.quantity))


def _print_ensemble(ensemble: Any, flags: Namespace) -> None:
    if flags.latex or flags.markdown:
        as_form = typeset.as_latex if flags.latex else typeset.as_markdown
        output.write(as_form(ensemble._report().sections))
    else:
        output.show(ensemble, flags)


def _print(stored: Any, flags: Namespace) -> None:
    if flags.json and flags.quantity:
        output.write_json(stored._picked_json(listed(flags.quantity)))
    else:
        output.show(stored, flags)


def table(flags: Namespace) -> bool:
    path, target = flags.result, _csv_target(flags)
    stored = csva.load(path)
    if flags.refit:
        if not isinstance(stored, csva.Continuum | csva.Deconfinement):
            raise _refusal(path, "has no limits to fit: leave out --refit")
        stored = stored.refit()
    if not isinstance(stored, Exportable):
        if target or flags.quantity or flags.diagnostics:
            raise _refusal(path, "has no measured numbers: `csva measure` makes them")
        _print_ensemble(stored, flags)
        return True
    if target == _STDOUT:
        frame = _frame(stored, path, flags)
        output.write(frame.to_csv(index=False, lineterminator="\n").rstrip("\n"))
        return True
    if target is not None:
        frame = _frame(stored, path, flags)
        with signals.postponed:
            write_csv(frame, target, flags.overwrite)
    _print(stored, flags)
    return True


def _labels(paths: list[str], scans: list[Result]) -> list[str] | None:
    """The files' names, if the theories and truncations do not tell the results apart."""
    if len({(scan.theory, scan.truncation) for scan in scans}) == len(scans):
        return None
    stems = [Path(path).stem for path in paths]
    return [name.replace("$", r"\$") for name in (stems if len({*stems}) == len(stems) else paths)]


def plot(flags: Namespace) -> bool:
    loaded = [load_result(path) for path in flags.results]
    image = flags.out or str(Path(flags.results[0]).with_suffix(".png"))
    output.check_image(image, flags.overwrite)
    scans = [stored for stored in loaded if isinstance(stored, Result)]
    for path, stored in zip(flags.results, loaded, strict=True):
        if isinstance(stored, csva.Deconfinement):
            raise _refusal(path, "has no figure: `csva table` prints it")
        if isinstance(stored, csva.Continuum):
            if loaded[1:] or flags.quantity or flags.history or flags.mode:
                lack = "is drawn alone, and without --quantity, --history or --mode"
                raise _refusal(path, lack)
            output.save_image(stored.plot(), image, flags.overwrite)
            return True
    if flags.history:
        if len(scans) != 1 or flags.mode:
            raise InputError("--history draws one sampled scan, and takes no --mode")
        figure = scans[0].plot_history(flags.quantity)
    elif flags.mode is None:
        figure = csva.plot(scans, flags.quantity, _labels(flags.results, scans))
    elif len(scans) == 1 and not flags.quantity:
        figure = scans[0].mode(flags.mode).plot()
    else:
        raise InputError("--mode draws one level of one scan, and takes no --quantity")
    output.save_image(figure, image, flags.overwrite)
    return True
