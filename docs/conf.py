"""Sphinx's settings. The pages are plain Markdown, so they also read well in the repository."""

import re

import csva

project, author, release = "csva", "the csva authors", csva.__version__
extensions = ["myst_parser"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # It would turn the spin 0-- into a dash.

html_theme, html_title = "furo", f"csva {release}"
html_show_copyright = False


def _add_contents(app, name, source):
    """Make Sphinx's table of contents from the headings and the lists of the index."""
    if name != "index":
        return
    trees = []
    for part in source[0].split("\n## ")[1:]:
        pages = re.findall(r"^- \[.*?\]\((\S+)\.md\)", part, re.MULTILINE)
        trees += [
            "```{toctree}",
            ":hidden:",
            f":caption: {part.splitlines()[0]}",
            "",
            *pages,
            "```",
        ]
    opening, heading, rest = source[0].partition("\n## ")
    source[0] = "\n".join([opening, *trees, heading + rest])


def setup(app):
    app.connect("source-read", _add_contents)
