import pytest

import released_master_program
import released_program
from harness import slow


@pytest.mark.parametrize("part", ["names", "glueballs", "options", "files", slow("command_line")])
def test_a_program_written_against_the_release_still_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    getattr(released_program, part)()


@pytest.mark.parametrize("part", [slow("scan"), slow("ensembles"), "studies", slow("command_line")])
def test_a_program_for_the_released_master_field_still_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    getattr(released_master_program, part)()
