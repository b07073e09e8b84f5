"""How the cost of a study of Tc or of 3+1D masses grows, and its errors after more hours."""

import argparse
from unittest.mock import patch

import numpy as np

import csva
from csva.statistics import limits
from csva.statistics.covariances import Datum, table_of
from csva.statistics.estimates import Reals
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import over_tension
from csva.studies.deconfinement.result import Deconfinement


def longest_runs(study: Continuum | Deconfinement, d: int) -> tuple[Reals, Reals, Reals]:
    """(places, [quantity, place, a datum's numbers], seconds). Short runs are mostly overhead."""
    if isinstance(study, Continuum):
        columns = [over_tension(d, study.runs, name, 0) for name in study.runs[0].point.spectrum]
    else:
        columns = [[run.datum(d) for run in study.runs]]
    data = np.array([[x[:5] if x else [np.nan] * 5 for x in own] for own in columns])
    seconds, places = np.array([run.seconds for run in study.runs]), np.nanmax(data[..., :2], 0)
    longest = {tuple(places[k]): k for k in seconds.argsort() if np.isfinite(places[k]).all()}
    kept = [longest[place] for place in sorted(longest, reverse=True)]
    return places[kept], data[:, kept], seconds[kept]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--finer", type=float, nargs="*", default=[], help="more spacings")
    parser.add_argument("--hours", type=float, nargs="+", default=[8, 80, 800])
    flags = parser.parse_args()
    study = csva.load(flags.file)
    assert isinstance(study, Continuum | Deconfinement)
    d = 3 if isinstance(study, Continuum) else study.theory.lattice.dimension - 1
    places, data, seconds = longest_runs(study, d)
    spacings, boxes = places.T
    # The seconds in which a run's error would be 100 %.
    costs = np.nanmean((data[..., 3] / data[..., 2]) ** 2, axis=0) * seconds
    law, covariance = np.polyfit(np.log(spacings), np.log(costs), 1, cov=True)
    print("spacings:", np.round(spacings, 3), "boxes:", np.round(boxes, 1))
    print("hours for 2 % in each run:", np.round(costs / 0.02**2 / 3600, 2))
    print(f"they grow as the power {law[0]:.1f} ± {covariance[0, 0] ** 0.5:.1f} of the spacing")
    print(f"the basis leaves {np.nanmean(data[..., 4] / data[..., 2]):.1%}, however long they are")
    spacings = np.append(spacings, flags.finer)
    boxes = np.append(boxes, [boxes.min()] * len(flags.finer))
    costs = np.exp(np.polyval(law, np.log(spacings)))
    for hours in flags.hours:
        errors = np.sqrt(costs**0.5 * np.sum(costs**0.5) / (3600 * hours))
        flat = [Datum(x, B, 1, e, 0) for x, B, e in zip(spacings, boxes, errors, strict=True)]
        with patch.object(limits, "_WORST_ERROR", np.inf):
            found = limits.limit_of(table_of({"m": flat}), ["m"], limits.Scaling(0, 1, d)).limit
        print(f"{hours:g} hours: {found.error:.1%}, of which {found.fit:.1%} is the fit's")


if __name__ == "__main__":
    main()
