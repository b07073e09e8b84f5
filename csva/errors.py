"""The ways in which csva declines to go on. Each message is one line that names the cause."""

import os


class CsvaError(Exception):
    """Base class of every error that csva raises on purpose."""


class InputError(CsvaError, ValueError):
    """A theory, order, coupling, channel or word that makes no sense."""


class NotReportedError(InputError, KeyError):
    """A quantity or a point that a result does not hold."""

    __str__ = InputError.__str__  # KeyError would put the message in quotes.


class TooLargeError(CsvaError):
    """A truncation that this machine cannot hold."""


class OutOfMemoryError(TooLargeError, MemoryError):
    """The host or a device ran out of memory during a scan."""


class OverflowedError(CsvaError):
    """Sampling has produced a number that is not finite."""

    def __init__(self, coupling: float) -> None:
        super().__init__(coupling)

    def __str__(self) -> str:
        return f"at λ = {self.args[0]:g}, the sampling has overflowed"


class LostProcessError(CsvaError):
    """Another process of a distributed scan has ended."""


class StorageError(CsvaError):
    """A result or cache entry that cannot be written or read."""


class UnsavedError(StorageError):
    """A scan is complete but its file could not be written. `result` holds it."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)  # From a worker process it is rebuilt from the message alone.
        self.result = result


def reason_of(error: OSError) -> str:
    """The system's own words, without the number and the path."""
    return os.strerror(error.errno) if error.errno else str(error)
