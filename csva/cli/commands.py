"""What each command does. Each returns False if it stopped before its last point."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import csva
from csva.cli import cluster, ensembles, options, output, signals
from csva.cli.delivery import Delivery
from csva.cli.signals import DONE, FAILED, STOPPED
from csva.errors import InputError
from csva.loading import load_result
from csva.results.files import path_of, replacing
from csva.results.result import Result
from csva.results.text import typeset
from csva.results.text.tables import result_sections
from csva.scan.request import Wanted
from csva.scan.wishes import understood
from csva.system import System, loop_list_of, planned, representation_of, request_of, tidy_cache
from csva.theory.theories import theory_named


def _planned(flags: Namespace) -> System:
    """Not yet compiled, so that every other flag can be checked first."""
    return planned(theory_named(flags.theory, **options.theory(flags)), options.truncation(flags))


def _run(flags: Namespace) -> bool:
    system, asked = _planned(flags), options.points(flags) | {"modes": flags.modes}
    ways = ["method", "precision", "tolerance", "svd_cutoff"]
    ways += ["budget", "seed", "potential", "project", "samples", "replicas", "executor"]
    ways += ["project_levels", "project_intervals", "speed_of_light"]
    how = {name: getattr(flags, name) for name in ways}
    request = request_of(system, understood(Wanted(**asked), system.theory), how)
    delivery = Delivery(flags, scan_stores=True)
    rank, devices = cluster.join(flags)
    if flags.best_generators is not None:
        system = system.with_best_generators(flags.best_generators, request.couplings[-1])
    names = ("diagnostics", "stream", "start", "out", "resume", "overwrite")
    scan = partial(
        system.scan, **asked, **how, devices=devices, **{n: getattr(flags, n) for n in names}
    )
    with cluster.leaving_alone(flags):
        result = delivery.of(scan, so_far=lambda scans: scans[0]) if rank == 0 else scan()
    return result.stopped is None


def _build(flags: Namespace) -> bool:
    system = _planned(flags)
    if flags.part is None:
        representation = representation_of(system)
        representation.prepare()
        output.show(representation.summary(), flags)
    else:
        output.show(loop_list_of(system, "--part").build_part(*options.part(flags.part)), flags)
    return True


def _show(flags: Namespace) -> bool:
    output.show(_planned(flags).show(flags.word), flags)
    return True


def _rank(flags: Namespace) -> bool:
    output.show(_planned(flags).rank_generators(flags.coupling), flags)
    return True


def _table(flags: Namespace) -> bool:
    from csva.results.text.spreadsheet import frame_of

    path, target = (flags.result, flags.csv) if flags.result else (flags.csv, "-")
    target = "-" if flags.history and target is None else target
    if path in (None, "-"):
        raise InputError("name a stored result, as in `csva table result.h5`")
    forms = ["--csv"] * (target == "-")
    forms += [f"--{name}" for name in ("json", "latex", "markdown") if getattr(flags, name)]
    if forms[1:]:
        advice = ": give --csv a file's name" * (target == "-")
        raise InputError(f"{forms[0]} and {forms[1]} cannot both be printed{advice}")
    stored = csva.load(path) if target is None else load_result(path)
    frame = partial(frame_of, cast("Result", stored), flags.history)
    if target == "-":
        output.write(frame().to_csv(index=False, lineterminator="\n").rstrip("\n"))
        return True
    if target is not None:
        if path_of(target) == path_of(path):
            raise InputError(f"--csv would replace the result {path}: choose another name")
        with signals.postponed, replacing(target, flags.overwrite) as temporary:
            frame().to_csv(temporary, index=False)
    if flags.latex or flags.markdown:
        sections = (
            result_sections(stored) if isinstance(stored, Result) else stored._report().sections
        )
        output.write((typeset.as_latex if flags.latex else typeset.as_markdown)(sections))
    else:
        output.show(stored, flags)
    return True


def _plot(flags: Namespace) -> bool:
    every = [load_result(path) for path in flags.results]
    results = [own for own in every if not isinstance(own, csva.Deconfinement)]
    if len(results) < len(every):
        raise InputError("a study of deconfinement has no figure: `csva table` prints it")
    path = flags.out or str(Path(flags.results[0]).with_suffix(".png"))
    output.check_image(path, flags.overwrite)
    scans = [result for result in results if isinstance(result, Result)]
    if len(scans) < len(results) and (results[1:] or flags.quantity):
        raise InputError("a continuum study is drawn alone, and whole")
    if flags.history:
        if len(scans) != 1 or flags.mode:
            raise InputError("--history draws one sampled scan, and takes no --mode")
        figure = scans[0].plot_history(flags.quantity)
    elif flags.mode is None:
        figure = csva.plot(scans, flags.quantity) if scans else results[0].plot()
    elif len(scans) == 1 and not flags.quantity:
        figure = scans[0].mode(flags.mode).plot()
    else:
        raise InputError("--mode draws one level of one scan, and takes no --quantity")
    output.save_image(figure, path, flags.overwrite)
    return True


def _compare(flags: Namespace) -> bool:
    system, asked = _planned(flags), options.points(flags)
    if flags.plot:
        output.check_image(flags.plot, flags.overwrite)
    printed = Delivery(Namespace(json=flags.json, out=None, csv=None, overwrite=False), False)
    with printed.rescuing(lambda scans: replace(max(scans, key=len), stopped="before comparing")):
        names = ("method", "seed", "samples", "replicas", "potential", "project")
        how = {name: getattr(flags, name) for name in names}
        comparison = csva.compare(system, **asked, **how, precisions=flags.precision)
    output.show_and_draw(comparison, flags)
    return comparison.stopped is None


def _rungs_so_far(scans: Sequence[Result]) -> Result:
    from csva.studies.convergence import combine

    finished = [scan for scan in scans if not scan.checkpoint]
    if not finished:
        return scans[0]
    return replace(combine(finished), stopped="before the budget was spent")


def _converge(flags: Namespace) -> bool:
    delivery = Delivery(flags, scan_stores=False)
    asked = options.theory(flags) | options.points(flags)
    sampled = ("representation", "matrix_size", "seed", "potential", "project")
    asked |= {name: getattr(flags, name) for name in sampled}
    climb = partial(csva.converge, flags.theory, **asked, budget=flags.budget, memory=flags.memory)
    return delivery.of(climb, _rungs_so_far).stopped is None


def _dispersion(flags: Namespace) -> bool:
    if flags.plot:
        output.check_image(flags.plot, flags.overwrite)
    asked = {name: getattr(flags, name) for name in ("mass", "steps", "levels")}
    curves = csva.dispersion(_planned(flags), flags.coupling, flags.through, **asked)
    output.show_and_draw(curves, flags)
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
    from csva.studies.continuum import begun, grown
    from csva.studies.growth import stored

    if flags.plot:
        output.check_image(flags.plot, flags.overwrite)
    theory = theory_named(flags.theory, terms=options.terms(flags), action=flags.action)
    how = (flags.seed, flags.devices, flags.out, flags.resume, flags.overwrite)
    plan, study, path = begun(theory, flags.budget, *how, flags.executor or "auto", flags.groups)
    if flags.dry_run:
        output.show(plan.report(study), flags)
        return True
    return _grow(stored(study, grown(plan, study), path), flags, flags.plot)


def _deconfinement(flags: Namespace) -> bool:
    from csva.studies.deconfinement import begun, grown
    from csva.studies.growth import stored

    what = (flags.theory, flags.action, options.terms(flags), flags.budget)
    how = (flags.seed, flags.devices, flags.out, flags.resume, flags.overwrite)
    settings, study, path = begun(*what, *how, flags.executor or "auto")
    return _grow(stored(study, grown(study, settings), path), flags)


def _doctor(flags: Namespace) -> int:
    from csva.studies.doctor import checkup

    output.show(report := checkup(flags.executor or "auto"), flags)
    return DONE if report.document["passed"] else FAILED


def _cache(flags: Namespace) -> bool:
    if (flags.action == "remove") != bool(flags.names):
        raise InputError("`csva cache remove` takes names; `list` and `clear` take none")
    output.show(tidy_cache(flags.names, clear=flags.action == "clear"), flags)
    return True


def carry_out(flags: Namespace) -> int:
    """Returns the exit status."""
    if flags.command == "doctor":
        return _doctor(flags)
    commands = (_run, _build, _show, _rank, _table, _plot, _compare, _cache)
    studies = (_converge, _continuum, _deconfinement, _dispersion, _decay, _scatter)
    sampling = (ensembles.sample, ensembles.merge, ensembles.measure)
    named = {c.__name__.strip("_"): c for c in (*commands, *studies, *sampling)}
    return DONE if named[flags.command](flags) else STOPPED
