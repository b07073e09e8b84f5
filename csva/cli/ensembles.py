"""The commands that make, merge and measure ensembles."""

import time
from argparse import Namespace
from functools import partial

import csva
from csva.cli import cluster, options, output
from csva.cli.delivery import Delivery
from csva.errors import InputError
from csva.files.writing import path_of
from csva.loading import load_ensemble

_MODEL = (
    "theory",
    "coupling",
    "matrix_size",
    "action",
    "term",
    "precision",
    "thin",
    "representation",
)
"""The flags that an ensemble fixes once it exists."""
_SPELLINGS = {"theory": "a theory", "coupling": "--lambda"}


def _refuse(flags: Namespace, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(flags, name) not in (None, False):
            raise InputError(f"{why} {_SPELLINGS.get(name, '--' + name.replace('_', '-'))}")


def _check_sampling(flags: Namespace) -> None:
    if flags.extend is not None:
        _refuse(
            flags,
            (*_MODEL, "like", "seed", "replicas", "out", "overwrite", "resume"),
            "--extend adds to its file as that is, and takes no",
        )
        return
    if flags.like is None and None in (flags.theory, flags.coupling):
        raise InputError("give a theory and its --lambda, or else --extend or --like a file")
    if flags.out is None:
        raise InputError("name the ensemble's file with --out")
    if flags.like is not None:
        _refuse(flags, _MODEL, "--like copies the model from its file, and takes no")
        if flags.seed is None:
            raise InputError("--like needs a --seed of its own, or its chains would be the same")


def _sampled(flags: Namespace, devices: int, began: float) -> "csva.Ensemble":
    def left() -> float | None:
        """Of the budget, once the file has been opened."""
        return flags.budget and max(flags.budget - (time.monotonic() - began), flags.budget / 100)

    settings = {"samples": flags.samples, "devices": devices, "executor": flags.executor or "auto"}
    if flags.extend is not None:
        return load_ensemble(flags.extend).extend(left(), **settings)
    names = ("seed", "replicas", "out", "resume", "overwrite")
    settings |= {name: getattr(flags, name) for name in names}
    if flags.like is not None:
        return load_ensemble(flags.like).like(left(), **settings)
    system = csva.build(
        flags.theory,
        action=flags.action,
        terms=options.terms(flags),
        representation=flags.representation or "master",
        matrix_size=flags.matrix_size,
    )
    return system.sample(
        flags.coupling, flags.budget, precision=flags.precision, thin=flags.thin, **settings
    )


def sample(flags: Namespace) -> bool:
    began = time.monotonic()
    _check_sampling(flags)
    rank, devices = cluster.join(flags)
    with cluster.leaving_alone(flags):
        ensemble = _sampled(flags, devices, began)
    if rank == 0:
        output.show(ensemble, flags)
    return True


def merge(flags: Namespace) -> bool:
    output.show(csva.merge(flags.parts, flags.out, flags.overwrite), flags)
    return True


def measure(flags: Namespace) -> bool:
    for path in filter(None, (flags.out, flags.csv, flags.plot)):
        if path_of(path) == path_of(flags.ensemble):
            raise InputError(
                f"that would replace the ensemble {flags.ensemble}: choose another name"
            )
    if flags.plot:
        output.check_image(flags.plot, flags.overwrite)
    how = {"every": flags.every, "devices": flags.devices}
    if flags.eigenvalues:
        others = (
            "word",
            "spectrum",
            "momentum",
            "mass",
            "potential",
            "project",
            "out",
            "csv",
            "resume",
        )
        more = ("project_levels", "project_intervals", "executor", "diagnostics", "speed_of_light")
        _refuse(flags, (*others, *more), "--eigenvalues is measured by itself, and takes no")
        shape = (flags.smear or 0, flags.bins or 24)
        densities = load_ensemble(flags.ensemble).eigenvalues(flags.eigenvalues, *shape, **how)
        output.show_and_draw(densities, flags)
        return True
    _refuse(flags, ("smear", "bins"), "only --eigenvalues takes")
    delivery, ensemble = Delivery(flags, scan_stores=True), load_ensemble(flags.ensemble)
    how |= {
        "mass": options.masses(flags),
        "potential": flags.potential,
        "speed_of_light": flags.speed_of_light,
        "project": flags.project,
        "project_levels": flags.project_levels,
        "project_intervals": flags.project_intervals,
        "executor": flags.executor or "auto",
        "momentum": options.momentum(flags),
        "out": flags.out,
        "resume": flags.resume,
        "overwrite": flags.overwrite,
    }
    result = delivery.of(
        partial(ensemble.result, flags.word, flags.spectrum, **how), lambda s: s[0]
    )
    if flags.plot:
        output.save_image(result.plot_history(), flags.plot, flags.overwrite)
    return True
