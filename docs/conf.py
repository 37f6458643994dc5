"""The site that `make docs` builds: the README, these pages, and a reference from the docstrings."""

import re
from pathlib import Path

from pygments.lexers import TextLexer

project = html_title = "costaware-backtester"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_show_sourcelink = html_copy_source = False
smartquotes = False
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
toc_object_entries_show_parents = "hide"


def _with_readme(app, name, source):
    """The first page is the README, with its links made relative to this folder."""
    if name == "index":
        readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
        source[0] = readme.replace("](", "](../").replace("](../docs/", "](") + "\n" + source[0]


def _as_plain_text(app, what, name, thing, options, lines):
    """Docstrings are plain text with `code`, so a bar or a star in a formula is no markup."""
    lines[:] = [re.sub(r"`[^`]*`|[|*]", lambda found: "\\" * (len(found[0]) == 1) + found[0], line) for line in lines]
    if lines and what in ("property", "attribute"):
        lines[0] = lines[0].replace(":", "\N{MODIFIER LETTER COLON}")  # or what precedes it would be read as a type


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("source-read", _with_readme)
    app.connect("autodoc-process-docstring", _as_plain_text, priority=400)
