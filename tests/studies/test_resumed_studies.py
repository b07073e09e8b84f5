"""A deconfinement study keeps the journal of the run that is under way."""

import shutil

import numpy as np
import pytest

import csva
from csva.studies.deconfinement import search
from csva.studies.deconfinement.result import Transition


def test_a_killed_search_gets_its_journal_back(monkeypatch, tmp_path):
    path, side, calls = tmp_path / "a.h5", tmp_path / "a.h5.run", []

    def transition(theory, period, size, workers, seed, seconds, journal):
        calls.append((period, size, seed, seconds, len(journal.readings.get("stage", ()))))
        journal.readings.setdefault("stage", []).append(np.ones(3))
        journal.pause()
        if len(calls) == 2:
            raise KeyboardInterrupt
        return Transition(period, size, 1, 0.002, 1, 1 / period, 0.002, 0, 0.3, 64, seconds, ())

    monkeypatch.setattr(search, "transition", transition)
    with pytest.raises(KeyboardInterrupt):
        csva.deconfinement("YM2h", out=path)
    with pytest.raises(csva.InputError, match="unfinished run of a deconfinement study"):
        csva.load(shutil.copy(side, tmp_path / "b.h5.run"))
    for other in ({"seed": 1}, {"action": "symanzik"}):
        with pytest.raises(csva.InputError, match="no run of this study"):
            csva.deconfinement("YM2h", out=tmp_path / "b.h5", resume=True, **other)
    study = csva.deconfinement("YM2h", out=path, resume=True)
    assert calls[2] == (*calls[1][:-1], 1)
    assert [call[2] for call in calls] == [0, 1, 1, 2, 3]
    assert [call[-1] for call in calls[3:]] == [0, 0]
    assert (len(study.runs), side.exists()) == (4, False)
