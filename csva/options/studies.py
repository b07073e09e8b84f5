"""The options of the studies: of massless quarks, of the continuum limit and of deconfinement."""

# ruff: noqa: RUF009  # `option` returns a field.

from dataclasses import dataclass, replace
from typing import Any

from csva.numbers import Numbers
from csva.options.declaring import OptionGroup, Options, only, option, options_of
from csva.options.parsers import numbers
from csva.options.scans import MEASURE, SCAN
from csva.options.systems import THEORY


def reworded(name: str, help: str, **changes: Any) -> Options:
    """An option of a scan, as a command takes it that means something more by it."""
    return {name: replace(SCAN[name], help=help, **changes)}


def budget_option(purpose: str, seconds: int) -> Options:
    """The option of a budget that has this purpose and this default."""
    forms = "seconds, or 15min, 1h30m, 1d, 1:30:00 or 1-12:00:00."
    return reworded("budget", f"{purpose}: {forms}", default=seconds, title="time")


@dataclass(frozen=True, kw_only=True)
class RunOptions(OptionGroup):
    title = "the study's runs"

    groups: Numbers | None = option(
        None,
        "Make only these groups of runs, counted from 1, so that jobs with different seeds can"
        " share a study. By default the budget decides how many are taken.",
        "LIST",
    )
    couplings: Numbers | None = option(
        None,
        "Your own values of λ, in place of the usual groups of runs. A limit needs three.",
        "LIST",
        flag="--lambda",
        gather=numbers("λ"),
    )
    matrix_size: Numbers | None = option(
        None,
        "A K for each of your `couplings`, one of which should come twice. By default the box is"
        " that of the usual runs, and the strongest coupling also gets a smaller one.",
        "LIST",
        gather=numbers("the matrix size"),
    )
    mass: Numbers | None = option(
        None, "In QCD, two or more quark masses over about √σ.", "LIST", gather=numbers("the mass")
    )


_QUARKS = {
    name: replace(declared, title="the quarks")
    for name, declared in only(SCAN, "hop", "hop_smearing", "quark_draws").items()
}
_QUARKS["hop"] = replace(
    _QUARKS["hop"],
    help="The strength of the quarks' hop. By default `tuned`, for the gluons' speed.",
)
ACTION = only(THEORY, "action", "terms")
STUDY = (
    budget_option("In all, with the runs that `out` holds", 900)
    | reworded("seed", "Of the random numbers. Studies that are to be merged need their own.")
    | only(SCAN, "executor", "devices", "out", "resume", "overwrite")
)
DECONFINEMENT = ACTION | STUDY
CONTINUUM = ACTION | options_of(RunOptions) | _QUARKS | STUDY
CHIRAL = (
    only(MEASURE, "mass", "spectrum")
    | _QUARKS
    | only(MEASURE, "every", "devices", "executor", "out", "resume", "overwrite")
)
