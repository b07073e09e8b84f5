"""What each command does. Each returns False if it stopped before its last point."""

import json
import logging
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import csva
from csva import cache
from csva.cli import options
from csva.equations.geodesics import build_part
from csva.equations.model import Model
from csva.errors import InputError, UnsavedError
from csva.flow.settings import settings_for
from csva.results.files import check_writable, replacing
from csva.results.result import Result
from csva.results.sheets import system_sheet
from csva.results.tables import Section, Sheet
from csva.scan.request import request_for
from csva.system import System
from csva.theory import theory_named
from csva.truncation import truncation_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("csva")
_IMAGES = (".png", ".pdf", ".svg")


def _model(flags: Namespace) -> Model:
    """Not yet compiled, so that every other flag can be checked first."""
    theory = theory_named(flags.theory, **options.theory(flags))
    return Model(theory, truncation_for(theory, **options.truncation(flags)))


def _print(shown: Any, flags: Namespace) -> None:
    print(json.dumps(shown.to_json(), allow_nan=False) if flags.json else repr(shown))


def _check_files(flags: Namespace, resume: bool = False) -> None:
    given = [path for path in (flags.out, flags.csv) if path is not None]
    if len({check_writable(path, flags.overwrite or resume) for path in given}) < len(given):
        raise InputError("--out and --csv name the same file")


def _report(result: Result, flags: Namespace, resumed: bool = False) -> bool:
    _print(result, flags)
    if flags.csv:
        result.to_csv(flags.csv, flags.overwrite or resumed)
    return result.stopped is None


def _join_cluster(flags: Namespace) -> tuple[int, int]:
    """(this process's rank, the number of devices)."""
    if flags.distributed is None:
        return 0, flags.devices or 1
    arguments = options.cluster(flags.distributed)
    import jax

    # The libraries that connect the processes greet on stdout, which belongs to the result.
    sys.stdout = open(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(*arguments)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes: {error}") from None
    if flags.devices not in (None, str(jax.device_count())):
        raise InputError(f"a distributed run uses all of its {jax.device_count()} devices")
    return jax.process_index(), jax.device_count()


def _run(flags: Namespace) -> bool:
    system, asked = System(_model(flags)), options.points(flags)
    how = {
        name: getattr(flags, name) for name in ("method", "precision", "tolerance", "svd_cutoff")
    }
    request = request_for(system.theory, settings_for(**how), **asked)
    _check_files(flags, flags.resume)
    rank, devices = _join_cluster(flags)
    if flags.best_generators is not None:
        system = system.with_best_generators(flags.best_generators, request.couplings[-1])
    names = ("diagnostics", "stream", "start", "out", "resume", "overwrite")
    try:
        result = system.scan(
            **asked, **how, devices=devices, **{n: getattr(flags, n) for n in names}
        )
    except UnsavedError as error:
        _print(error.result, flags)
        raise
    return _report(result, flags, flags.resume) if rank == 0 else result.stopped is None


def _build(flags: Namespace) -> bool:
    model = _model(flags)
    if flags.part is None:
        _print(system_sheet(model.compiled()), flags)
        return True
    part, parts = options.part(flags.part)
    blocks = sum(build_part(stage, part, parts) for stage in model.stages)
    title = (
        f"Part {part + 1} of {parts} has {blocks} blocks ready; a build without --part joins them"
    )
    _print(Sheet([Section(title, {})], {"part": part + 1, "parts": parts, "blocks": blocks}), flags)
    return True


def _show(flags: Namespace) -> bool:
    _print(System(_model(flags)).show(flags.word), flags)
    return True


def _rank(flags: Namespace) -> bool:
    _print(System(_model(flags)).rank_generators(flags.coupling), flags)
    return True


def _check_image(path: str, overwrite: bool) -> None:
    if Path(path).suffix.lower() not in _IMAGES:
        raise InputError(f"an image's name ends in {', '.join(_IMAGES)}, unlike {path!r}")
    check_writable(path, overwrite)
    import matplotlib

    matplotlib.use("agg")


def _save_image(figure: "Figure", path: str, overwrite: bool) -> None:
    with replacing(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=130, format=Path(path).suffix[1:].lower())
    log.info("wrote %s", path)


def _plot(flags: Namespace) -> bool:
    results = [csva.load(path) for path in flags.results]
    path = flags.out or str(Path(flags.results[0]).with_suffix(".png"))
    _check_image(path, flags.overwrite)
    _save_image(csva.plot(results, flags.quantity), path, flags.overwrite)
    return True


def _compare(flags: Namespace) -> bool:
    system, asked = System(_model(flags)), options.points(flags)
    if flags.plot:
        _check_image(flags.plot, flags.overwrite)
    comparison = csva.compare(system, **asked, method=flags.method, precisions=flags.precision)
    _print(comparison, flags)
    if flags.plot:
        _save_image(comparison.plot(), flags.plot, flags.overwrite)
    return comparison.stopped is None


def _converge(flags: Namespace) -> bool:
    _check_files(flags)
    asked = options.theory(flags) | options.points(flags)
    result = csva.converge(flags.theory, **asked, budget=flags.budget, memory=flags.memory)
    finished = _report(result, flags)
    if flags.out:
        result.save(flags.out, flags.overwrite)
    return finished


def _cache(flags: Namespace) -> bool:
    if (flags.action == "remove") != bool(flags.names):
        raise InputError("`csva cache remove` takes names; `list` and `clear` take none")
    present = [name for name, _ in cache.entries()]
    doomed = set(present) if flags.action == "clear" else set()
    for start in flags.names:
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
    _print(Sheet([Section(title, columns if entries else {})], {"entries": listed}), flags)
    return True


def carry_out(flags: Namespace) -> bool:
    commands = (_run, _build, _show, _rank, _plot, _compare, _converge, _cache)
    return {command.__name__: command for command in commands}[f"_{flags.command}"](flags)
