"""The options of a scan and of an ensemble, and which of them each function and command takes.

A representation's settings inherit the fields of its groups, so a new field here is read as
`request.settings.name`.
"""

# ruff: noqa: RUF009  # `option` returns a field.

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

from csva.errors import InputError
from csva.numbers import Numbers, budget_from, positive_number, real_number, whole_number
from csva.options.declaring import OptionGroup, only, option, options_of, without
from csva.options.parsers import count, numbers, one_of

Names = Iterable[str] | str | None
LEVELS = 3
"""Of each channel of the master field."""
TUNED = "tuned"
"""The hop that makes the quarks as fast as the gluons."""
_MOST_INTERVALS = 4
"""After so many, a light glueball's tangent is nearly all noise."""
_ONE_TOLERANCE = "Of each step of the loop list's flow, in every precision. By default 2e-6."


def _one_momentum(texts: list[str]) -> str:
    if len(texts) > 1:
        raise InputError("a scan has one --momentum: for several, use `csva dispersion`")
    return texts[0]


def _cutoff(given: Any) -> float:
    return real_number(given, "the SVD cut-off") and positive_number(given, "the SVD cut-off")


def _optimizer(given: Any) -> Any:
    if not (hasattr(given, "init") and hasattr(given, "update")):
        raise InputError(f"an optimiser is one of optax's, like optax.adam(0.01), not {given!r}")
    return given


@dataclass(frozen=True)
class Wanted(OptionGroup):
    """The points and what to measure at them, as the user gave them. `request_for` checks them."""

    title = "what to compute"

    couplings: Numbers = option(
        "10:3:1",
        "The 't Hooft coupling λ = g²N in lattice units: a number, a list such as 10,8,6.5, inf, or"
        " start:stop:step with both ends. The result has each once, from strong to weak.",
        "LIST",
        flag="--lambda",
        gather=numbers("λ"),
    )
    words: Names = option(
        None,
        "Observables to report besides those of the energy: `plaquette`, `2x3`, or steps such as"
        " `xxyXXY`, where X is a step back along x.",
        "W",
        flag="--word",
        gather=list,
    )
    spectrum: Names = option(
        None,
        "`all`, channels such as `A1+,A2-`, spins such as `0++,2++`, or mesons such as `pi,rho`.",
        "LIST",
        gather=list,
    )
    mass: Numbers | None = option(
        None,
        "The quark's, as a number, a list or a range. In QCD it is 2 by default. On an ensemble it"
        " adds quarks.",
        "LIST",
        gather=numbers("the mass"),
    )
    mass2: float | None = option(None, "The second flavour's mass. By default the first's.", "M")
    diagnostics: bool = option(
        False, "For the loop list: also test each state's loop equations and positivity."
    )
    momentum: Numbers | None = option(
        None,
        "Of the spectrum, in radians a site along each axis, as `0.4,0` or `pi,pi/2`. The channels"
        " are then those of its little group.",
        "P",
        gather=_one_momentum,
    )
    modes: bool = option(False, "For the loop list: also keep each level's eigenvector.")
    hop: float | str | None = option(
        None,
        "The strength of the quarks' hop in a Hamiltonian theory. By default 1. With `tuned`, the"
        " lightest quarks are as fast as the gluons.",
        "X",
    )


@dataclass(frozen=True, kw_only=True)
class HardwareOptions(OptionGroup):
    title = "devices"

    precision: str = option(
        None,
        "`float64` (the loop list's default), `float32` (the master field's), or for the loop list"
        " `mixed`.",
        "NAME",
        one_of("precision", "float64", "float32", "mixed"),
        recorded="always",
    )
    devices: int = option(
        1,
        "Split the terms, or the replicas, over so many.",
        "N",
        count("the number of devices"),
        recorded="never",
    )


@dataclass(frozen=True, kw_only=True)
class FlowOptions(OptionGroup):
    title = "the loop list's flow"
    only_for = "loops"

    method: str = option(
        "continuation",
        "How the loop list finds its minimum: `continuation`, `newton` or `optax`.",
        "NAME",
        one_of("method", "continuation", "newton", "optax"),
        recorded="always",
    )
    tolerance: float = option(
        None,
        "Of each step of the flow, and of the last Newton step or gradient. For continuation it is"
        " by default 1e-8 in float64, and otherwise 2e-6.",
        "X",
        partial(positive_number, what="the tolerance"),
        recorded="always",
    )
    svd_cutoff: float = option(
        0.0, "Newton's method ignores singular values below this.", "X", _cutoff, recorded="always"
    )
    stream: bool | None = option(
        None,
        "Leave the loop list's terms on disk. By default their size decides.",
        recorded="never",
    )
    optimizer: Any = option(
        None, "One of optax's, for that method.", "X", _optimizer, flag="", recorded="never"
    )


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(OptionGroup):
    title = "the master field's sampling"
    only_for = "master"

    seed: int = option(
        0,
        "Of the master field's random numbers. With the same `samples` and `replicas` it repeats a"
        " run. Jobs that are to be merged need different ones.",
        "N",
        count("the seed", least=0),
        recorded="always",
    )
    budget: float | None = option(
        None,
        "How long the master field tunes and samples in all: seconds, or 15min, 1h30m, 1d, 1:30:00"
        " or 1-12:00:00. More gives smaller errors.",
        "TIME",
        budget_from,
        recorded="always",
    )
    samples: Any = option(
        None, "The number of draws of each replica, in place of a `budget`. By default 12.", "N"
    )
    replicas: int | None = option(
        None,
        "The number of independent chains, which give the errors. By default 8 on a CPU, and as"
        " many as fill a GPU.",
        "N",
        partial(whole_number, what="the number of replicas"),
        recorded="always",
    )
    executor: str = option(
        "auto",
        "How the master field's products are scheduled: `serial`, `direct`, or `auto`, which takes"
        " the first on a CPU and the second on a GPU.",
        "NAME",
        one_of("executor", "auto", "serial", "direct"),
        recorded="never",
    )


@dataclass(frozen=True, kw_only=True)
class MeasuringOptions(OptionGroup):
    title = "the master field's measurements"
    only_for = "master"

    potential: bool = option(
        False,
        "Also find the master field's static potential and string tension.",
        recorded="always",
    )
    project: bool | None = option(
        None,
        "Evolve the master field's lightest levels and its potential in imaginary time, which"
        " lowers them by the few per cent that the basis misses. By default that is done at weak"
        " coupling. Without it the levels are quick, and biased.",
    )
    project_levels: int = option(
        1,
        f"How many levels of each channel to project, up to {LEVELS}.",
        "N",
        count("--project-levels", most=LEVELS),
    )
    project_intervals: int = option(
        1,
        "For how many intervals to project, each of about one inverse glueball mass. With more than"
        " one, each point's `plateaus` has the levels against time.",
        "N",
        count("--project-intervals", most=_MOST_INTERVALS),
    )
    speed_of_light: bool = option(
        False,
        "Also measure the master field's speed of light, from the flux tube, and that of any"
        " quarks, from the pion.",
    )
    hop_smearing: int = option(
        0,
        "Steps of smearing for the links in the quarks' hop, which lessen their lattice errors.",
        "N",
        count("--hop-smearing", least=0, most=4),
    )
    quark_draws: int | None = option(
        None,
        "Measure staggered quarks only on the first so many draws, at least 4. The string tension"
        " and the gluons' speed are cheaper and noisier, and take them all.",
        "N",
        count("--quark-draws", least=4),
    )


@dataclass(frozen=True, kw_only=True)
class EnsembleOptions(OptionGroup):
    title = "the ensemble"

    thin: int | None = option(
        None,
        "Trajectories from one draw to the next. By default 1, or 4 if Euclidean.",
        "N",
        count("--thin", most=10_000),
    )
    every: int = option(1, "Measure only every so many draws.", "N", count("--every"))


@dataclass(frozen=True, kw_only=True)
class FileOptions(OptionGroup):
    title = "files"

    start: Any = option(
        None,
        "A stored result whose last state to begin from, in place of λ = ∞. In Python it may also"
        " be a result or a state.",
        "FILE",
    )
    out: str | PathLike[str] | None = option(
        None, "An HDF5 file, which is kept up to date as the work goes on.", "FILE"
    )
    resume: bool = option(False, "Go on from what `out` holds, or begin it if it does not exist.")
    overwrite: bool = option(False, "Replace files that exist.")


WANTED, HARDWARE, FLOW = map(options_of, (Wanted, HardwareOptions, FlowOptions))
SAMPLING, MEASURING = options_of(SamplingOptions), options_of(MeasuringOptions)
ENSEMBLE, FILES = options_of(EnsembleOptions), options_of(FileOptions)
SETTINGS = HARDWARE | FLOW | SAMPLING | MEASURING
POINTS = without(WANTED, "diagnostics", "modes")
OUTPUT = without(FILES, "start")

SCAN = WANTED | SETTINGS | FILES
SAMPLE = SAMPLING | only(ENSEMBLE, "thin") | HARDWARE | OUTPUT
EXTEND = only(SAMPLE, "budget", "samples", "devices", "executor")
LIKE = without(SAMPLE, "thin", "precision")
MEASURE = (
    without(POINTS, "couplings", "mass2")
    | MEASURING
    | only(ENSEMBLE, "every")
    | only(SETTINGS, "devices", "executor")
    | OUTPUT
)
COMPARE = (
    without(POINTS, "hop")
    | only(SETTINGS, "method", "seed", "samples", "replicas", "potential", "project")
    | {"tolerance": replace(FLOW["tolerance"], help=_ONE_TOLERANCE)}
)
CONVERGE = without(POINTS, "hop") | only(SETTINGS, "seed", "potential", "project")
