"""Listing and removing the cache's entries, for `csva cache`."""

import logging
from collections.abc import Sequence
from typing import Any

from csva.errors import InputError
from csva.loops import cache
from csva.results.text.tables import Report, Section
from csva_kernels.devices import programs

log = logging.getLogger("csva")


def tidy_cache(beginnings: Sequence[str], clear: bool) -> Report:
    present = [name for name, _ in cache.entries()]
    doomed = set(present) if clear else set()
    for start in beginnings:
        matches = {name for name in present if name.lower().startswith(start.lower())}
        if not matches or not start:
            raise InputError(f"no cache entry begins with {start!r}")
        doomed |= matches
    for name in sorted(doomed):
        if not cache.remove(name):
            log.warning("%s is being built, and stays", name)
    entries = cache.entries()
    columns: dict[str, list[Any]] = {
        "entry": [name for name, _ in entries],
        "MB": [round(size / 1e6, 3) for _, size in entries],
    }
    title = f"{cache.cache_folder()}: {sum(size for _, size in entries) / 1e6:.4g} MB"
    listed = [{"name": name, "bytes": size} for name, size in entries]
    compiled = programs.tidy(0 if clear else programs.MOST_BYTES)
    sections = [
        Section(title, columns if entries else {}),
        Section(f"{programs.folder()}: {compiled / 1e6:.4g} MB of compiled programs", {}),
    ]
    return Report(sections, {"entries": listed, "program_bytes": compiled})
