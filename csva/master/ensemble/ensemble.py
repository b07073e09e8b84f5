"""A stored ensemble as users meet it: make it once, and measure on it many times."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.files.writing import path_of
from csva.master import memory
from csva.master.ensemble import file as files
from csva.master.ensemble import production
from csva.master.ensemble.file import EnsembleFile
from csva.master.ensemble.measurement import StoredDraws, StoredRun
from csva.master.ensemble.scratch import scratch_path
from csva.master.ensemble.stored_links import StoredLinks
from csva.master.observables.eigenvalues import EigenvalueDensity
from csva.master.observables.evaluation import Function
from csva.master.observables.field import Field
from csva.master.observables.series import Findings, Observable, Series
from csva.master.quarks.glue import check_quarks, with_quarks
from csva.master.run import length
from csva.master.settings import master_settings
from csva.master.tuning.phases import job_like
from csva.numbers import whole_number
from csva.options.declaring import among, parsed, taking
from csva.options.parsers import count
from csva.options.scans import (
    EXTEND,
    FILES,
    LIKE,
    MEASURE,
    SETTINGS,
    WANTED,
    EnsembleOptions,
    FileOptions,
    Names,
    Wanted,
)
from csva.results.eigenvalues import Eigenvalues
from csva.results.point import strict
from csva.results.result import Result
from csva.results.text.legends import twist_lines
from csva.results.text.tables import Report, Section, title_of
from csva.scan import driver
from csva.scan.devices import placement
from csva.scan.environment import scanning
from csva.scan.recorder import Recorder, checked_path
from csva.scan.request import request_for
from csva.scan.user_input import announce, understood
from csva.statistics.autocorrelation import mixing_warnings
from csva.statistics.obs import obs_of
from csva.theory import spelling

log = logging.getLogger("csva")


class Ensemble:
    """Configurations of the master field on disk, from `System.sample` or `csva.load`.

    It has independent replicas. Each is a Markov chain of draws, with a frozen ψ of its own.
    """

    def __init__(self, stored: EnsembleFile) -> None:
        self._stored = stored
        ansatz = stored.metadata.ansatz
        self.theory, self.truncation = ansatz.theory, ansatz.truncation

    @classmethod
    def _made(cls, make: Callable[[Path], EnsembleFile], output: FileOptions) -> "Ensemble":
        """The ensemble that `make` writes. An unnamed file lasts while anything refers to it."""
        path = checked_path(output, "; `csva sample --extend` adds to it")
        return cls(make(path or scratch_path()))

    @property
    def path(self) -> Path:
        """Its file."""
        return self._stored.path

    @property
    def coupling(self) -> float:
        """Its λ."""
        return self._stored.metadata.coupling

    @property
    def draws(self) -> NDArray[np.int64]:
        """How many each replica has."""
        return self._stored.draws.copy()

    @property
    def links(self) -> StoredLinks:
        """The complex matrices, as `links[replica, draw][axis]`. Only what is indexed is read."""
        return StoredLinks(self._stored)

    @property
    def twist(self) -> NDArray[np.complex128]:
        """z[μ, ν]: the plaquette in the plane μν is z[μ, ν] U_μ U_ν U_μ† U_ν†."""
        return self._stored.metadata.ansatz.twist_phases

    @taking(EXTEND)
    def extend(self, budget: float | None = None, **options: Any) -> "Ensemble":
        """Add `samples` draws to every replica, or as many as the budget allows, with the same ψ.

        Returns:
            This ensemble, which is now longer.
        """
        self._stored.check_unreplaced()
        if "samples" in options:  # ψ is frozen, so they take no number of updates.
            options["samples"] = whole_number(options["samples"], "the number of samples to add")
        settings = master_settings(budget=budget, **options, fewest_samples=1)
        self._stored = production.extend(self.path, settings)
        return self

    @taking(LIKE)
    def like(self, budget: float | None = None, *, seed: int, **options: Any) -> "Ensemble":
        """Make new replicas of the same model and phase, which `csva.merge` can join to these.

        Each tunes its own ψ, so the noise of ψ falls too. By default they are as many and as long
        as these.

        Returns:
            The new ensemble.
        """
        metadata, output = self._stored.metadata, FileOptions(**among(options, FILES))
        given = {"replicas": len(metadata)} | among(options, SETTINGS)
        settings = master_settings(seed=seed, budget=budget, **given, fewest_replicas=1)
        if settings.seed in {replica.seed for replica in metadata.replicas}:
            raise InputError(
                f"{self.path.name} already has the chains of seed {settings.seed}: give another"
            )
        if not metadata.has_current_basis:
            raise InputError(
                f"the ψ of {self.path.name} is in the basis of another version of csva, in which"
                " this one tunes no new replicas: use --extend, or begin a new ensemble"
            )
        draws = max(int(self.draws.max()), length.LEAST_SAMPLES)
        usual = length.RunLength(metadata.replicas[0].tuning, draws)
        job = job_like(metadata, settings.seed, settings.replicas or len(metadata))

        def make(path: Path) -> EnsembleFile:
            if path == self.path:
                raise InputError(f"--out would replace {path.name}: choose another name")
            return production.make(job, settings, path, output, metadata.phase, usual)

        return self._made(make, output)

    def _source(self, every: int) -> StoredDraws:
        return StoredDraws(self._stored, parsed({"every": every}, EnsembleOptions)["every"])

    def _series(self, observables: Sequence[Observable], every: int, devices: int) -> Series:
        source = self._source(every)
        metadata, series = source.metadata, Series(source.metadata)
        settings = master_settings(precision=metadata.precision, devices=devices)
        placement(settings)
        with scanning(x64=True):
            dtype = settings.state_dtype
            hardware = memory.hardware_for(metadata.ansatz, [], dtype, settings, len(metadata))
            for _ in source.measured(observables, series, hardware):
                pass
        return series

    def _warnings(self, series: Series, findings: Findings) -> tuple[str, ...]:
        mixing = mixing_warnings(findings.mixing, len(series.metadata))
        warnings = tuple(
            dict.fromkeys((*mixing, *findings.warnings, *series.metadata.phase.warnings))
        )
        for warning in warnings:
            log.warning("%s", warning)
        return warnings

    def _functions(self, functions: Sequence[Callable[[Field], Any]]) -> list[Function]:
        if not functions:
            raise InputError("give a function of the field, as in `lambda f: f.loop('xyXY').real`")
        ansatz = self._stored.metadata.ansatz
        return [Function(ansatz, f, f"observable {k}") for k, f in enumerate(functions, 1)]

    def measure(
        self, *observables: Callable[[Field], Any], every: int = 1, devices: int = 1
    ) -> Any:
        """Average your own functions of the field.

        Args:
            observables: JAX functions of a `Field`. Each returns a number or an array, or a tuple
                or a dictionary of them.
            every: Measure only every so many draws.
            devices: Split the replicas over so many.

        Returns:
            What the function returns, with a `pyerrors.Obs` for each real number and a `CObs` for
            each complex one; for several functions, a tuple. The `tag` of an `Obs` holds its
            `tau_int`, `effective_samples` and `r_hat`.
        """
        functions = self._functions(observables)
        series = self._series(functions, every, devices)
        of_each, results = [function.reduce(series) for function in functions], []
        self._warnings(series, reduce(or_, of_each))
        from pyerrors import CObs

        for function, findings in zip(functions, of_each, strict=True):
            numbers = np.empty(len(findings.estimates), object)
            for k, (name, estimate) in enumerate(findings.estimates.items()):
                numbers[k] = obs_of(estimate.of_jobs(series.metadata.jobs))
                numbers[k].tag = findings.mixing[name]._asdict()
            results.append(function.shaped(numbers, np.frompyfunc(CObs, 2, 1)))
        return tuple(results) if results[1:] else results[0]

    def history(self, observable: Callable[[Field], Any], every: int = 1, devices: int = 1) -> Any:
        """Evaluate your own function on each configuration.

        Args:
            observable: As in `measure`, like `every` and `devices`.

        Returns:
            An array [replica, draw, ...] for each array that it returns. A replica that is shorter
            than the others ends in NaN.
        """
        (function,) = self._functions([observable])
        history = self._series([function], every, devices).history("observable 1")
        return function.shaped(history, lambda real, imaginary: real + 1j * imaginary)

    @taking(MEASURE)
    def result(self, words: Names = None, spectrum: Names = None, **options: Any) -> Result:
        """Measure what a scan would.

        Returns:
            A result with one point, or with one for each mass.
        """
        wanted = Wanted(self.coupling, words, spectrum, **among(options, WANTED))
        theory = self.theory if wanted.mass is None else with_quarks(self.theory)
        if theory.flavors:
            check_quarks(theory)
        run = StoredRun(theory, self._source(options.get("every", 1)))
        wanted, output = understood(wanted, theory), FileOptions(**among(options, FILES))
        request = request_for(theory, run.settings(among(options, SETTINGS)), wanted)
        if output.out is not None and path_of(output.out) == self.path:
            raise InputError(f"that would replace the ensemble {output.out}: choose another name")
        recorder = Recorder(output)
        with recorder.claimed(request.settings):
            announce(wanted)
            return driver.warn_of(driver.scan(run, request, None, recorder))

    def eigenvalues(
        self, words: Names, smearing: int = 0, bins: int = 24, *, every: int = 1, devices: int = 1
    ) -> Eigenvalues:
        """Find the density of the eigenvalues of Wilson loops.

        Args:
            words: Loops such as `"2x2,4x4"`.
            smearing: Steps of `Field.smeared`, which take out the noise of short distances.
            bins: Between -π and π.
            every: As in `measure`, like `devices`.

        Returns:
            Each loop's density, and the gap in it.
        """
        if not (names := list(dict.fromkeys(spelling.listed(words)))):
            raise InputError("name a loop, such as 2x2")
        ansatz, steps = self._stored.metadata.ansatz, whole_number(smearing, "the smearing")
        observable = EigenvalueDensity(ansatz, names, steps, count("--bins", most=10_000)(bins))
        series = self._series([observable], every, devices)
        findings, edges = observable.reduce(series), observable.edges
        densities, errors, gaps = {}, {}, {}
        for name in names:
            in_bins = [findings.estimates[f"{name} density[{k}]"] for k in range(len(edges) - 1)]
            densities[name], errors[name] = np.array([(x.value, x.error) for x in in_bins]).T
            gap = findings.estimates[f"{name} gap"]
            gaps[name] = (gap.value, gap.error)
        angles, warnings = (edges[1:] + edges[:-1]) / 2, self._warnings(series, findings)
        return Eigenvalues(
            self.theory,
            self.truncation,
            self.coupling,
            steps,
            angles,
            densities,
            errors,
            gaps,
            warnings,
        )

    def to_json(self) -> dict[str, Any]:
        """What `csva sample --json` prints.

        Returns:
            The file's description, with each replica's `draws`.
        """
        header = self._stored.metadata.pack().header
        return strict(header) | {"draws": self.draws.tolist(), "file": str(self.path)}

    def _report(self) -> Report:
        metadata, jobs = self._stored.metadata, Counter[tuple[int, int, int]]()
        for replica, draws in zip(metadata.replicas, self.draws.tolist(), strict=True):
            jobs[replica.seed, replica.tuning, draws] += 1
        seeds, tunings, lengths = zip(*jobs, strict=True)
        columns = {
            "seed": seeds,
            "replicas": list(jobs.values()),
            "tuning": tunings,
            "draws": lengths,
        }
        size = files.draw_bytes(metadata) / len(metadata) * self.draws.sum()
        lines = [f"{self.path.name} holds {size / 1e6:.3g} MB of links in {metadata.precision}"]
        lines += twist_lines(metadata.ansatz.twist.planes, self.truncation)
        lines += [f"! {warning}" for warning in metadata.phase.warnings]
        title = f"Ensemble of {title_of(self.theory, self.truncation)}, λ = {self.coupling:g}"
        return Report([Section(title, columns, lines)], {})

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
