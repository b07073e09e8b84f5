"""The eigenvalue densities of Wilson loops, as users meet them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csva import exact
from csva.cautions import code_of
from csva.results.point import strict
from csva.results.record import Column
from csva.results.text import tables
from csva.results.text.export import Tabulated
from csva.results.text.notation import with_error
from csva.results.truncation import Truncation, describe
from csva.theory import spelling
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Eigenvalues(Tabulated):
    """The angles θ of Wilson loops' eigenvalues exp(iθ), from `Ensemble.eigenvalues`."""

    theory: Theory
    truncation: Truncation
    coupling: float
    smearing: int
    angles: Column
    """The middle of each bin."""
    density: dict[str, Column]
    """By word: ρ in each bin, with ∫ρ dθ = 1."""
    errors: dict[str, Column]
    """Of the density."""
    gap: dict[str, tuple[float, float]]
    """By word: the arc round θ = π that holds no eigenvalue, and its error. Where the gap has
    closed this is the eigenvalues' spacing there, which vanishes as K → ∞."""
    warnings: tuple[str, ...]
    """The checks that failed."""

    @property
    def _title(self) -> str:
        smeared = f", smeared {self.smearing} times" if self.smearing else ""
        return f"{tables.title_of(self.theory, self.truncation)}, λ = {self.coupling:g}{smeared}"

    def to_json(self) -> dict[str, Any]:
        """What `csva measure --eigenvalues --json` prints.

        Returns:
            The inputs, and each field.
        """
        inputs = ("theory", "truncation", "coupling")
        entries = {name: entry for name, entry in vars(self).items() if name not in inputs}
        entries |= {"lambda": self.coupling, "warning_codes": list(map(code_of, self.warnings))}
        return describe(self.theory, self.truncation) | strict(entries)

    def _is_solved(self) -> bool:
        """Whether one of the loops is Gross and Witten's."""
        theory = self.theory
        if (
            self.smearing
            or theory.name not in ("YM1e", "YM2e")
            or theory != theory_named(theory.name)
        ):
            return False
        lengths = [len(spelling.read(word, theory.lattice)[1]) for word in self.density]
        return len(theory.plaquettes[0]) in lengths

    def plot(self) -> "Figure":
        """Draw the densities, beside Gross and Witten's where that is exact.

        Returns:
            The matplotlib figure.
        """
        from csva.results.figures import canvas

        with canvas.legible():
            figure = canvas.new_figure(5.5, 4)
            axes = figure.add_subplot(title=canvas.label(self._title))
            canvas.name_axes(axes, "angle θ", "density ρ(θ)")
            if self._is_solved():
                grid = np.linspace(-np.pi, np.pi, 400)
                curve = exact.eigenvalue_density(self.coupling, grid)
                axes.plot(grid, curve, color=canvas.ink(), linewidth=1, label="plaquette, exact")
            for k, (word, density) in enumerate(self.density.items()):
                errors, label = self.errors[word], canvas.label(word)
                axes.errorbar(self.angles, density, errors, label=label, **canvas.style(k))
            ticks = map(canvas.label, ["−π", "−π/2", "0", "π/2", "π"])
            axes.set_xticks(np.pi * np.arange(-2, 3) / 2, ticks)
            axes.set_ylim(bottom=0)
            axes.legend(frameon=False)
        return figure

    def _report(self) -> tables.Report:
        def cells(values: Any, errors: Any) -> list[str]:
            return list(map(with_error, values, errors))

        columns = {word: cells(rho, self.errors[word]) for word, rho in self.density.items()}
        gaps = {"loop": list(self.gap), "gap": cells(*zip(*self.gap.values(), strict=True))}
        sections = [
            tables.Section(
                f"{self._title}: ρ(θ)", {"θ": [f"{x:.3f}" for x in self.angles]} | columns
            ),
            tables.Section("The empty arc round θ = π", gaps, [f"! {w}" for w in self.warnings]),
        ]
        return tables.Report(sections, {})
