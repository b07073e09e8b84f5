"""Each command's flags. Nothing heavy is imported here, so that `--help` is quick.

Those that Python's functions share come from csva/options. Here are those of single commands.
"""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from csva import __version__
from csva.cli.examples import EXAMPLES
from csva.cli.flags import add_flags
from csva.errors import InputError
from csva.numbers import plain
from csva.options.declaring import Options, only
from csva.options.scans import COMPARE, CONVERGE, MEASURE, SAMPLE, SCAN
from csva.options.studies import ACTION, CHIRAL, CONTINUUM, DECONFINEMENT, budget_option, reworded
from csva.options.systems import BUILD, REPRESENTATION, THEORY

_LISTS = "--lambda --mass --mass2 --groups --momentum --through --word --spectrum".split()
_NUMERALS = re.compile(r"([-+−∞π/\d.,;:\[\]()]|inf|pi|(?<=\d)e)+", re.IGNORECASE)
Add = Callable[..., object]
"""A parser's `add_argument`."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


_OVERWRITE, _EXECUTOR = only(SCAN, "overwrite"), only(SCAN, "executor")
_ONE_OUTPUT = reworded("out", "The HDF5 file to write.") | _OVERWRITE
_ERRORS = reworded("diagnostics", "Print how the errors arise.", title="output")
_RUN = SCAN | reworded(
    "diagnostics",
    "Test the loop list's loop equations and positivity, or print how the master field's errors"
    " arise.",
)
CLIMBING = budget_option("How long to climb", 60)
MODEL = ACTION | only(BUILD, "matrix_size")
"""What `csva sample` takes of `csva.build`."""


def _theory(add: Add) -> None:
    add(
        "theory",
        type=plain,
        help="YM or QCD, the lattice's dimension, and h (Hamiltonian) or e (Euclidean):"
        " YM2h is Yang-Mills theory in 2+1 dimensions.",
    )


def _json(add: Add) -> None:
    add("--json", action="store_true", help="Print one JSON document.")


def _typeset(add: Add) -> None:
    add("--latex", action="store_true", help="Print the tables as LaTeX.")
    add("--markdown", action="store_true", help="Print them as Markdown.")


def _csv(add: Add) -> None:
    add("--csv", metavar="FILE", help="Also write the points as CSV.")


def _coupling(add: Add, required: bool = True) -> None:
    add("--lambda", dest="coupling", required=required, metavar="X", help="The 't Hooft coupling.")


def _distributed(add: Add) -> None:
    add(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,RANK,SIZE",
        help="Span processes. Slurm and MPI need no value.",
    )


def _run(add: Add) -> None:
    add("--best-generators", metavar="N", help="Add the N loops of the next order that gain most.")


def _build(add: Add) -> None:
    add("--part", metavar="I/N", help="Build only the I-th of N shares, from 1.")
    add("--dry-run", action="store_true", help="Forecast the counts, time, memory and disk only.")


def _show(add: Add) -> None:
    add("word", help="Such as plaquette, 2x3, xxyXXY or AA.")


def _compare(add: Add) -> None:
    add(
        "--precision",
        metavar="LIST",
        help="To set against float64. By default float32, and for the loop list mixed too.",
    )
    add("--plot", metavar="IMAGE", help="Draw the deviations.")


def _paper(add: Add) -> None:
    add("item", nargs="*", help="Such as 7, figure 7 or table II. Without one, list them all.")
    add("--observables", metavar="N", help="The highest observable order.")
    add("--plot", metavar="IMAGE", help="Draw the figure.")


def _converge(add: Add) -> None:
    add("--memory", metavar="GB", help="The most to use. By default what the machine has.")


def _one_point(add: Add) -> None:
    _coupling(add)
    add("--mass", metavar="M", help="In QCD, the quark's. By default 2.")


def _dispersion(add: Add) -> None:
    add(
        "--through",
        action="append",
        metavar="P",
        help="A corner of the path from 0, such as pi,0. By default round the zone. Repeatable.",
    )
    add("--steps", default="8", metavar="N", help="From each corner to the next. By default 8.")
    add("--levels", default="4", metavar="N", help="For each sign under C. By default 4.")
    add("--plot", metavar="IMAGE", help="Draw the curves.")


def _level(add: Add) -> None:
    add("level", help="Such as A1+[1], the second of its channel. In QCD it is a meson.")


def _continuum(add: Add) -> None:
    add("theory", type=plain, help="YM2h or YM3h for glueballs, QCD2h or QCD3h for mesons.")
    add("--dry-run", action="store_true", help="Print the runs, their time and memory, and stop.")
    add("--plot", metavar="IMAGE", help="Draw the extrapolations and the spectrum.")


def _deconfinement(add: Add) -> None:
    add("theory", type=plain, help="YM2h for 2+1 dimensions, or YM3h for 3+1.")


def _sample(add: Add) -> None:
    add("theory", nargs="?", type=plain, help="Such as YM2h, Yang-Mills theory in 2+1 dimensions.")
    _coupling(add, required=False)
    add("--representation", help=argparse.SUPPRESS)
    add("--extend", metavar="FILE", help="Add draws to this ensemble, and make no other.")
    add("--like", metavar="FILE", help="Make new replicas that can be merged with this ensemble.")


def _merge(add: Add) -> None:
    add("parts", nargs="+", metavar="FILE", help="Ensembles, or continuum studies.")
    add("--out", metavar="FILE", required=True, help="The HDF5 file to write.")


def _measure(add: Add) -> None:
    add("ensemble", metavar="ENSEMBLE", help="A file from `csva sample` or `csva merge`.")
    add("--eigenvalues", action="append", metavar="LOOPS", help="Only their eigenvalue densities.")
    add("--smear", metavar="N", help="Steps of smearing for those. By default 0.")
    add("--bins", metavar="N", help="For those, between -π and π. By default 24.")
    add("--plot", metavar="IMAGE", help="Draw the densities, or else the histories.")


def _chiral(add: Add) -> None:
    add("source", metavar="FILE", help="An ensemble, or a result with a potential and two masses.")
    add("--plot", metavar="IMAGE", help="Draw each quantity against the quark mass.")


def _plot(add: Add) -> None:
    add("results", nargs="+", metavar="RESULT", help="Files to overlay.")
    add("--out", metavar="IMAGE", help="By default the first result's name, as .png.")
    add(
        "--quantity",
        action="append",
        metavar="LIST",
        help="energy, a word, a channel, spectrum, mesons or potential. A mass may end in /lambda"
        " or /sqrt_sigma. By default the energy, the plaquette and the spectrum. Repeatable.",
    )
    add("--history", action="store_true", help="Draw the last point, draw by draw, instead.")
    add("--mode", metavar="LEVEL", help="Draw the loops of one level, such as A1+[1], instead.")


def _table(add: Add) -> None:
    add("result", metavar="RESULT", help="A file that --out has written.")
    add(
        "--csv",
        nargs="?",
        const="-",
        metavar="FILE",
        help="Write every number as CSV. By default to stdout.",
    )
    add(
        "--quantity",
        action="append",
        metavar="LIST",
        help="Only these columns, such as A1+,plaquette or spectrum/sqrt_sigma, or these limits"
        " of a study. Repeatable.",
    )
    add("--refit", action="store_true", help="Fit a study's limits again, with this version.")
    add("--history", action="store_true", help="Write a sampled result's every draw as CSV.")


def _cache(add: Add) -> None:
    actions = ("list", "remove", "clear")
    add("action", nargs="?", default="list", choices=actions, help="By default list.")
    add("names", nargs="*", metavar="NAME", help="Entries to remove, or their beginnings.")


class Command(NamedTuple):
    purpose: str
    options: Options
    others: list[Callable[[Add], None]]
    """What adds its positional arguments, and the flags that are no declared options."""


COMMANDS = {
    "run": Command(
        "find ground states and spectra", BUILD | _RUN, [_theory, _run, _distributed, _csv, _json]
    ),
    "sample": Command(
        "make an ensemble of the master field, or add to one",
        MODEL | SAMPLE,
        [_sample, _distributed, _json],
    ),
    "merge": Command("join ensembles, or continuum studies", _OVERWRITE, [_merge, _json]),
    "measure": Command(
        "loops, spectra and more on a stored ensemble", MEASURE | _ERRORS, [_measure, _csv, _json]
    ),
    "chiral": Command("mesons of massless quarks, over √σ", CHIRAL, [_chiral, _typeset, _json]),
    "build": Command("compile into the cache and print sizes", BUILD, [_theory, _build, _json]),
    "show": Command(
        "a word's canonical form, orders and equations", BUILD, [_theory, _show, _json]
    ),
    "table": Command(
        "print or export a stored result", _ERRORS | _OVERWRITE, [_table, _typeset, _json]
    ),
    "plot": Command("draw stored results", _OVERWRITE, [_plot]),
    "compare": Command(
        "float32 against float64", BUILD | COMPARE | _OVERWRITE, [_theory, _compare, _json]
    ),
    "paper": Command(
        "a figure or a table of the paper that csva implements",
        reworded("couplings", "Those of a figure, as in `csva run`.", default=None) | _OVERWRITE,
        [_paper, _json],
    ),
    "converge": Command(
        "error bars from a ladder of truncations",
        THEORY | REPRESENTATION | CONVERGE | CLIMBING | _ERRORS | _ONE_OUTPUT,
        [_theory, _converge, _csv, _json],
    ),
    "dispersion": Command(
        "energies along a path of momenta",
        BUILD | _OVERWRITE,
        [_theory, _one_point, _dispersion, _json],
    ),
    "decay": Command(
        "a level's width into two others", BUILD, [_theory, _one_point, _level, _json]
    ),
    "scatter": Command(
        "two mesons' amplitude at threshold", BUILD, [_theory, _one_point, _level, _json]
    ),
    "continuum": Command(
        "glueball or meson masses in the continuum limit",
        CONTINUUM | _ERRORS,
        [_continuum, _json],
    ),
    "deconfinement": Command(
        "the critical temperature, over √σ", DECONFINEMENT | _ERRORS, [_deconfinement, _json]
    ),
    "doctor": Command("check this machine's device, and time it", _EXECUTOR, [_json]),
    "rank": Command(
        "rank the next order's generators by their gain", BUILD, [_theory, _coupling, _json]
    ),
    "cache": Command("list or remove compiled equations", {}, [_cache, _json]),
}


def _joined(words: Sequence[str]) -> list[str]:
    """The words, with each list as one. It goes on after a comma, and with any numerals.

    So it needs no quotes if it has spaces or begins with a minus sign.
    """
    joined: list[str] = []
    for word in words:
        flag, equals, items = joined[-1].partition("=") if joined else ("", "", "")
        goes_on = not equals or items.endswith((",", ";")) or _NUMERALS.fullmatch(word)
        if flag in _LISTS and goes_on and not word.startswith("--"):
            joined[-1] += (" " if equals else "=") + word
        else:
            joined.append(word)
    return joined


def _with_examples(command: str) -> dict[str, Any]:
    lines = [f"  # {purpose}\n  csva {line}" for line, purpose in EXAMPLES[command].items()]
    epilog = "\n".join(["examples:", *lines])
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter}


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The command of these words, and the value of each of its flags."""
    parser = _Parser(
        prog="csva",
        description="Lattice Yang-Mills and QCD at N = ∞. `csva COMMAND --help` lists the flags.",
        **_with_examples(""),
    )
    parser.add_argument("--version", action="version", version=f"csva {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, options, others) in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, **_with_examples(name)
        )
        for add_to in others:
            add_to(command.add_argument)
        add_flags(command, options)
    flags, unknown = parser.parse_known_args(_joined(words))
    if unknown:
        advice = "" if unknown[0].startswith("-") else "; a list has commas between its items"
        commands.choices[flags.command].error(
            f"unrecognized arguments: {' '.join(unknown)}{advice}"
        )
    return flags
