"""The flags. Nothing heavy is imported here, so that `--help` is quick."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from csva import __version__
from csva.cli.examples import EXAMPLES
from csva.errors import InputError
from csva.numbers import gigabytes_from, plain, seconds_from

DEFAULT_COUPLINGS = "10:3:1"
_NUMBER_LISTS = ("--lambda", "--mass", "--mass2", "--groups")
_PART_OF_LIST = re.compile(r"[-+−]?(\d|\.\d|inf|∞)|[:,;]", re.IGNORECASE)
_MOMENTA = ("--momentum", "--through")
_PART_OF_MOMENTUM = re.compile(r"[(\[]?[-+−]?(\d|\.\d|pi|π)|[,;/*]", re.IGNORECASE)
_NAME_LISTS = ("--word", "--spectrum")
_FLAG_OR_THEORY = re.compile(r"-|\W*(YM|QCD)\W*\d|.*\.(h5|hdf5?)$", re.IGNORECASE)
Parser = argparse.ArgumentParser


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _quantity(read: Callable[[str], float]) -> Callable[[str], float]:
    """argparse would put its own words in place of those of a ValueError."""

    def checked(text: str) -> float:
        try:
            return read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _budget(parser: argparse._ActionsContainer, default: str | None, purpose: str) -> None:
    parser.add_argument(
        "--budget",
        type=_quantity(seconds_from),
        default=default,
        metavar="TIME",
        help=f"{purpose}: seconds, or 15min, 1h30m, 1d, 1:30:00 or 1-12:00:00"
        f" (default {default or 'a fixed number of samples'})",
    )


def _action(add: Callable[..., object]) -> None:
    add("--action", metavar="NAME", help="wilson (the default), symanzik or tadpole")
    add("--term", action="append", metavar="WORD=K", help="add (K/λ) tr(2 - U - U†); repeatable")


def _theory(parser: Parser) -> None:
    parser.add_argument(
        "theory",
        type=plain,
        help="YM or QCD, the lattice's dimension, and h (Hamiltonian) or e (Euclidean):"
        " YM2h is Yang-Mills theory in 2+1 dimensions",
    )
    add = parser.add_argument_group("theory").add_argument
    add(
        "--compact",
        action="append",
        metavar="AXIS=LENGTH",
        help="make an axis periodic, as in z=2; repeatable",
    )
    _action(add)
    add("--flavors", "--flavours", metavar="N", help="in QCD, 1 or 2 (default 1)")
    add(
        "--pi-flux",
        action=argparse.BooleanOptionalAction,
        help="the staggered phase, -1 for each plaquette; on by default, and off in Gordion",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _representation(parser: Parser) -> None:
    add = parser.add_argument_group("representation").add_argument
    add("--representation", metavar="NAME", help="loops (the default), or master for weak coupling")
    add("--matrix-size", metavar="K", help="of the master field (default about 55)")


def _sampling(parser: Parser) -> None:
    add = parser.add_argument_group("the master field").add_argument
    add("--seed", metavar="N", help="with the same samples, the same one repeats a run (default 0)")
    _strings(add)


def _executor(parser: Parser) -> None:
    parser.add_argument(
        "--executor",
        metavar="NAME",
        help="of the master field's products: auto (the default), serial or direct",
    )


def _samples(parser: Parser) -> None:
    add = parser.add_argument_group("the master field's statistics").add_argument
    add("--samples", metavar="N", help="draws of each replica, in place of --budget (default 12)")
    add(
        "--replicas",
        metavar="N",
        help="independent chains, which give the errors (default 8, or as many as fill a GPU)",
    )


def _strings(add: Callable[..., object]) -> None:
    add("--potential", action="store_true", help="the static potential and the string tension")
    add(
        "--project",
        action=argparse.BooleanOptionalAction,
        help="take the basis's error out, in imaginary time (default at weak coupling)",
    )


def _speed_of_light(add: Callable[..., object]) -> None:
    add("--speed-of-light", action="store_true", help="on the master field, measure it too")


def _projection(parser: Parser) -> None:
    add = parser.add_argument_group("the master field's projection").add_argument
    add("--project-levels", metavar="N", help="of each channel, up to 3 (default 1)")
    add("--project-intervals", metavar="N", help="of imaginary time; 2 or more show the plateau")


def _truncation(parser: Parser) -> None:
    _representation(parser)
    add = parser.add_argument_group(
        "the loop list's truncation",
        "The default orders depend on the theory, and `csva build` prints them:\n"
        "YM2h has 4/16, for generators of order 4 and observables of order 16.",
    ).add_argument
    add("--generators", metavar="N", help="generator order: higher is more accurate")
    add("--observables", metavar="N", help="observable order: higher reaches weaker coupling")
    add("--fermion-generators", metavar="N", help="fermion generator order")
    add("--fermion-observables", metavar="N", help="fermion observable order")
    add("--length", metavar="N", help="keep the words of at most N steps, whatever their order")
    add("--prune", action="store_true", help="drop terms of higher order than the observables")
    add("--approximate", action="store_true", help="factorise the words that are not kept")
    add("--keep-curvature", action="store_true", help="also keep every word of the curvature")
    add("--add-generator", action="append", metavar="LOOP", help="such as 2x2; repeatable")
    add("--remove-generator", action="append", metavar="LOOP", help="likewise")


def _points(parser: Parser) -> None:
    add = parser.add_argument_group("what to compute").add_argument
    add(
        "--lambda",
        dest="couplings",
        action="append",
        metavar="LIST",
        help="the 't Hooft coupling g²N in lattice units: 4, inf, 10,8,6.5 or start:stop:step"
        f" with both ends (default {DEFAULT_COUPLINGS})",
    )
    add(
        "--mass",
        action="append",
        metavar="LIST",
        help="fermion mass, in the same forms (default 2)",
    )
    add("--mass2", metavar="M", help="the second flavour's mass (default the first's)")
    _measured(add)


def _measured(add: Callable[..., object]) -> None:
    add(
        "--word",
        action="append",
        metavar="W",
        help="also report this loop: plaquette, 2x3, or steps such as xxyXXY, where X is a step"
        " back along x; repeatable",
    )
    add(
        "--spectrum",
        action="append",
        metavar="LIST",
        help="all, channels such as A1+,A2-, spins such as 0++,2++, or mesons such as pi,rho",
    )
    add(
        "--momentum",
        action="append",
        metavar="P",
        help="of the spectrum, in radians a site along each axis: 0.4,0 or pi,pi/2 (default 0)",
    )


def _method(parser: Parser) -> None:
    parser.add_argument("--method", help="continuation (the default), newton or optax")


def _diagnostics(parser: Parser) -> None:
    parser.add_argument("--diagnostics", action="store_true", help="print how the errors arise")


def _output(parser: Parser) -> None:
    add = parser.add_argument_group("files").add_argument
    add("--out", metavar="FILE", help="store the result as HDF5")
    add("--csv", metavar="FILE", help="also write the points as CSV")
    add("--overwrite", action="store_true", help="replace files that exist")


def _run(parser: Parser) -> None:
    group = parser.add_argument_group("the scan")
    add = group.add_argument
    add(
        "--precision",
        help="float64 (the loop list's default), float32 (the master field's) or mixed",
    )
    _budget(group, None, "for a master-field run, where more gives smaller errors")
    add("--tolerance", metavar="X", help="of the flow (default 1e-8 in float64, else 2e-6)")
    add("--svd-cutoff", metavar="X", help="Newton ignores singular values below this (default 0)")
    _speed_of_light(add)
    add(
        "--diagnostics",
        action="store_true",
        help="test loop equations and positivity, or print how the master field's errors arise",
    )
    add("--modes", action="store_true", help="keep each level's eigenvector, and print its loops")
    add("--best-generators", metavar="N", help="add the N loops of the next order that gain most")
    add("--resume", action="store_true", help="go on from what --out holds")
    add("--start", metavar="FILE", help="begin from a stored result's last state")
    add = parser.add_argument_group("devices").add_argument
    add("--devices", metavar="N", help="split the terms or the replicas over N (default 1)")
    add(
        "--stream",
        action="store_true",
        default=None,
        help="leave the terms on disk (default if large)",
    )
    _distributed(add)


def _distributed(add: Callable[..., object]) -> None:
    add(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,RANK,SIZE",
        help="span processes; Slurm and MPI need no value",
    )


def _build(parser: Parser) -> None:
    parser.add_argument("--part", metavar="I/N", help="build only the I-th of N shares, from 1")


def _show(parser: Parser) -> None:
    parser.add_argument("word", help="such as plaquette, 2x3, xxyXXY or AA")


def _rank(parser: Parser) -> None:
    parser.add_argument(
        "--lambda",
        dest="coupling",
        required=True,
        metavar="X",
        help="the coupling at which to rank",
    )


def _compare(parser: Parser) -> None:
    parser.add_argument(
        "--precision", help="to set against float64 (default float32, and for loops mixed too)"
    )
    parser.add_argument("--plot", "--out", metavar="IMAGE", help="draw the deviations")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def _converge(parser: Parser) -> None:
    _budget(parser, "60", "how long to climb")
    parser.add_argument(
        "--memory",
        type=_quantity(gigabytes_from),
        metavar="GB",
        help="the most to use (default what the machine has)",
    )


def _one_point(parser: Parser) -> None:
    add = parser.add_argument
    add("--lambda", dest="coupling", required=True, metavar="X", help="the 't Hooft coupling")
    add("--mass", metavar="M", help="in QCD, the fermion mass (default 2)")


def _dispersion(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--through",
        action="append",
        metavar="P",
        help="a corner of the path from 0, such as pi,0; repeatable (default round the zone)",
    )
    add("--steps", default="8", metavar="N", help="from each corner to the next (default 8)")
    add("--levels", default="4", metavar="N", help="how many for each sign under C (default 4)")
    add("--plot", "--out", metavar="IMAGE", help="draw the curves")
    add("--overwrite", action="store_true", help="replace a file that exists")


def _level(parser: Parser) -> None:
    parser.add_argument("level", help="such as A1+[1], the second of its channel; in QCD a meson")


def _study(parser: Parser) -> None:
    add = parser.add_argument
    _action(add)
    _budget(parser, "900", "in all, with the runs that --out holds")
    add("--devices", default="1", metavar="N", help="split the replicas over N (default 1)")
    add("--out", metavar="FILE", help="store the study as HDF5, after each run")
    add("--resume", action="store_true", help="go on from what --out holds")
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--json", action="store_true", help="print one JSON document")


def _continuum(parser: Parser) -> None:
    add = parser.add_argument
    add("theory", type=plain, help="YM2h or YM3h for glueballs, QCD2h or QCD3h for mesons")
    add("--seed", metavar="N", help="each study that is to be merged needs its own (default 0)")
    add("--groups", metavar="LIST", help="only these groups of runs (default what the budget buys)")
    add("--dry-run", action="store_true", help="print the runs, their time and memory, and stop")
    add("--plot", metavar="IMAGE", help="draw the extrapolations and the spectrum")


def _deconfinement(parser: Parser) -> None:
    parser.add_argument("theory", type=plain, help="YM2h for 2+1 dimensions, or YM3h for 3+1")
    parser.add_argument("--seed", metavar="N", help="of the random numbers (default 0)")


def _sample(parser: Parser) -> None:
    add = parser.add_argument
    add("theory", nargs="?", type=plain, help="such as YM2h, Yang-Mills theory in 2+1 dimensions")
    add("--lambda", dest="coupling", metavar="X", help="the 't Hooft coupling")
    _action(add)
    add("--matrix-size", metavar="K", help="default about 55")
    add("--representation", help=argparse.SUPPRESS)
    _budget(parser, None, "for tuning and sampling together")
    add("--seed", metavar="N", help="each job that is to be merged needs its own (default 0)")
    add("--thin", metavar="N", help="trajectories to a draw (default 1, or 4 if Euclidean)")
    add("--precision", help="float32 (the default) or float64")
    add("--devices", metavar="N", help="split the replicas over N (default 1)")
    _distributed(add)
    add(
        "--resume", action="store_true", help="begin --out, or go on from it to the total asked for"
    )
    add("--extend", metavar="FILE", help="add draws to this ensemble, and make no other")
    add("--like", metavar="FILE", help="make new replicas that can be merged with this ensemble")
    _written(parser, "the ensemble's")


def _written(parser: Parser, whose: str, required: bool = False) -> None:
    parser.add_argument("--out", metavar="FILE", required=required, help=f"{whose} file, as HDF5")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _merge(parser: Parser) -> None:
    parser.add_argument("parts", nargs="+", metavar="FILE", help="ensembles, or continuum studies")
    _written(parser, "the new", required=True)


def _measure(parser: Parser) -> None:
    add = parser.add_argument
    add("ensemble", metavar="ENSEMBLE", help="a file from `csva sample` or `csva merge`")
    _measured(add)
    add("--mass", action="append", metavar="LIST", help="add quarks of each of these masses")
    _strings(add)
    _speed_of_light(add)
    add(
        "--eigenvalues",
        action="append",
        metavar="LOOPS",
        help="their eigenvalue densities, instead",
    )
    add("--smear", metavar="N", help="steps of smearing for those (default 0)")
    add("--bins", metavar="N", help="for those, between -π and π (default 24)")
    add("--resume", action="store_true", help="go on from what --out holds")
    add("--every", default="1", metavar="N", help="measure only every N-th draw (default 1)")
    add("--devices", default="1", metavar="N", help="split the replicas over N (default 1)")
    add("--plot", metavar="IMAGE", help="draw the densities, or else the histories")
    add("--json", action="store_true", help="print one JSON document")


def _plot(parser: Parser) -> None:
    parser.add_argument("--history", action="store_true", help="the last point, draw by draw")
    parser.add_argument("results", nargs="+", metavar="RESULT", help="files to overlay")
    parser.add_argument("--out", metavar="IMAGE", help="default: the first result's name, as .png")
    parser.add_argument(
        "--quantity",
        "--word",
        action="append",
        help="energy, a word, a channel, spectrum, mesons or potential; a mass may end in /lambda"
        " or /sqrt_sigma; repeatable (default the energy, the plaquette and the spectrum)",
    )
    parser.add_argument(
        "--mode", metavar="LEVEL", help="draw the loops of one level, such as A1+[1], instead"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")


def _table(parser: Parser) -> None:
    add = parser.add_argument
    # Optional only so that `--csv RESULT` can be understood.
    add("result", nargs="?", metavar="RESULT", help="a file that --out has written")
    add(
        "--csv",
        nargs="?",
        const="-",
        metavar="FILE",
        help="write every number as CSV (default to stdout)",
    )
    add(
        "--quantity",
        action="append",
        metavar="LIST",
        help="only these columns, such as A1+,plaquette or spectrum/sqrt_sigma, or these limits"
        " of a study; repeatable",
    )
    add("--refit", action="store_true", help="fit a study's limits again, with this version")
    add("--history", action="store_true", help="as CSV, a sampled result's every draw")
    add("--latex", action="store_true", help="print the tables as LaTeX")
    add("--markdown", action="store_true", help="print them as Markdown")
    add("--json", action="store_true", help="print one JSON document")
    add("--overwrite", action="store_true", help="replace a file that exists")


def _doctor(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _cache(parser: Parser) -> None:
    actions = ("list", "remove", "clear")
    parser.add_argument("action", nargs="?", default="list", choices=actions, help="default list")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="entries to remove, or their beginnings"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


_COMMANDS: dict[str, tuple[str, tuple[Callable[[Parser], None], ...]]] = {
    "run": (
        "find ground states and spectra",
        (
            _theory,
            _truncation,
            _points,
            _method,
            _run,
            _executor,
            _sampling,
            _projection,
            _samples,
            _output,
        ),
    ),
    "sample": (
        "make an ensemble of the master field, or add to one",
        (_sample, _executor, _samples),
    ),
    "merge": ("join ensembles, or continuum studies", (_merge,)),
    "measure": (
        "loops, spectra and more on a stored ensemble",
        (_measure, _projection, _executor, _diagnostics, _output),
    ),
    "build": ("compile into the cache and print sizes", (_theory, _truncation, _build)),
    "show": ("a word's canonical form, orders and equations", (_theory, _truncation, _show)),
    "table": ("print or export a stored result", (_table, _diagnostics)),
    "plot": ("draw stored results", (_plot,)),
    "compare": (
        "float32 against float64",
        (_theory, _truncation, _points, _method, _compare, _sampling, _samples),
    ),
    "converge": (
        "error bars from a ladder of truncations",
        (_theory, _representation, _points, _converge, _sampling, _diagnostics, _output),
    ),
    "dispersion": (
        "energies along a path of momenta",
        (_theory, _truncation, _one_point, _dispersion),
    ),
    "decay": ("a level's width into two others", (_theory, _truncation, _one_point, _level)),
    "scatter": ("two mesons' amplitude at threshold", (_theory, _truncation, _one_point, _level)),
    "continuum": (
        "glueball or meson masses in the continuum limit",
        (_continuum, _study, _executor, _diagnostics),
    ),
    "deconfinement": (
        "the critical temperature, over √σ",
        (_deconfinement, _study, _executor, _diagnostics),
    ),
    "doctor": ("check this machine's device, and time it", (_doctor, _executor)),
    "rank": ("rank the next order's generators by their gain", (_theory, _truncation, _rank)),
    "cache": ("list or remove compiled equations", (_cache,)),
}


def _joined(words: Sequence[str]) -> list[str]:
    """Let a list hold spaces, and a number begin with a minus sign, without being quoted."""
    joined: list[str] = []
    for word in words:
        flag, equals, _ = joined[-1].partition("=") if joined else ("", "", "")
        if (flag in _NUMBER_LISTS and _PART_OF_LIST.match(word)) or (
            flag in _MOMENTA and _PART_OF_MOMENTUM.match(word)
        ):
            joined[-1] += (" " if equals else "=") + word
        # In `plot`, files may follow.
        elif flag in _NAME_LISTS and words[0] != "plot" and not _FLAG_OR_THEORY.match(word):
            joined[-1] += ("," if equals else "=") + word
        else:
            joined.append(word)
    return joined


def _with_examples(command: str) -> dict[str, Any]:
    lines = [f"  # {purpose}\n  csva {line}" for line, purpose in EXAMPLES[command].items()]
    epilog = "\n".join(["examples:", *lines])
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter}


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="csva",
        description="Lattice Yang-Mills and QCD at N = ∞. `csva COMMAND --help` lists the flags.",
        **_with_examples(""),
    )
    parser.add_argument("--version", action="version", version=f"csva {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, groups) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, **_with_examples(name)
        )
        for group in groups:
            group(command)
    return parser.parse_args(_joined(words))
