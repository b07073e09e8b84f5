"""Ending on a signal, at any moment.

Python runs a handler only when the main thread is between two instructions, which it is not while
XLA compiles or waits for another process, and an exception from it is lost if it lands in a
finaliser. So a thread of its own hears the signal, rescues the points and ends the process.
"""

import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("csva")
DONE, FAILED, BAD_INPUT, STOPPED = range(4)
"""The exit statuses, besides those of a signal."""
INTERRUPTED = (
    "interrupted: a build goes on where it was, and with --out a scan or a sample can --resume"
)
_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM")
"""Ctrl-C, a closed terminal, and what batch systems send when time is up."""
_SECONDS_TO_PRINT = 10

Rescue = Callable[[], Callable[[], object]]
"""Writes the files, and returns what prints the rest."""
_rescues: list[Rescue] = []
postponed = threading.RLock()
"""While the main thread holds this, a signal waits."""


@contextmanager
def rescuing(rescue: Rescue) -> Iterator[None]:
    _rescues.append(rescue)
    try:
        yield
    finally:
        with postponed:
            _rescues.remove(rescue)


def leave(status: int) -> None:
    """End the process at once, from any thread, and leave no lock or unfinished copy behind."""
    try:
        if claims := sys.modules.get("csva.files.locks"):  # Otherwise nothing has been written.
            claims.release_all()
    finally:
        os._exit(status)


def _end(status: int) -> None:
    postponed.acquire()
    try:
        printers = [rescue() for rescue in _rescues]
        # Whoever reads the output may have stopped reading.
        threading.Timer(_SECONDS_TO_PRINT, leave, [status]).start()
        log.error(INTERRUPTED)
        for printer in printers:
            printer()
    except Exception as error:
        log.error("%s", error)
    finally:
        leave(status)


def _heard(number: int, _: object) -> None:
    if number == signal.SIGINT:
        signal.signal(number, signal.SIG_DFL)  # A second Ctrl-C does not wait for the rescue.


def watch() -> None:
    """For the rest of the process. A signal that is ignored, as under `nohup`, stays so."""
    known = (getattr(signal, name) for name in _ENDING if hasattr(signal, name))
    numbers = {number for number in known if signal.getsignal(number) != signal.SIG_IGN}
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    for number in numbers:
        signal.signal(number, _heard)

    def listen() -> None:
        while (number := reader.recv(1)[0]) not in numbers:
            pass
        _end(128 + number)

    threading.Thread(target=listen, name="signals", daemon=True).start()
