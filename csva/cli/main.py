"""The process: its exit status, its messages and its signals."""

import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from csva.cli.arguments import parse
from csva.errors import CsvaError

DONE, BAD_INPUT, STOPPED = 0, 2, 3


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends, unwinds like Ctrl-C."""


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def run(words: Sequence[str]) -> int:
    """Carry out one command line and return its exit status."""
    log, handler = logging.getLogger("csva"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("csva: %(message)s"))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        arguments = parse(words)
        from csva.cli import commands

        return DONE if commands.carry_out(arguments) else STOPPED
    except CsvaError as error:
        log.error("%s", " ".join(str(error).split()))
        return BAD_INPUT
    except MemoryError:
        log.error("out of memory: lower the truncation's orders")
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        log.error("interrupted: a build goes on where it was, and with --out a scan can --resume")
        return 128 + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = DONE
    sys.exit(status)
