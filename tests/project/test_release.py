import pytest

import released_program
from harness import slow


@pytest.mark.parametrize("part", ["names", "glueballs", "options", "files", slow("command_line")])
def test_a_program_written_against_the_release_still_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    getattr(released_program, part)()
