"""The manual's examples, and the docstrings from which its API reference is built."""

import inspect
import os
import re
import shlex
import tomllib
from typing import get_args

import matplotlib.pyplot as plt
import pytest

import csva
from csva.cautions import Code
from csva.cli import arguments, main
from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN = """tutorial python command-line files accuracy precision truncations gordion large-systems
theories fermions ensembles""".split()
"""The other pages' examples take minutes or hours, and are only parsed."""
API = (ROOT / "docs" / "api.md").read_text()


def examples(page):
    """(language, text). A `bash` block is for a shell or a cluster of the reader's own."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(text):
    lines = re.findall(r"^(?:\w+=\S+ )*csva (.*)", text.replace("\\\n", ""), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def follow(name):
    """Run a page from top to bottom in the working folder. Returns its Python variables."""
    variables, found = {}, examples(ROOT / "docs" / f"{name}.md")
    assert found
    for language, text in found:
        if language == "python":
            exec(text, variables)
        for words in commands(text) * (language == "sh"):
            assert main.run(words) == 0, words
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
@pytest.mark.parametrize("name", RUN[1:])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(name)


@pytest.mark.slow
def test_the_tutorial_shows_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = follow("tutorial")
    strong, weak = variables["strong"], variables["weak"]
    assert strong.valid.all()
    assert strong["0++"] == pytest.approx(strong.couplings, rel=0.05)
    assert weak["0--"] > weak["0++"]  # By about three errors.
    assert "! λ = 2.5" in capsys.readouterr().out
    assert {"glueballs.png", "strong.csv", "strong.png"} <= set(os.listdir())


def test_every_code_of_a_warning_is_explained():
    page = (ROOT / "docs" / "warnings.md").read_text()
    assert [code for code in get_args(Code) if f"`{code}`" not in page] == []


def functions():
    for name in csva.__all__:
        owner = getattr(csva, name)
        if inspect.isfunction(owner):
            yield name, owner
        elif owner is csva.exact:
            yield from ((f"exact.{own}", getattr(owner, own)) for own in owner.__all__)
        elif not issubclass(owner, Exception):
            # An entry that lists its members shows only those.
            (listed,) = re.findall(rf"csva\.{name}\(\)\n +:members:(.*)", API)
            for own, member in inspect.getmembers(owner, inspect.isfunction):
                if own in re.findall(r"\w+", listed) if listed else not own.startswith("_"):
                    yield f"{name}.{own}", member


@pytest.mark.parametrize("name", csva.__all__)
def test_each_public_name_is_in_the_reference(name):
    # A dataclass without a docstring is given its signature as one.
    assert not (getattr(csva, name).__doc__ or f"{name}(").startswith(f"{name}(")
    assert re.search(rf"^\.\. auto\w+:: csva\.{name}\b", API, re.MULTILINE)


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
