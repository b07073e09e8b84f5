import ast

import pytest

import csva
from harness import ROOT

LAYERS = """errors budget progress compiled numbers cache lattice words theory truncation
observables generators commutators equations flow spectrum exact results scan system studies
cli __main__""".split()
SYMBOLIC = LAYERS[: LAYERS.index("flow")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in (ROOT / "csva").rglob("*.py"):
        if path != ROOT / "csva" / "__init__.py":
            yield path.relative_to(ROOT / "csva").parts[0].removesuffix(".py"), path


def test_imports_point_one_way():
    for layer, path in modules():
        used = {name.split(".")[1] for name in imports(path) if name.startswith("csva.")}
        assert used - {"__version__"} <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_the_symbolic_side_never_imports_jax():
    for layer, path in modules():
        used = {name.split(".")[0] for name in imports(path)}
        assert layer not in SYMBOLIC or not used & {"jax", "diffrax", "equinox", "csva_kernels"}, (
            path
        )


def test_the_kernels_know_no_physics():
    for path in (ROOT / "kernels").rglob("*.py"):
        assert "csva" not in {name.split(".")[0] for name in imports(path)}, path


def test_nothing_is_pickled():
    assert not [path for _, path in modules() if any("pickle" in name for name in imports(path))]


@pytest.mark.parametrize("name", csva.__all__)
def test_each_public_name_is_documented(name):
    assert getattr(csva, name).__doc__
    assert f"csva.{name}" in (ROOT / "docs" / "python.md").read_text()
