"""Two tests of a state that the minimisation knows nothing of.

The energy of the true ground state is stationary under every tr(E G), not only under the
generators. In the Euclidean theory that is the Makeenko-Migdal equation of the loop G at one of
its links; in the Hamiltonian theory it is <[H, tr(E G)]> = 0. And for paths with the same ends,
the matrix <tr(P_i P_j†)> is a Gram matrix, so it has no negative eigenvalue.
"""

from collections import defaultdict

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import probed_gradient
from csva.loops.flow.landscape import Line, Reals, fetch, on_device
from csva.loops.generators import next_shapes
from csva.theory import paths
from csva.theory.alphabet import LONGEST_WORD, Word
from csva.theory.lattice import Lattice
from csva_kernels.devices.placement import Placement

_MOST_PATHS = 4000
_MOST_IN_A_MATRIX = 100
_MATRICES = 6


def _paths_by_end(lattice: Lattice) -> list[list[Word]]:
    """Short paths without backtracks, for each of the nearest ends, from the shortest up."""
    ends: dict[tuple[int, ...], list[Word]] = defaultdict(list)
    layer, count = [b""], 0
    while count + len(layer) < _MOST_PATHS and len(layer[0]) < LONGEST_WORD // 4:
        for path in layer:
            end = paths.displacement(path, lattice.dimension)
            ends[lattice.wrap(end)].append(path)
        count += len(layer)
        steps = range(2 * lattice.dimension)
        layer = [p + bytes([step]) for p in layer for step in steps if not p or p[-1] != step ^ 1]
    alike: dict[object, list[Word]] = {}
    for end, ways in ends.items():
        kind = sorted(zip(lattice.periods, map(abs, end), strict=True))
        alike.setdefault(tuple(kind), ways[:_MOST_IN_A_MATRIX])
    return list(alike.values())[:_MATRICES]


def _gram_matrix(stage: Stage, ways: list[Word]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Columns and signs of the matrix of those paths whose products are all kept."""
    loops = [paths.without_backtracks(p + paths.reverse(q)) for p in ways for q in ways]
    columns, signs = (a.reshape(len(ways), -1) for a in stage.places(loops))
    chosen: list[int] = []
    for i in range(len(ways)):
        if (columns[i, chosen] >= 0).all():
            chosen.append(i)
    return columns[np.ix_(chosen, chosen)], signs[np.ix_(chosen, chosen)]


class Diagnostics:
    def __init__(self, model: Model, line: Line, where: Placement) -> None:
        stage, self._line = model.gauge, line
        shapes = [*stage.shapes, *next_shapes(model.theory, model.truncation)]
        links = (
            paths.field(axis) + paths.rotate(shape.word, cut)
            for shape in shapes
            for axis, _, cut in paths.traversals(shape.word)
        )
        probes = [{term: 1} for term in dict.fromkeys(links)]
        shape = (len(stage.energy), len(probes))
        self._gradient = on_device(
            probed_gradient(stage, probes), shape, line.start.dtype.type, where
        )
        self._matrices = [_gram_matrix(stage, ways) for ways in _paths_by_end(model.theory.lattice)]
        self.columns = [columns for columns, _ in self._matrices]

    def __call__(self, state: Array, values: Reals, s: float) -> dict[str, float]:
        """The residual and the lowest eigenvalue. `values` has the state at `columns`."""
        residuals = self._line.at(s) @ fetch(self._gradient, state)
        lowest = min(
            np.linalg.eigvalsh(signs * values[columns])[0] for columns, signs in self._matrices
        )
        return {"residual": float(np.abs(residuals).max(initial=0)), "gram": float(lowest)}
