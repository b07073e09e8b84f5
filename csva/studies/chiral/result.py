"""The mesons, the decay constant and the condensate of massless quarks, coupling by coupling."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from csva.errors import InputError, NotReportedError
from csva.results.point import Point, strict
from csva.results.result import Result
from csva.results.text.export import Tabulated
from csva.results.text.notation import with_error
from csva.results.text.tables import Report, Section, remarks, title_of
from csva.results.units import HOP, QUARK_SPEED, Scales, dimension_of, estimate_of
from csva.statistics.estimates import Estimate, Reals
from csva.studies.chiral.fit import TRUNCATION, MassFit, mass_fit
from csva.theory.mesons import MEANINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONSTANTS = ("f_pi", "condensate", "pi_squared", "pi_squared_sampled")
_UNITS = {0.5: "σ^(1/4)", 1: "√σ", 2: "σ", 3: "σ^(3/2)"}
"""By the power of √σ."""
_LEGEND = (
    "f_pi: F_π/√N, in the convention of 92 MeV; condensate: that of one Dirac quark, over N",
    "pi_squared: with the Ward identity imposed; pi_squared_sampled: without; both should vanish",
    "a√σ: the lattice spacing; c, v: the gluons' and the quarks' speed of light",
)
_UNMEASURED = (
    "the quarks' speed was not measured: it is taken for the gluons', and the errors hold how far"
    " off that may be"
)


def _cell(estimate: Estimate) -> str:
    return with_error(estimate.value, estimate.error)


def _entry(estimate: Estimate) -> dict[str, float]:
    return {"value": estimate.value, "error": estimate.error}


@dataclass(frozen=True, repr=False, eq=False)
class ChiralLimit(Tabulated):
    """What `csva.chiral` returns. `limit["rho"]` has m_ρ/√σ of massless quarks at each coupling.

    So do the other mesons, `f_pi`, `condensate` and `pi_squared`, each over its power of √σ.
    """

    result: Result
    """The points that are fitted."""

    def __post_init__(self) -> None:
        theory, points = self.result.theory, self.result.points
        if not (theory.flavors and theory.hamiltonian and points and points[0].samples):
            raise InputError("massless quarks need a master-field result of QCD2h or QCD3h")
        if self.result.momentum:
            raise InputError("this result has a momentum, so its levels are not masses")
        if min(map(len, self._scans.values())) < 2:
            raise InputError("massless quarks need two or more masses at each coupling")
        Scales.of(theory, points[0])

    @cached_property
    def _scans(self) -> dict[float, list[Point]]:
        points = self.result.points
        return {p.coupling: [q for q in points if q.coupling == p.coupling] for p in points}

    @cached_property
    def _fits(self) -> dict[str, list[MassFit]]:
        """By quantity, its fit at each coupling. The pion's mass is no polynomial in m."""
        theory, measured = self.result.theory, self.result.points[0].errors
        names = [name for name in (*MEANINGS, *_CONSTANTS) if name in measured and name != "pi"]
        return {n: [mass_fit(theory, scan, n) for scan in self._scans.values()] for n in names}

    @property
    def couplings(self) -> Reals:
        """Each λ, from strong to weak."""
        return np.array(list(self._scans))

    def __getitem__(self, name: str) -> Reals:
        if name not in self._fits:
            raise NotReportedError(f"there is no {name!r} here: choose {', '.join(self._fits)}")
        return np.array([fit.massless.value for fit in self._fits[name]])

    @property
    def errors(self) -> dict[str, Reals]:
        """By quantity, its error at each coupling."""
        return {n: np.array([fit.massless.error for fit in fits]) for n, fits in self._fits.items()}

    def _scales(self, point: Point) -> dict[str, Estimate]:
        scales = Scales.of(self.result.theory, point)
        named = {"a√σ": scales.spacing, "c": scales.gluons}
        for symbol, name in (("v", QUARK_SPEED), ("hop", HOP)):
            if name in point.measurements:
                named[symbol] = estimate_of(point, name)
        return named

    def _power(self, name: str) -> float:
        return dimension_of(name, self.result.theory.lattice.dimension).lengths

    @property
    def notes(self) -> list[str]:
        """What the numbers assume."""
        return [] if QUARK_SPEED in self.result.errors else [_UNMEASURED]

    def to_json(self) -> dict[str, Any]:
        """Describe the limit.

        Returns:
            The document that `--json` prints.
        """
        keys = {"a√σ": "spacing", "c": "speed_of_light", "v": QUARK_SPEED, "hop": HOP}
        entries = []
        for k, (coupling, scan) in enumerate(self._scans.items()):
            massless = {
                name: _entry(fit.massless)
                | {
                    "statistical": fit.massless.statistical,
                    "fit": abs(fit.massless.biases.get(TRUNCATION, 0)),
                    "unit": f"sqrt_sigma^{self._power(name):g}".removesuffix("^1"),
                }
                for name, fit in ((name, fits[k]) for name, fits in self._fits.items())
            }
            scales = {str(keys[n]): _entry(x) for n, x in self._scales(scan[0]).items()}
            warnings = list(dict.fromkeys(w for point in scan for w in point.warnings))
            entries.append(
                {"lambda": coupling, "masses": [point.mass for point in scan], **scales}
                | {"massless": massless, "warnings": warnings}
            )
        return strict({"theory": self.result.theory.name, "points": entries, "notes": self.notes})

    def _report(self) -> Report:
        title = title_of(self.result.theory, self.result.truncation)
        sections = []
        for k, (coupling, scan) in enumerate(self._scans.items()):
            fits = {name: fits[k] for name, fits in self._fits.items()}
            columns = {"": list(fits), "over": [_UNITS[self._power(name)] for name in fits]}
            columns["m = 0"] = [_cell(fit.massless) for fit in fits.values()]
            for j, mass in enumerate(sorted(point.mass or 0 for point in scan)):
                heading = f"m = {mass:g}" if mass else "m = 0, measured"
                columns[heading] = [_cell(fit.ratios[j]) for fit in fits.values()]
            scales = ", ".join(f"{n} = {_cell(x)}" for n, x in self._scales(scan[0]).items())
            lines = [scales, *remarks(scan, (), None)]
            sections.append(Section(f"{title}, λ = {coupling:g}: massless quarks", columns, lines))
        legend = [*_LEGEND, *remarks((), self.notes, self.result.stopped)]
        return Report([*sections, Section("Legend", {}, legend)], {})

    def plot(self) -> "Figure":
        """Draw each quantity against the quark mass, with its fit.

        Returns:
            The figure.
        """
        from csva.results.figures import canvas
        from csva.results.text import symbols

        across = min(len(self._fits), 3)
        down = math.ceil(len(self._fits) / across)
        with canvas.legible():
            figure = canvas.new_figure(3.4 * across, 3 * down)
            for place, (name, fits) in enumerate(self._fits.items(), 1):
                axes = figure.add_subplot(down, across, place)
                for k, (coupling, fit) in enumerate(zip(self._scans, fits, strict=True)):
                    style, label = canvas.style(k), canvas.label(f"λ = {coupling:g}")
                    values, errors = np.transpose([(x.value, x.error) for x in fit.ratios])
                    style |= {"linestyle": "none", "label": label}
                    axes.errorbar(fit.masses, values, errors, **style)
                    color, limit = style["color"], fit.massless
                    axes.errorbar(0, limit.value, limit.error, fmt="o", color=color)
                    if np.isfinite([*fit.masses, *values]).all():
                        masses = np.linspace(0, fit.masses[-1])
                        axes.plot(masses, fit.curve(masses), color=color, linewidth=0.8)
                heading = symbols.heading(name.removesuffix("_sampled"))
                axes.set_title(heading + (", sampled" if name.endswith("_sampled") else ""))
                axes.set_xlabel(symbols.prose("quark mass / √σ"))
                axes.set_ylabel(symbols.prose(f"over {_UNITS[self._power(name)]}"))
            figure.axes[0].legend(frameon=False, loc="upper left")
        return figure
