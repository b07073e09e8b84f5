"""What surrounds all work on the devices, in any representation."""

from collections.abc import Iterator
from contextlib import contextmanager

from csva.errors import CsvaError, LostProcessError, OutOfMemoryError
from csva_kernels.devices.settings import kernel_settings


@contextmanager
def scanning(x64: bool) -> Iterator[None]:
    """Sets aside the caller's JAX settings, and names the failures that JAX has no class for."""
    try:
        with kernel_settings(x64):
            yield
    except (MemoryError, RuntimeError, ValueError) as error:
        text = str(error).partition("\n")[0]
        if isinstance(error, CsvaError):
            raise
        if "Gloo" in text:
            raise LostProcessError(
                f"another process has ended or does not answer: {text}"
            ) from error
        exhausted = "RESOURCE_EXHAUSTED" in text or "out of memory" in text.lower()
        if not (exhausted or isinstance(error, MemoryError)):
            raise
        raise OutOfMemoryError(
            f"out of memory ({text or 'on the host'}): choose a smaller truncation,"
            " or a device with more room"
        ) from error
