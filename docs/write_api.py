"""Write reference/api.md from the docstrings: `python docs/write_api.py`."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import csva

PAGE = Path(__file__).parent / "reference" / "api.md"
_OPENING = """\
<!-- Written from the docstrings by `python docs/write_api.py`. -->
# Python reference

These names, with the members shown here, are kept from release to release. Every submodule but
`csva.exact` is internal. [Python](python.md) shows them at work."""
_PARTS = {
    "Computing": "build dry_run System GroundStateFunction converge chiral continuum"
    " deconfinement dispersion decay scatter compare paper",
    "Ensembles": "Ensemble Field Eigenvalues merge",
    "Results": "load Result State ChiralLimit Continuum Deconfinement Dispersion Mode Decay"
    " Scattering Comparison Reproduction",
    "Read-outs and figures": "creutz_words creutz_ratio masses_over_coupling mass_ratios plot draw",
    "Exact solutions": "exact",
    "Errors": "CsvaError InputError TooLargeError StorageError",
}
_INTERNAL = {
    "Continuum": {"action", "from_json"},
    "Deconfinement": {"theory", "from_json"},
    "State": {"theory", "truncation", "pack", "unpack"},
}
"""Members that have a docstring, but are no part of the interface."""


def _line(text: str) -> str:
    return " ".join(text.split())


def _signature(name: str, function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    return "\n".join(["```text", *textwrap.wrap(call, 96, subsequent_indent="    "), "```"])


def _function(name: str, function: Any) -> Iterator[str]:
    """The paragraphs of its signature, its description, its arguments and what it returns."""
    description, *rest = re.split(r"^(\w+):$", inspect.getdoc(function) or "", flags=re.MULTILINE)
    yield _signature(name, function)
    yield description.strip()
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        if heading == "Args":
            entries = re.split(r"^ {4}(\*{0,2}\w+): ", body, flags=re.MULTILINE)
            pairs = zip(entries[1::2], entries[2::2], strict=True)
            yield "\n".join(f"- `{argument}`: {_line(text)}" for argument, text in pairs)
        else:
            yield f"**{heading}:** {_line(body)}"


def _attribute_docstrings(owner: type) -> Iterator[tuple[str, str]]:
    """Python keeps no string that follows a field, so they are read from the source."""
    (definition,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(definition, ast.ClassDef)
    for field, following in pairwise(definition.body):
        match field, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, text


def members(owner: type) -> dict[str, Any]:
    """A class's documented interface: the text of each attribute, and each method itself."""
    documented: dict[str, Any] = {}
    for base in reversed([base for base in owner.__mro__ if base.__module__.startswith("csva")]):
        documented |= _attribute_docstrings(base)
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property) and member.__doc__:
                documented[name] = member.__doc__
            elif inspect.isfunction(member) and member.__doc__:
                documented[name] = member
    return {
        name: member
        for name, member in documented.items()
        if name not in _INTERNAL.get(owner.__name__, ())
        and (not name.startswith("_") or name in ("__getitem__", "__call__"))
    }


def _class(name: str, owner: type, described: dict[Any, str]) -> Iterator[str]:
    """`described` holds the class under which each method has been described, and is added to."""
    yield inspect.getdoc(owner) or ""
    if issubclass(owner, Exception):
        bases = [f"`{base.__name__}`" for base in owner.__bases__]
        yield f"It derives from {' and '.join(bases)}."
        return
    interface = members(owner)
    texts = {key: member for key, member in interface.items() if isinstance(member, str)}
    yield "\n".join(f"- `{key}`: {_line(text)}" for key, text in texts.items())
    methods = {key: member for key, member in interface.items() if key not in texts}
    if shared := [key for key, method in methods.items() if method in described]:
        links = [f"`{key}`" for key in shared]
        yield f"It has {', '.join(links)}, as a `{described[methods[shared[0]]]}` has."
    for key, method in methods.items():
        if key not in shared:
            described[method] = name
            yield f"#### `{name}.{key}`"
            yield from _function(key, method)


def _entry(name: str, public: Any, described: dict[Any, str]) -> Iterator[str]:
    if inspect.ismodule(public):
        yield from (f"### `csva.{name}`", inspect.getdoc(public) or "")
        for member in public.__all__:
            yield f"#### `{name}.{member}`"
            yield from _function(member, getattr(public, member))
    elif inspect.isclass(public):
        yield from (f"### `csva.{name}`", *_class(name, public, described))
    else:
        yield from (f"### `csva.{name}`", *_function(name, public))


def page() -> str:
    """The reference as Markdown."""
    described: dict[Any, str] = {}
    entries = {
        name: list(_entry(name, getattr(csva, name), described))
        # What other results share with a scan's is described there.
        for name in sorted(csva.__all__, key=lambda name: name != "Result")
    }
    contents, paragraphs = [], []
    for part, names in _PARTS.items():
        links = (f"[`{name}`](#csva{name.lower()})" for name in names.split())
        contents.append(f"- {part}: {', '.join(links)}")
        paragraphs += [
            f"## {part}",
            *(text for name in names.split() for text in entries.pop(name)),
        ]
    if entries:
        raise KeyError(f"give {', '.join(entries)} a place in _PARTS")
    return "\n\n".join(filter(None, [_OPENING, "\n".join(contents), *paragraphs])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
