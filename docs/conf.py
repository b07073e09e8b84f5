"""Sphinx's settings. The pages are plain Markdown, so they also read well in the repository."""

import csva

project, author, release = "csva", "the csva authors", csva.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # It would turn the spin 0-- into a dash.

default_role = "code"  # Docstrings quote as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme, html_title = "furo", f"csva {release}"
html_show_copyright = False

_HIDDEN_COLON = "\ue000"


def _hide_colons(app, what, name, member, options, lines):
    """Napoleon takes what precedes a colon for a type, in an attribute and in what is returned."""
    first = lines.index("Returns:") + 1 if "Returns:" in lines else len(lines)
    first = 0 if what in ("attribute", "property") else first
    lines[first:] = [line.replace(":", _HIDDEN_COLON) for line in lines[first:]]


def _restore_colons(app, what, name, member, options, lines):
    lines[:] = [line.replace(_HIDDEN_COLON, ":") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _hide_colons, priority=400)
    app.connect("autodoc-process-docstring", _restore_colons, priority=600)
