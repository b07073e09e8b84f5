import nbclient
import nbformat
import pytest

from harness import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
@pytest.mark.slow
def test_notebook_draws_its_pictures_at_the_smallest_setting(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    (tmp_path / "runs").symlink_to(path.parent / "runs")
    notebook = nbformat.read(path, 4)
    (setting,) = [cell for cell in notebook.cells if cell.source.startswith("LEVEL = ")]
    setting.source = "LEVEL = 0"
    nbclient.execute(notebook, cwd=tmp_path, timeout=400)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2
