"""The process: its exit status, its messages and its signals."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from csva.cli import signals
from csva.cli.arguments import parse
from csva.cli.signals import BAD_INPUT
from csva.errors import CsvaError


def run(words: Sequence[str]) -> int:
    """Carry out one command line and return its exit status."""
    log, handler = logging.getLogger("csva"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("csva: %(message)s"))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        arguments = parse(words)
        if sys.stdout.isatty() and not getattr(arguments, "json", False):
            handler.addFilter(lambda record: not hasattr(record, "in_the_tables"))
        from csva.cli import commands

        return commands.carry_out(arguments)
    except CsvaError as error:
        log.error("%s", " ".join(str(error).split()))
        return BAD_INPUT
    except MemoryError:
        log.error("out of memory: lower the truncation's orders")
        return BAD_INPUT
    except KeyboardInterrupt:
        log.error(signals.INTERRUPTED)
        return 128 + signal.SIGINT
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _open_standard_streams() -> None:
    """One that was closed would pass its number to the next file that is opened."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name) or open(os.devnull, "w")
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, stream)


def _drop_unwritten() -> None:
    """Python would try again as it exits, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main() -> NoReturn:
    _open_standard_streams()
    signals.watch()
    gc.set_threshold(200_000, 20, 100)  # Imports and tracing make many objects, and little garbage.
    try:
        sys.exit(run(sys.argv[1:]))
    finally:
        _drop_unwritten()
        with signals.postponed:  # A rescue that is under way ends the process itself.
            gc.freeze()  # Python would search them all again as it exits.
