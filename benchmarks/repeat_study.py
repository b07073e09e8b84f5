"""Make the runs of a stored study of YM2h or YM3h again, and keep each one's ensemble and series.

It goes on from the files that the folder has. On the processor that made the study, the energies
come out the same. On another they agree within their errors.
"""

import argparse
from pathlib import Path

import csva
from csva.results.truncation import with_action
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import Run
from csva.studies.continuum.stations import groups_of
from csva.system import planned


def repeat(study: Continuum, run: Run, folder: Path) -> float:
    """Returns the energy."""
    theory = with_action(study.to_json())
    station = next(at for group in groups_of(theory) for at in group if at.has_made(run))
    system = planned(theory, {"representation": "master", "matrix_size": run.matrix_size})
    ensemble, result = (folder / f"{run.seed}-{kind}.h5" for kind in ("ensemble", "result"))
    if not ensemble.exists():
        unfinished = folder / "unfinished.h5"
        how = {"seed": run.seed, "samples": run.samples, "out": unfinished, "overwrite": True}
        system.sample(station.coupling, **how)  # type: ignore[arg-type]
        unfinished.rename(ensemble)
    found = system.scan(
        station.coupling,
        spectrum=station.channels,
        potential=station.has_potential,
        project_levels=station.levels,
        project_intervals=station.intervals,
        speed_of_light=station.light,
        seed=run.seed,
        samples=run.samples,
        out=result,
        resume=True,
    )
    return float(found.energy[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--longest", type=float, default=1e9, help="leave out runs of more seconds")
    flags = parser.parse_args()
    study = csva.load(flags.study)
    if not isinstance(study, Continuum) or not study.theory.startswith("YM"):
        parser.error("the file is no study of glueballs")
    if any(run.samples is None for run in study.runs):
        parser.error("the study does not record its samples")
    flags.folder.mkdir(exist_ok=True)
    print("| λ | K | seed | samples | stored energy | repeated |")
    for run in (own for own in study.runs if own.seconds <= flags.longest):
        place = (run.point.coupling, run.matrix_size, run.seed, run.samples)
        energies = (run.point.energy, repeat(study, run, flags.folder))
        print("|", " | ".join(map(str, [*place, *energies])), "|", flush=True)


if __name__ == "__main__":
    main()
