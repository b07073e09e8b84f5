"""Sphinx's settings. The pages are plain Markdown, so they also read well in the repository."""

import csva

project, author, release = "csva", "the csva authors", csva.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the spin 0-- into a dash.

default_role = "code"  # Docstrings quote as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme, html_title = "furo", f"csva {release}"
html_show_copyright = False
