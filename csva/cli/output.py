"""What the commands print and the images that they write."""

import json
import logging
import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from csva.cli import signals
from csva.errors import InputError, StorageError, reason_of
from csva.results.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("csva")
_IMAGES = (".png", ".pdf", ".svg")


class Printable(Protocol):
    def to_json(self) -> dict[str, Any]: ...


def show(shown: Printable, flags: Namespace) -> bool:
    """False if the reader, such as `head`, has seen enough."""
    text = json.dumps(shown.to_json(), allow_nan=False) if flags.json else repr(shown)
    try:
        print(text, flush=True)
    except (BrokenPipeError, ConnectionResetError):
        return False
    except OSError as error:
        raise StorageError(f"cannot write to stdout: {reason_of(error)}") from error
    return True


def check_image(path: str, overwrite: bool) -> None:
    if Path(path).suffix.lower() not in _IMAGES:
        raise InputError(f"an image's name ends in {', '.join(_IMAGES)}, unlike {path!r}")
    check_writable(path, overwrite)
    os.environ["MPLBACKEND"] = "agg"  # A notebook passes on one that may not exist here.
    import matplotlib

    matplotlib.use("agg")


def save_image(figure: "Figure", path: str, overwrite: bool) -> None:
    with signals.postponed, replacing(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower())
    log.info("wrote %s", path)
