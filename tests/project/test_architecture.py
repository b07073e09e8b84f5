"""The import rules of docs/reference/architecture.md. Imports in functions and for types count."""

import ast
import graphlib
import shutil
import subprocess
import sys

import pytest

from csva.loops import versions
from harness import ROOT

LEVELS = [
    {"errors", "cautions"},
    {"budget", "numbers", "progress"},
    {"theory", "options"},
    {"exact", "statistics", "files"},
    {"results"},
    {"scan"},
    {"loops", "master"},
    {"system"},
    {"studies"},
    {"loading"},
    {"cli"},
    {"__main__"},
]
REPRESENTATIONS = {"loops", "master"}
FOLDERS = {
    "csva.loops": "words observables commutators equations flow spectrum scan",
    "csva.master": "lattice ansatz run hmc quarks observables tuning ensemble",
    "csva_kernels": "devices sparse flow tape gauge fermions",
}
"""Each imports only those before it."""
JAX = {"jax", "diffrax", "equinox", "optax", "csva_kernels"}


def module_name(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


FILES = {
    module_name(path, root): path
    for root, package in ((ROOT, "csva"), (ROOT / "kernels", "csva_kernels"))
    for path in (root / package).rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


# The public names in `csva` itself are found lazily, so it imports nothing when it is imported.
GRAPH = {name: set(imports(path)) - {"csva"} for name, path in FILES.items() if name != "csva"}


def edges(package):
    """(module, imported module, and the part of the package that holds each)."""
    inside = f"{package}."
    for name, used in GRAPH.items():
        for other in used:
            if name.startswith(inside) and other.startswith(inside):
                yield name, other, *(m.removeprefix(inside).split(".")[0] for m in (name, other))


def reached(*roots):
    found, waiting = set(), list(roots)
    while waiting:
        new = GRAPH.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def libraries(*roots):
    return {name.split(".")[0] for name in reached(*roots)}


def within(*packages):
    names = [name for name in GRAPH if any(f"{name}.".startswith(f"{p}.") for p in packages)]
    assert names
    return names


def test_imports_point_down_and_no_representation_knows_another():
    level = {part: number for number, parts in enumerate(LEVELS) for part in parts}
    assert {name.split(".")[1] for name in within("csva")} <= level.keys()
    for name, other, part, used in edges("csva"):
        assert part == used or level[used] < level[part], f"{name} imports {other}"


def test_nothing_below_the_command_line_goes_round_the_order_by_the_public_names():
    for name in set(within("csva")) - set(within("csva.cli")):
        for node in ast.walk(ast.parse(FILES[name].read_text())):
            if isinstance(node, ast.Import):
                assert "csva" not in [alias.name for alias in node.names], name
            elif isinstance(node, ast.ImportFrom) and node.module == "csva":
                assert all(
                    f"csva.{a.name}" in FILES or a.name == "__version__" for a in node.names
                ), name


def test_the_command_line_knows_no_representation():
    for name, other, part, used in edges("csva"):
        assert part != "cli" or used not in REPRESENTATIONS, f"{name} imports {other}"


@pytest.mark.parametrize("package", FOLDERS)
def test_imports_between_the_folders_of_a_package_point_down(package):
    order = FOLDERS[package].split()
    assert set(order) == {path.parent.name for path in FILES[package].parent.glob("*/__init__.py")}
    for name, other, part, used in edges(package):
        if part in order and used in order:
            assert order.index(used) <= order.index(part), f"{name} imports {other}"


def test_sampling_and_measuring_read_no_clock():
    parts = ("lattice", "ansatz", "hmc", "quarks", "observables")
    for name in within(*(f"csva.master.{part}" for part in parts), "csva.statistics"):
        assert not {"time", "datetime"} & GRAPH[name], name


def test_no_imports_form_a_circle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())  # It raises on a circle.
    assert order.index("csva.results.storage") < order.index("csva.results.result")


def test_only_the_loop_list_needs_numba():
    assert "numba" in libraries(*within("csva.loops"))
    shared = ("csva.theory", "csva.exact", "csva.results", "csva.scan", "csva_kernels")
    assert "numba" not in libraries(*within(*shared, "csva.master"))
    for name in set(GRAPH) - set(within("csva.loops")):
        assert "numba" not in {other.split(".")[0] for other in GRAPH[name]}, name


def test_numba_is_not_loaded_until_the_loop_list_is_chosen():
    code = (
        "import sys, csva, csva.cli.commands, csva.results.storage, csva.scan.driver;"
        " csva.build, csva.compare, csva.converge, csva.State; print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_command_leaves_scipys_slow_parts_until_they_are_used():
    code = (
        "import sys, csva.cli.commands, csva.loops.representation, csva.scan.driver,"
        " csva.master.observables.choice, csva.studies.deconfinement.search;"
        " print({'scipy.special', 'scipy.interpolate'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_results_and_the_symbolic_side_never_import_jax():
    symbolic = [module_name(path, versions.PACKAGE.parent) for path in versions.compiler_sources()]
    assert "csva.loops.equations.geodesics" in symbolic
    assert not JAX & libraries(*symbolic, *within("csva.theory", "csva.results"))


def test_the_kernels_import_nothing_from_csva():
    for name in within("csva_kernels"):
        assert "csva" not in {other.split(".")[0] for other in imports(FILES[name])}, name


@pytest.mark.slow
def test_no_stored_file_is_unpickled():
    """Such files come from other people. The last line shows that the hook sees an unpickling."""
    code = """
import pathlib, pickle, sys, csva
sys.addaudithook(lambda event, names: event == "pickle.find_class" and print(names[1]))
for path in pathlib.Path("tests/formats").glob("*.h5"):
    str(csva.load(path))
pickle.loads(pickle.dumps(slice(1)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == [b"slice"]


def test_every_file_with_machine_code_is_in_the_digest_of_numbas_cache():
    from numba.core.dispatcher import Dispatcher

    import csva.loops.representation  # noqa: F401

    homes = {
        value.py_func.__module__
        for name in within("csva.loops")
        if name in sys.modules
        for value in vars(sys.modules[name]).values()
        if isinstance(value, Dispatcher)
    }
    assert "csva.loops.commutators.splices" in homes
    guarded = {module_name(p, versions.PACKAGE.parent) for p in versions.machine_code_sources()}
    assert homes | {"csva.theory.alphabet", "csva.loops.compiled"} <= guarded


def test_the_digests_follow_new_files_and_their_imports(tmp_path):
    package = shutil.copytree(ROOT / "csva", tmp_path / "csva")
    new, constants = package / "loops" / "new.py", package / "theory" / "constants.py"
    constants.write_text("SIZE = 1")
    new.write_text(
        "from csva.loops.compiled import internal\nfrom csva.theory.constants import SIZE\n"
    )
    assert {new, constants} <= set(versions.machine_code_sources(package))
    assert new not in versions.compiler_sources(package)
    with (package / "loops" / "generators.py").open("a") as file:
        file.write("from csva.loops import new\n")
    assert {new, constants} <= set(versions.compiler_sources(package))
