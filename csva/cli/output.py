"""What the commands print and the files that they write."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from csva.errors import InputError
from csva.results.files import check_writable, replacing
from csva.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("csva")
_IMAGES = (".png", ".pdf", ".svg")


class Printable(Protocol):
    def to_json(self) -> dict[str, Any]: ...


def show(shown: Printable, flags: Namespace) -> None:
    print(json.dumps(shown.to_json(), allow_nan=False) if flags.json else repr(shown))


def check_files(flags: Namespace, resume: bool = False) -> None:
    given = [path for path in (flags.out, flags.csv) if path is not None]
    if len({check_writable(path, flags.overwrite or resume) for path in given}) < len(given):
        raise InputError("--out and --csv name the same file")


def report(result: Result, flags: Namespace, resumed: bool = False) -> bool:
    show(result, flags)
    if flags.csv:
        result.to_csv(flags.csv, flags.overwrite or resumed)
    return result.stopped is None


def check_image(path: str, overwrite: bool) -> None:
    if Path(path).suffix.lower() not in _IMAGES:
        raise InputError(f"an image's name ends in {', '.join(_IMAGES)}, unlike {path!r}")
    check_writable(path, overwrite)
    import matplotlib

    matplotlib.use("agg")


def save_image(figure: "Figure", path: str, overwrite: bool) -> None:
    with replacing(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower())
    log.info("wrote %s", path)
