"""The signs that one twisted site does not stand for the lattice that a measurement needs."""

from collections.abc import Iterator, Mapping

import numpy as np

from csva.cautions import Caution
from csva.master.ansatz.ansatz import Ansatz
from csva.master.lattice import paths as loops
from csva.statistics.estimates import Reals
from csva.theory import spelling
from csva.theory.alphabet import Word


def open_paths(ansatz: Ansatz) -> list[Word]:
    """Those whose traces would show a broken reduction."""
    return loops.open_paths(ansatz.theory, ansatz.twist.box)


def broken_reduction(ansatz: Ansatz, squared_traces: Reals) -> Iterator[Caution]:
    """From each replica's mean |tr/K|² of each of the `open_paths`."""
    # Without order, a trace over K is about 1/K. One broken replica in a hundred spoils the mean.
    squares = np.sort(np.abs(squared_traces), axis=0)[-1 - len(squared_traces) // 100]
    sizes = np.sqrt(squares)
    if sizes.max(initial=0) > 0.1 + 3 / ansatz.bare.size:
        yield Caution(
            "broken_reduction",
            f"the open path {spelling.spell(open_paths(ansatz)[sizes.argmax()])} has the trace"
            f" {sizes.max():.2f}, so one site no longer stands for the lattice: change the"
            " matrix size",
        )


def too_large(ansatz: Ansatz, paths: Mapping[str, Word], what: str = "loop") -> Iterator[Caution]:
    """A warning for each of these paths, by its name, that spans over half of the box."""
    box = ansatz.twist.box
    for text, path in paths.items():
        if loops.extent(path, ansatz.bare.dimension) > box / 2:
            advice = f"spans over half of the box of {box:.0f} sites: raise the matrix size"
            yield Caution("loop_exceeds_box", f"the {what} {text} {advice}", [text])
