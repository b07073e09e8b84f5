"""Compiled programs on disk, so that a later process need not trace or compile them again.

JAX's own persistent cache is one setting for the whole process, never repairs a damaged entry,
and finds an entry only after tracing. These are kept beside it if the user has one, and
`JAX_ENABLE_COMPILATION_CACHE=0` turns off both. Any failure here costs one compilation.
"""

import json
import os
import platform
import re
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
import xxhash
from jax.experimental import serialize_executable
from jax.stages import Compiled

_CHECKSUM = 16
MOST_BYTES = 1e9
"""Beyond this the least recently used programs go. One takes about a megabyte."""


@cache
def _machine() -> str:
    """A cluster's nodes share a home folder, but not always an instruction set."""
    try:
        with open("/proc/cpuinfo") as file:
            lines = file.read(1 << 14).partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    features = [line for line in lines if line.startswith(("model name", "flags", "Features"))]
    libraries = [version(name) for name in ("jax", "jaxlib", "equinox", "diffrax")]
    return repr((platform.machine(), features or platform.node(), libraries))


def folder() -> Path:
    jax_cache = jax.config.values["jax_compilation_cache_dir"]
    if jax_cache and "://" not in jax_cache:
        return Path(jax_cache, "csva")
    return Path(platformdirs.user_cache_dir("csva-jax"))


def tidy(most_bytes: float) -> int:
    """Keep the most recently used programs that fit, and return their bytes."""
    files, kept, full = [], 0, False
    with suppress(OSError):
        for path in folder().iterdir():
            with suppress(OSError):
                if re.fullmatch(r"[0-9a-f]{32}(\.[0-9a-f]{32}\.new)?", path.name):
                    files.append((path.stat().st_mtime, path.stat().st_size, path))
    for _, size, path in sorted(files, reverse=True):
        if full := full or kept + size > most_bytes:
            with suppress(OSError):
                path.unlink()
                continue
        kept += size
    return kept


def _path(identity: str) -> Path:
    settings, device = jax.config.values, jax.local_devices()[0]
    backend = (device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS"))
    # XLA shares out a CPU's loops as it compiles them.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    causes = (identity, _machine(), cores, backend, jax.device_count(), sorted(settings.items()))
    return folder() / xxhash.xxh3_128_hexdigest(repr(causes).encode())


@cache
def _register_solvers() -> None:
    """JAX finds LAPACK as it lowers a call to it. Without that a stored program would crash."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2, dtype=np.float32))


def _outputs(outline: bytes) -> Any:
    """The tree of nested tuples that this JSON outlines, with 0 for each array."""

    def nested(part: Any) -> Any:
        return tuple(map(nested, part)) if isinstance(part, list) else part

    return jax.tree.structure(nested(json.loads(outline)))


def _loaded(content: bytes, inputs: int, devices: Sequence[Any]) -> Compiled:
    if b"lapack_" in content:
        _register_solvers()
    outline, _, code = content.partition(b"\n")
    trees = jax.tree.structure(((0,) * inputs, {})), _outputs(outline)
    return serialize_executable.deserialize_and_load(code, *trees, devices[0].client, devices)


def _is_writable(place: Path) -> bool:
    with suppress(OSError):
        place.mkdir(parents=True, exist_ok=True)
    return place.is_dir() and os.access(place, os.W_OK)


def _write(path: Path, program: Compiled) -> None:
    """A checksum, a line that outlines what the program returns, and the program."""
    code, _, outputs = serialize_executable.serialize(program)
    outline = json.dumps(outputs.unflatten([0] * outputs.num_leaves)).encode()
    if outputs != _outputs(outline):
        return
    content, draft = outline + b"\n" + code, path.with_suffix(f".{uuid.uuid4().hex}.new")
    try:
        draft.write_bytes(xxhash.xxh3_128_digest(content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stored(
    identity: str,
    function: Callable[..., Any],
    arrays: Sequence[Any],
    device: Any,
    options: Callable[[], dict[str, Any]],
    others: Sequence[Any] = (),
) -> Compiled:
    """The function compiled for these arrays' shapes, from the disk if it is there.

    It must return nested tuples of arrays. `others` are the further devices of sharded arrays.
    `identity` must differ whenever the program does, on one machine with the same settings.
    """
    path, devices = None, [device, *others]
    if jax.config.values["jax_enable_compilation_cache"] and jax.process_count() == 1:
        with suppress(Exception):
            path = _path(f"{identity} {[device.id for device in devices]}")
            content = path.read_bytes()
            if content[:_CHECKSUM] == xxhash.xxh3_128_digest(content[_CHECKSUM:]):
                with suppress(OSError):
                    os.utime(path)
                return _loaded(content[_CHECKSUM:], len(arrays), devices)

    def named(*arguments: Any) -> Any:
        return function(*arguments)

    named.__name__ = function.__name__
    if path and _is_writable(path.parent):
        # What comes from JAX's own cache lacks its machine code when it is serialised again.
        named.__name__ += f"_{uuid.uuid4().hex}"
    else:
        path = None
    with jax.default_device(None if others else device):
        program = jax.jit(named).lower(*arrays).compile(options())
    if path:
        with suppress(Exception):
            _write(path, program)
            tidy(MOST_BYTES)
    return program
