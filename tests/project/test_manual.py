"""The manual's examples, and the docstrings from which its API reference is built."""

import inspect
import math
import os
import re
import runpy
import shlex
import tomllib
from typing import get_args

import matplotlib.pyplot as plt
import pytest

import csva
import from_the_page
from csva.cautions import Code
from csva.cli import arguments, main
from csva.results.text.notation import with_error
from csva.studies.continuum.stations import GROUPS, OTHER_GROUPS, Station
from csva.studies.deconfinement.study import RUN_POINTS
from harness import ROOT, long, reference

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
HEAVY = {"results", "continuum", "action", "spectrum", "mesons", "strong-coupling", "excitations"}
"""The pages whose examples take half a minute or more to compile, however small they are."""
API = runpy.run_path(str(DOCS / "write_api.py"))


def examples(page):
    """(language, text). A `bash` block is for a shell or a cluster of the reader's own."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(text):
    lines = re.findall(r"^(?:\w+=\S+ )*csva (.*)", text.replace("\\\n", ""), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def shrunk(words):
    """The same command, with the smallest matrices and the fewest samples if it samples."""
    command, line = words[0], " ".join(words)
    if command in ("continuum", "deconfinement"):
        # The other theories' kernels would take minutes to compile.
        return [*words, "--budget", "1", *["--dry-run"] * (words[1] != "YM2h")]
    if "--matrix-size" in words or not ("master" in words or line.startswith("sample YM")):
        return words
    if command == "converge":
        return [*words, "--matrix-size", "13", "--budget", "1"]
    if "--budget" in words:
        del words[words.index("--budget") : words.index("--budget") + 2]
    return [*words, "--matrix-size", "13", "--samples", "4", "--replicas", "2"]


def follow(page):
    """Run a page from top to bottom in the working folder. Returns its Python variables."""
    variables = {}
    for language, text in examples(page):
        if language == "python":
            exec(text, variables)
        for words in commands(text) * (language == "sh"):
            assert main.run(shrunk(words)) == 0, words
    plt.close("all")
    return variables


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.stem)
def test_every_example_parses(page):
    for language, text in examples(page):
        if language == "python":
            compile(text, page.name, "exec")
        for words in commands(text) * (language == "sh"):
            arguments.parse(words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [long(p) if p.stem in HEAVY else p for p in PAGES if examples(p) and p.stem != "tutorial"],
    ids=lambda page: page.stem,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for theory, groups in GROUPS.items():
        channels = next(iter(groups[0])).channels[:2]
        small = [{Station(4 - k / 10, 13, channels): 1} for k in range(len(groups))]
        monkeypatch.setitem(GROUPS, theory, small)
        monkeypatch.setitem(OTHER_GROUPS, theory, small)
    monkeypatch.setitem(RUN_POINTS, "YM3e", {(2, 13): 1})
    follow(page)


@pytest.mark.slow
def test_the_tutorial_shows_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = follow(DOCS / "tutorial.md")
    strong, weak = variables["strong"], variables["weak"]
    assert strong.valid.all()
    assert strong["0++"] == pytest.approx(strong.couplings, rel=0.05)
    assert weak["0--"] > weak["0++"]  # By about three errors.
    assert "! λ = 2.5" in capsys.readouterr().out
    assert {"glueballs.png", "strong.csv", "strong.png", "qcd.pdf"} <= set(os.listdir())


@pytest.mark.slow
def test_the_page_of_the_method_is_enough_to_find_the_energy():
    """The error holds the term of order 1/K² that the manual gives for the plaquette."""
    script = inspect.getsource(from_the_page)
    assert len(script.splitlines()) < 100
    assert "csva" not in script
    (point,) = (p for p in reference("scans/YM2h-6-16.json")["points"] if p["lambda"] == 4)
    found, error = from_the_page.energy()
    error = math.hypot(error, 2 / 4 * (1 - point["values"]["xyXY"]) / 2 / from_the_page.K**2)
    assert abs(found - point["energy"]) < 3 * error < 0.002


def test_each_link_to_a_function_leads_to_its_file():
    links = [
        (name.rpartition(".")[2], (page.parent / path).read_text())
        for page in PAGES
        for name, path in re.findall(r"\[`([\w.]+)`\]\((\S+\.py)\)", page.read_text())
    ]
    assert len(links) > 30
    assert [name for name, source in links if not re.search(rf"(def|class) {name}\b", source)] == []


def test_the_readmes_table_is_the_fit_of_the_stored_points():
    study = csva.load(ROOT / "notebooks" / "runs" / "continuum-YM2h.h5")
    limits = [study.sqrt_sigma, *(study.masses[name][0] for name in ("0++", "0--", "2++"))]
    rows = [
        "| | √σ | 0++ | 0−− | 2++ |",
        " | ".join(["| csva", *(with_error(x.value, x.error) for x in limits)]) + " |",
        " | ".join(["| χ²/dof of our extrapolation", *(f"{x.chi2:.1f}" for x in limits)]) + " |",
    ]
    assert [row for row in rows if row not in PAGES[0].read_text().splitlines()] == []


def test_every_code_of_a_warning_is_explained():
    page = (DOCS / "reference" / "warnings.md").read_text()
    assert [code for code in get_args(Code) if f"`{code}`" not in page] == []


def functions():
    for name in csva.__all__:
        owner = getattr(csva, name)
        if inspect.isfunction(owner):
            yield name, owner
        elif owner is csva.exact:
            yield from ((f"exact.{own}", getattr(owner, own)) for own in owner.__all__)
        elif not issubclass(owner, Exception):
            shown = API["members"](owner)
            for member, function in inspect.getmembers(owner, inspect.isfunction):
                # Any other public method of these has no part in the interface.
                is_partial = name in ("State", "Continuum", "Deconfinement")
                if member in shown or not (is_partial or member.startswith("_")):
                    yield f"{name}.{member}", function


@pytest.mark.parametrize("name", csva.__all__)
def test_each_public_name_is_in_the_reference(name):
    # A dataclass without a docstring is given its signature as one.
    assert not (getattr(csva, name).__doc__ or f"{name}(").startswith(f"{name}(")
    assert f"### `csva.{name}`" in API["PAGE"].read_text()


def test_the_reference_is_that_of_the_docstrings():
    assert API["PAGE"].read_text() == API["page"](), "run `python docs/write_api.py`"


def test_the_manual_reads_without_sphinx_and_its_index_links_every_page():
    assert [page.name for page in PAGES if "```{" in page.read_text()] == []
    linked = re.findall(r"^- \[.*?\]\((\S+)\)", (DOCS / "index.md").read_text(), re.MULTILINE)
    assert {DOCS / path for path in [*linked, "index.md"]} == set(PAGES[1:])


def test_each_public_function_describes_its_arguments_and_what_it_returns():
    lacking = []
    for name, function in functions():
        text, signature = inspect.getdoc(function) or "", inspect.signature(function)
        given = text.partition("Args:")[2].partition("Returns:")[0]
        for argument in signature.parameters.keys() - {"self"}:
            if not re.search(rf"^ +{argument}: |`{argument}`", given, re.MULTILINE):
                lacking.append(f"{name}: {argument}")
        if signature.return_annotation is not None and "Returns:" not in text:
            lacking.append(f"{name}: Returns")
    assert not lacking


def test_every_dependency_has_a_lower_bound_and_no_cap():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [need for need in needs if not re.fullmatch(r"[\w-]+>=[\d.]+(,!=[\d.]+)?", need)] == []


def test_the_limits_in_space_are_the_fit_of_the_stored_points():
    study = csva.load(ROOT / "notebooks" / "runs" / "continuum-YM3h.h5")
    page = (DOCS / "reference" / "results.md").read_text().replace("−", "-")
    rows = [f"| {name} | {with_error(x.value, x.error)} |" for name, (x,) in study.masses.items()]
    assert len(rows) == 4
    assert [row for row in rows if row not in page] == []
