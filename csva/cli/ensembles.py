"""The commands that make, merge and measure ensembles."""

import time
from argparse import Namespace
from collections.abc import Iterable
from functools import partial

import csva
from csva.cli import cluster, output
from csva.cli.arguments import COMMANDS, MODEL
from csva.cli.delivery import Delivery
from csva.cli.flags import keywords
from csva.errors import InputError
from csva.files.writing import path_of
from csva.loading import load_ensemble
from csva.numbers import budget_from
from csva.options.declaring import without
from csva.options.scans import MEASURE, SAMPLE

_FIXED = ("theory", "coupling", *MODEL, "precision", "thin", "representation")
"""The flags that an ensemble fixes once it exists."""
_SPELLINGS = {"theory": "a theory", "coupling": "--lambda"}


def _refuse(flags: Namespace, names: Iterable[str], why: str) -> None:
    options = COMMANDS[flags.command].options
    for name in names:
        if getattr(flags, name) not in (None, False):
            flag = options[name].flag if name in options else _SPELLINGS.get(name, f"--{name}")
            raise InputError(f"{why} {flag}")


def _check_sampling(flags: Namespace) -> None:
    if flags.extend is not None:
        _refuse(
            flags,
            (*_FIXED, "like", "seed", "replicas", "out", "overwrite", "resume"),
            "--extend adds to its file as that is, and takes no",
        )
        return
    if flags.like is None and None in (flags.theory, flags.coupling):
        raise InputError("give a theory and its --lambda, or else --extend or --like a file")
    if flags.out is None:
        raise InputError("name the ensemble's file with --out")
    if flags.like is not None:
        _refuse(flags, _FIXED, "--like copies the model from its file, and takes no")
        if flags.seed is None:
            raise InputError("--like needs a --seed of its own, or its chains would be the same")


def _sampled(flags: Namespace, devices: int, began: float) -> "csva.Ensemble":
    options = keywords(flags, SAMPLE)
    options["devices"] = devices
    if flags.extend is None and flags.like is None:
        representation = flags.representation or "master"
        system = csva.build(flags.theory, representation=representation, **keywords(flags, MODEL))
        return system.sample(flags.coupling, **options)
    ensemble = load_ensemble(flags.like if flags.extend is None else flags.extend)
    if flags.budget is not None:  # Opening the file has taken some of it.
        budget = budget_from(flags.budget)
        options["budget"] = max(budget - (time.monotonic() - began), budget / 100)
    return ensemble.like(**options) if flags.extend is None else ensemble.extend(**options)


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
    options = keywords(flags, MEASURE)
    if flags.eigenvalues:
        others = (*without(MEASURE, "every", "devices", "overwrite"), "csv", "diagnostics")
        _refuse(flags, others, "--eigenvalues is measured by itself, and takes no")
        densities = load_ensemble(flags.ensemble).eigenvalues(
            flags.eigenvalues,
            flags.smear or 0,
            flags.bins or 24,
            every=options.get("every", 1),
            devices=options.get("devices", 1),
        )
        output.show_and_draw(densities, flags)
        return True
    _refuse(flags, ("smear", "bins"), "only --eigenvalues takes")
    delivery, ensemble = Delivery(flags, scan_stores=True), load_ensemble(flags.ensemble)
    result = delivery.of(partial(ensemble.result, **options), so_far=lambda scans: scans[0])
    if flags.plot:
        output.save_image(result.plot_history(), flags.plot, flags.overwrite)
    return True
