"""Observables that bring themselves into a scan, so that a new one is one new file in this folder.

Such a file defines `observables_wanted(metadata, request)`, which returns a list of observables,
and an empty one where they do not apply. Each scalar that they find is named by a `Quantity`.
"""

import pkgutil
from importlib import import_module

from csva.master import observables
from csva.master.ansatz.metadata import Metadata
from csva.master.observables.series import Observable
from csva.master.settings import MasterSettings
from csva.scan.request import Request


def discovered(metadata: Metadata, request: Request[MasterSettings]) -> list[Observable]:
    """The observables that this folder's files want to be measured, in the order of their names."""
    wanted: list[Observable] = []
    for name in sorted(file.name for file in pkgutil.iter_modules(observables.__path__)):
        module = import_module(f"{observables.__name__}.{name}")
        if hasattr(module, "observables_wanted"):
            wanted += module.observables_wanted(metadata, request)
    return wanted
