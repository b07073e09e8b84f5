"""`jax.jit`, with the compiler's effort matched to the work, and its programs stored.

Whatever in the arguments is no array shapes the program. Only the programs that were used last stay
in memory, so a script may go through any number of systems.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from functools import cache, lru_cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import xxhash

from csva_kernels.devices import programs
from csva_kernels.devices.modules import Module

Out = TypeVar("Out")

_ARRAYS = (jax.Array, np.ndarray, np.generic)
_SMALL = 300_000
"""Below so many array entries, optimising takes a CPU longer than a whole scan runs."""
_QUICK_TO_COMPILE = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_QUICK_TO_RUN = {"xla_backend_optimization_level": 2, "xla_cpu_prefer_vector_width": 128}
"""Level 3 makes the gathers of a large flow a quarter slower, and a Xeon's wide ones a third."""
MOST_LOADED = 48
"""Programs. One takes about 2 MB and 60 memory maps, and a scan needs from four to twenty."""
MOST_TRACED = 256
"""Programs. JAX's own caches keep about 50 kB of each one's trace, until they are emptied."""
_KERNELS = xxhash.xxh3_128_hexdigest(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
)


class _Nameless(Exception):
    """Another process could not tell this program from a different one."""


@cache
def _is_known(name: str, value: int) -> bool:
    """XLA's options are private, and come and go between its versions. They only save time."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except RuntimeError:
        return False
    return True


def known_options(wanted: Mapping[str, int]) -> dict[str, Any]:
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


def _options(small: bool) -> dict[str, Any]:
    on_cpu = jax.default_backend() == "cpu"
    return known_options(_QUICK_TO_COMPILE if small else _QUICK_TO_RUN) if on_cpu else {}


@cache
def _source(code: Any) -> str:
    """The name of a function or a class, and a digest of its file.

    Its traced code may therefore call only that file and the kernels.
    """
    file = getattr(sys.modules.get(code.__module__), "__file__", None)
    if "<" in code.__qualname__ or not file or not Path(file).is_file():
        raise _Nameless
    return f"{code.__qualname__} {xxhash.xxh3_128_hexdigest(Path(file).read_bytes())}"


def name_of(function: Callable[..., Any]) -> str | None:
    """A name that identifies the function's code in any process, or None if it has no file."""
    try:
        return f"{_KERNELS} {_source(function)}"
    except _Nameless:
        return None


def _described(value: Any) -> Any:
    """A hashable description of all that tracing sees of an argument."""
    if isinstance(value, _ARRAYS):
        return value.shape, value.dtype.name, getattr(value, "weak_type", False)
    if isinstance(value, Module):
        kind: Any = type(value)
        return _source(kind), *map(_described, vars(value).values())
    if isinstance(value, tuple):
        return "tuple" if type(value) is tuple else _source(type(value)), *map(_described, value)
    if isinstance(value, dict):
        return "dict", *((key, _described(value[key])) for key in sorted(value))
    if value is None or isinstance(value, int):
        return repr(value)
    raise _Nameless


def _device_of(leaves: list[Any]) -> Any:
    if any(isinstance(x, jax.core.Tracer) or not isinstance(x, _ARRAYS) for x in leaves):
        raise _Nameless
    devices = {d for leaf in leaves if isinstance(leaf, jax.Array) for d in leaf.devices()}
    if len(devices) != 1:
        raise _Nameless
    return devices.pop()


@lru_cache(MOST_LOADED)
def _slot(*key: Hashable) -> list[Callable[..., Any]]:
    """A list for the program with this key, which is empty unless that was used lately."""
    if _slot.cache_info().misses % MOST_TRACED == 0:
        jax.clear_caches()
    return []


def _with_constants(
    function: Callable[..., Out], tree: Any, constants: tuple[Any, ...]
) -> Callable[..., Out]:
    """The function of the arrays among its arguments' leaves, which are None in `constants`."""

    @wraps(function, assigned=("__name__",))
    def of_arrays(*arrays: Any) -> Out:
        given = iter(arrays)
        leaves = [next(given) if constant is None else constant for constant in constants]
        return function(*jax.tree.unflatten(tree, leaves))

    return of_arrays


def jit(function: Callable[..., Out]) -> Callable[..., Out]:
    @wraps(function)
    def call(*arguments: Any) -> Out:
        leaves, tree = jax.tree.flatten(arguments)
        arrays = [leaf for leaf in leaves if isinstance(leaf, _ARRAYS)]
        constants = tuple(None if isinstance(leaf, _ARRAYS) else leaf for leaf in leaves)
        small = sum(array.size for array in arrays) < _SMALL
        try:
            identity = (_KERNELS, _source(function), _described(arguments), jax.enable_x64.value)
            device = _device_of(leaves)
        except _Nameless:
            slot = _slot(call, tree, constants, *map(_described, arrays))
            if not slot:
                flat = _with_constants(function, tree, constants)
                slot.append(jax.jit(flat, compiler_options=_options(small)))
        else:
            slot = _slot(call, identity, device)
            if not slot:
                flat, options = _with_constants(function, tree, constants), partial(_options, small)
                slot.append(programs.stored(repr(identity), flat, arrays, device, options))
        return slot[0](*arrays)

    return call
