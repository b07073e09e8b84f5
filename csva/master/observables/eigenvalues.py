"""The density of the eigenvalues exp(iθ) of Wilson loops.

A small loop's leave a gap round θ = π, which closes as the loop grows (Durhuus and Olesen).
"""

import numpy as np
from jax import Array

from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.evaluation import Evaluation, finite_arrays
from csva.master.observables.field import Field
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.statistics.estimates import Estimate


class EigenvalueDensity(Observable):
    def __init__(self, ansatz: Ansatz, words: list[str], smearing: int, bins: int) -> None:
        def matrices(field: Field) -> tuple[Array, ...]:
            smeared = field.smeared(smearing)
            for word in words:
                field.loop(word)  # It refuses an open path.
            return tuple(map(smeared.path, words))

        self._evaluation, self._words = Evaluation(ansatz, matrices), words
        self.edges = np.linspace(-np.pi, np.pi, bins + 1)

    def measure(self, training: None, field: Configuration) -> Readings:
        return self._evaluation(field)

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        history, summed = {}, self._evaluation.box_sample(readings)
        for word, matrices in zip(self._words, finite_arrays(readings, draw), strict=True):
            # On the host: not every device has the eigenvalues of a matrix that is not Hermitian.
            angles = np.angle(np.linalg.eigvals(matrices.astype(complex)))
            counts = np.array([np.histogram(row, self.edges)[0] for row in angles])
            # With the reversed loop, which differs only by what the twist leaves at a finite K.
            summed[f"{word} density"] = (
                (counts + counts[:, ::-1]) / 2 / angles.shape[1] / np.diff(self.edges)
            )
            history[f"{word} gap"] = 2 * np.pi - np.ptp(angles, axis=1)
        return Sample(history, summed)

    def reduce(self, series: Series) -> Findings:
        findings = Findings()
        for word in self._words:
            name = f"{word} gap"
            findings.add(name, Estimate(series.means(name)), series.history(name))
            for k, means in enumerate(series.means(f"{word} density").T):
                findings.estimates[f"{word} density[{k}]"] = Estimate(means)
        findings.warnings += self._evaluation.box_warnings(series)
        return findings
