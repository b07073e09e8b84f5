"""Digests of the source, which name the caches. The files are found by following imports."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent

_IMPORT = re.compile(r"^ *from csva([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DECORATORS = {"compiled", "internal", "inlined", "merged"}
_NAMES_AN_ENTRY = re.compile(r"\bentry(_for)?\(")


@cache
def _source(package: Path, module: str) -> Path | None:
    path = package.joinpath(*module.split(".")).with_suffix(".py")
    return path if module and path.is_file() else None


def _imports(path: Path, package: Path) -> Iterator[tuple[Path, str]]:
    """Each name that a file imports from csva, after the file that it comes from."""
    for module, names in _IMPORT.findall(path.read_text("utf-8")):
        home = _source(package, module)
        for name in re.findall(r"\w+", names):
            if source := home or _source(package, f"{module}.{name}"):
                yield source, name


def _with_imports(roots: set[Path], package: Path, follow: Callable[[str], bool]) -> list[Path]:
    reached, waiting = set(roots), list(roots)
    while waiting:
        new = {path for path, name in _imports(waiting.pop(), package) if follow(name)} - reached
        reached |= new
        waiting += new
    return sorted(reached)


def machine_code_sources(package: Path = PACKAGE) -> list[Path]:
    """The files that hold compiled functions, and those whose constants numba freezes into them."""
    roots = {
        file
        for path in (package / "loops").rglob("*.py")
        for source, name in _imports(path, package)
        if name in _DECORATORS
        for file in (path, source)
    }
    return _with_imports(roots, package, str.isupper)


def compiler_sources(package: Path = PACKAGE) -> list[Path]:
    """The files that make cache entries, and all that they import."""
    files = (package / "loops").rglob("*.py")
    roots = {path for path in files if _NAMES_AN_ENTRY.search(path.read_text("utf-8"))}
    return _with_imports(roots, package, lambda name: True)


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


@cache
def machine_code_version() -> str:
    return _digest(machine_code_sources())


@cache
def compiler_version() -> str:
    return _digest(compiler_sources())
