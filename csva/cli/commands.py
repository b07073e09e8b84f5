"""What each command does. Each returns False if it stopped before its end, or a check failed."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import csva
from csva.cli import cluster, ensembles, output, signals, stored
from csva.cli.arguments import CLIMBING
from csva.cli.delivery import Delivery
from csva.cli.flags import keywords, with_defaults
from csva.cli.signals import DONE, FAILED, STOPPED
from csva.errors import InputError
from csva.numbers import gigabytes_from, plain
from csva.options.declaring import among
from csva.options.scans import COMPARE, CONVERGE, SCAN, WANTED, Wanted
from csva.options.studies import CHIRAL, CONTINUUM, DECONFINEMENT
from csva.options.systems import REPRESENTATION, THEORY, TRUNCATION
from csva.results.result import Result
from csva.scan.user_input import understood
from csva.system import System, loop_list_of, planned, representation_of, request_of, tidy_cache
from csva.theory.theories import theory_named


def _planned(flags: Namespace) -> System:
    """The system of the flags, not yet compiled, so that every other flag can be checked first."""
    theory = theory_named(flags.theory, **keywords(flags, THEORY))
    return planned(theory, keywords(flags, TRUNCATION))


def _with_couplings(options: dict[str, Any]) -> dict[str, Any]:
    """The options with the command line's usual couplings, if they have none."""
    return {"couplings": Wanted.couplings} | options


def _run(flags: Namespace) -> bool:
    system, options = _planned(flags), _with_couplings(keywords(flags, SCAN))
    if system.truncation.representation == "master":  # There the flag only prints more.
        options.pop("diagnostics", None)
    wanted = understood(Wanted(**among(options, WANTED)), system.theory)
    request = request_of(system, wanted, options)
    delivery = Delivery(flags, scan_stores=True)
    rank, options["devices"] = cluster.join(flags)
    if flags.best_generators is not None:
        system = system.with_best_generators(flags.best_generators, request.couplings[-1])
    scan = partial(system.scan, **options)
    with cluster.leaving_alone(flags):
        result = delivery.of(scan, so_far=lambda scans: scans[0]) if rank == 0 else scan()
    return result.stopped is None


def _part(text: str) -> tuple[int, int]:
    """Which share, from 0, and of how many."""
    match = re.fullmatch(r"(\d+)\s*/\s*(\d+)", plain(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part takes I/N with I from 1 to N, not {text!r}")
    return int(match[1]) - 1, int(match[2])


def _build(flags: Namespace) -> bool:
    system = _planned(flags)
    if flags.dry_run:
        if flags.part is not None:
            raise InputError("--dry-run forecasts the whole build: leave out --part")
        output.show(loop_list_of(system, "--dry-run").dry_run(), flags)
    elif flags.part is None:
        representation = representation_of(system)
        representation.prepare()
        output.show(representation.summary(), flags)
    else:
        output.show(loop_list_of(system, "--part").build_part(*_part(flags.part)), flags)
    return True


def _show(flags: Namespace) -> bool:
    output.show(_planned(flags).show(flags.word), flags)
    return True


def _rank(flags: Namespace) -> bool:
    output.show(_planned(flags).rank_generators(flags.coupling), flags)
    return True


def _compare(flags: Namespace) -> bool:
    system, options = _planned(flags), _with_couplings(keywords(flags, COMPARE))
    printed = Delivery(Namespace(json=flags.json, out=None, csv=None, overwrite=False), False)
    with printed.rescuing(lambda scans: replace(max(scans, key=len), stopped="before comparing")):
        comparison = csva.compare(system, **options, precisions=flags.precision)
    output.show_and_draw(comparison, flags)
    return comparison.stopped is None


def _paper(flags: Namespace) -> bool:
    from csva.studies.paper.study import item_named

    item = " ".join(flags.item) or None
    if flags.plot and (item is None or item_named(item)[0].startswith("table")):
        raise InputError("--plot needs the number of a figure")
    output.show_and_draw(csva.paper(item, flags.observables, **keywords(flags, WANTED)), flags)
    return True  # Where a curve ends is part of the figure.


def _rungs_so_far(scans: Sequence[Result]) -> Result:
    from csva.studies.truncation.convergence import combine

    finished = [scan for scan in scans if not scan.checkpoint]
    if not finished:
        return scans[0]
    return replace(combine(finished), stopped="before the budget was spent")


def _converge(flags: Namespace) -> bool:
    delivery = Delivery(flags, scan_stores=False)
    options = _with_couplings(keywords(flags, THEORY | REPRESENTATION | CONVERGE | CLIMBING))
    memory = None if flags.memory is None else gigabytes_from(flags.memory)
    climb = partial(csva.converge, flags.theory, **options, memory=memory)
    return delivery.of(climb, _rungs_so_far).stopped is None


def _dispersion(flags: Namespace) -> bool:
    path = {"mass": flags.mass, "steps": flags.steps, "levels": flags.levels}
    curves = csva.dispersion(_planned(flags), flags.coupling, flags.through, **path)
    output.show_and_draw(curves, flags)
    return True


def _chiral(flags: Namespace) -> bool:
    output.form_of(flags)  # A clash is refused before the measurement.
    source: Any = csva.load(flags.source)
    output.show_and_draw(csva.chiral(source, **keywords(flags, CHIRAL)), flags)
    return True


def _decay(flags: Namespace) -> bool:
    output.show(csva.decay(_planned(flags), flags.coupling, flags.level, mass=flags.mass), flags)
    return True


def _scatter(flags: Namespace) -> bool:
    output.show(csva.scatter(_planned(flags), flags.coupling, flags.level, mass=flags.mass), flags)
    return True


def _grow(studies: Iterator[Any], flags: Namespace, image: str | None = None) -> bool:
    """Print the study as far as it has come, whatever ends it."""
    latest: list[Any] = []

    def show() -> None:
        if latest:
            output.show(latest.pop(), flags)
            latest.clear()

    with signals.rescuing(lambda: show):
        try:
            latest.extend(studies)
            if image:
                output.save_image(latest[-1].plot(), image, flags.overwrite)
        finally:
            show()
    return True


def _continuum(flags: Namespace) -> bool:
    from csva.studies import growth
    from csva.studies.continuum.study import begun, grown

    plan, study, path = begun(flags.theory, **with_defaults(flags, CONTINUUM))
    if flags.dry_run:
        output.show(plan.report(study), flags)
        return True
    return _grow(growth.stored(study, grown(plan, study), path), flags, flags.plot)


def _deconfinement(flags: Namespace) -> bool:
    from csva.studies import growth
    from csva.studies.deconfinement.study import begun, grown

    settings, study, path = begun(flags.theory, **with_defaults(flags, DECONFINEMENT))
    return _grow(growth.stored(study, grown(study, settings), path), flags)


def _doctor(flags: Namespace) -> bool:
    from csva.studies.doctor import checkup

    output.show(report := checkup(flags.executor or "auto"), flags)
    return report.document["passed"]


def _cache(flags: Namespace) -> bool:
    if (flags.action == "remove") != bool(flags.names):
        raise InputError("`csva cache remove` takes names; `list` and `clear` take none")
    output.show(tidy_cache(flags.names, clear=flags.action == "clear"), flags)
    return True


_COMMANDS: dict[str, Callable[[Namespace], bool]] = {
    "run": _run,
    "sample": ensembles.sample,
    "merge": ensembles.merge,
    "measure": ensembles.measure,
    "chiral": _chiral,
    "build": _build,
    "show": _show,
    "table": stored.table,
    "plot": stored.plot,
    "compare": _compare,
    "paper": _paper,
    "converge": _converge,
    "dispersion": _dispersion,
    "decay": _decay,
    "scatter": _scatter,
    "continuum": _continuum,
    "deconfinement": _deconfinement,
    "doctor": _doctor,
    "rank": _rank,
    "cache": _cache,
}


def carry_out(flags: Namespace) -> int:
    """Carry out the command that the flags name, and return its exit status."""
    if image := getattr(flags, "plot", None):
        output.check_image(image, flags.overwrite)
    if _COMMANDS[flags.command](flags):
        return DONE
    return FAILED if flags.command == "doctor" else STOPPED
