"""Progress bars, on stderr, for work that turns out to be long."""

import logging
import sys

from tqdm import tqdm


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # It is absent, closed, or a logger's stand-in.
        return False


def progress(what: str, total: float) -> tqdm:
    """A bar that appears after two seconds, on a terminal or in a notebook."""
    watched = _on_terminal() or "ipykernel" in sys.modules
    silenced = logging.getLogger("csva").level >= logging.ERROR
    return tqdm(
        desc=what,
        total=total,
        delay=2,
        leave=False,
        disable=silenced or not watched,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
    )
