"""The scan and the files serve any representation: here, the exact one-plaquette solution."""

from dataclasses import dataclass

import numpy as np
import pytest

import csva
from csva.results import representations
from csva.results.point import Point
from csva.results.state import Checkpoint, Packed
from csva.scan.representation import Heading, Step
from csva.scan.settings import Settings
from csva.theory.theories import theory_named


@dataclass(frozen=True)
class Windings:
    representation = "exact"
    most: int

    def to_json(self):
        return {"most": self.most}

    @classmethod
    def from_json(cls, document):
        return cls(**document)


@dataclass(frozen=True, eq=False)
class ExactState(csva.State):
    values: np.ndarray

    def __getitem__(self, text):
        return self.values[len(text) - 1]

    def pack(self):
        return Packed({}, {"values": self.values})

    @classmethod
    def unpack(cls, theory, truncation, coupling, mass, packed):
        return cls(theory, truncation, coupling, mass, packed.arrays["values"])


class Exact:
    theory, truncation = theory_named("YM1e"), Windings(2)

    def __init__(self, interrupted_at=None):
        self.interrupted_at, self.given = interrupted_at, None

    def settings(self, options):
        return Settings(precision="float64", **options)

    def check(self, request, start):
        pass

    def heading(self, request):
        return Heading({"loops": 2}, ("nothing is varied",))

    def steps(self, request, start, checkpoint):
        self.given = checkpoint
        for i in range(checkpoint.done if checkpoint else 0, len(request.couplings)):
            coupling = request.couplings[i]
            if coupling == self.interrupted_at:
                raise KeyboardInterrupt
            energy, *values = (csva.exact.value("YM1e", q, coupling) for q in ("energy", "x", "xx"))
            state = ExactState(self.theory, self.truncation, coupling, None, np.array(values))
            point = Point.of(coupling, float(energy), 1.0, values={"x": float(state["x"])})
            yield Step(Checkpoint(state, i + 1, {"seed": [i]}), (point,), state, evaluations=1)
        yield Step(None)


def test_another_representation_is_scanned_stored_and_resumed(tmp_path, monkeypatch):
    path, classes = tmp_path / "a.h5", (f"{__name__}:Windings", f"{__name__}:ExactState")
    with pytest.raises(KeyboardInterrupt):
        csva.System(Exact(interrupted_at=1)).scan([4, 2, 1], out=path)
    with pytest.raises(csva.StorageError, match="no representation 'exact'"):
        csva.load(path)
    monkeypatch.setitem(representations._CLASSES, "exact", classes)
    assert "interruption" in csva.load(path).stopped
    exact = Exact()
    csva.System(exact).scan([4, 2, 1], out=path, resume=True)
    assert (exact.given.done, exact.given.details) == (2, {"seed": [1]})
    result = csva.load(path)
    assert result["X"] == pytest.approx([1 / 4, 1 / 2, 3 / 4])
    assert result.state["xx"] == pytest.approx(1 / 4)
    assert (result.stopped, result.evaluations, result.notes) == (None, 3, ("nothing is varied",))
    with pytest.raises(csva.InputError, match="needs the loop list"):
        csva.System(exact).show("x")
