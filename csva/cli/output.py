"""What the commands print and the images that they write."""

import json
import logging
import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any, Protocol

from csva.cli import signals
from csva.errors import InputError, StorageError, reason_of
from csva.files.writing import check_image_writable
from csva.results.text.export import Tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("csva")


class Printable(Protocol):
    def to_json(self) -> dict[str, Any]: ...


class Drawable(Printable, Protocol):
    def plot(self) -> "Figure": ...


def form_of(flags: Namespace) -> str:
    """The form in which the flags ask for tables."""
    forms = [name for name in ("json", "latex", "markdown") if getattr(flags, name, False)]
    if len(forms) > 1:
        raise InputError(f"--{forms[0]} and --{forms[1]} cannot both be printed")
    return forms[0] if forms else "text"


def show(shown: Printable, flags: Namespace) -> bool:
    """Print it as the flags ask. Returns False if the reader, such as `head`, has seen enough."""
    if flags.json:
        return write_json(shown.to_json())
    if isinstance(shown, Tabulated):
        tables = getattr(shown, f"to_{form_of(flags)}")
        wanted = getattr(flags, "quantity", None)
        return write(tables(wanted, diagnostics=getattr(flags, "diagnostics", False)))
    return write(repr(shown))


def write_json(document: dict[str, Any]) -> bool:
    return write(json.dumps(document, allow_nan=False))


def show_and_draw(shown: Drawable, flags: Namespace) -> None:
    """Draw the image of --plot, and print the numbers even if that fails."""
    try:
        if flags.plot:
            save_image(shown.plot(), flags.plot, flags.overwrite)
    finally:
        show(shown, flags)


def write(text: str) -> bool:
    try:
        print(text, flush=True)
    except (BrokenPipeError, ConnectionResetError):
        return False
    except OSError as error:
        raise StorageError(f"cannot write to stdout: {reason_of(error)}") from error
    return True


def check_image(path: str, overwrite: bool) -> None:
    check_image_writable(path, overwrite)
    os.environ["MPLBACKEND"] = "agg"  # A notebook passes on one that may not exist here.
    import matplotlib

    matplotlib.use("agg")


def save_image(figure: "Figure", path: str, overwrite: bool) -> None:
    from csva.results.figures import canvas

    with signals.postponed:
        canvas.save(figure, path, overwrite)
    log.info("wrote %s", path)
