"""Sphinx's settings. From the top folder: ``sphinx-build -W docs site``."""

import inspect
import re
from pathlib import Path

import jupytext

import rlnumba
from rlnumba_cli import main

DOCS = Path(__file__).parent

project, version, copyright = "rlnumba", rlnumba.__version__, "The rlnumba developers"
extensions = [
    *("myst_parser", "sphinx_click"),
    *("sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.mathjax", "sphinx.ext.napoleon"),
]
html_theme, html_title, html_copy_source = "furo", "rlnumba", False
html_static_path, html_css_files = ["static"], ["tables.css"]
# Equations are $inline$ or between lines of $$, as repository viewers also read them. MathJax
# typesets them in the browser. Write a literal dollar as \$.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors, smartquotes, default_role = 3, False, "code"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
autodoc_default_options = {
    "members": True,
    "exclude-members": "anchored_top, bears_on_learners, subsistence, part, with_weights, td_error",
}
napoleon_use_rtype, napoleon_use_param, napoleon_use_ivar = False, False, True
toc_object_entries_show_parents = "hide"
doctest_global_setup = """
import os, tempfile
import numpy as np, pandas as pd
import rlnumba
from rlnumba import kernels
from rlnumba.kernels import anchored
home, scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(scratch.name)
"""
doctest_global_cleanup = "os.chdir(home); scratch.cleanup()"

# Arguments that mean the same everywhere, and so are described once.
SHARED = {
    "config": "The settings, as a `Config`. If it has a default, that is the paper's settings.",
    "seed": "Fixes the networks and the income draws.",
    "threads": "The most threads to use; by default, all of them. No result depends on it.",
    "progress": "Whether to show progress. By default, only work that takes a while shows it.",
}


def describe_shared(app, what, name, function, options, lines):
    """Add to a docstring's parameters those of `SHARED` that it takes and lacks."""
    if "Parameters" in lines:
        start = lines.index("Parameters") + 2
        arguments = inspect.signature(function).parameters
        for argument in [arg for arg in arguments if arg in SHARED and arg not in lines]:
            place = start if argument in ("config", "seed") else lines.index("", start)
            lines[place:place] = [argument, f"    {SHARED[argument]}"]
            start += 2 * (place == start)


def dashes(app, what, name, function, options, lines):
    """Print the double hyphen that Napoleon puts after a parameter's name as a dash."""
    lines[:] = [line.replace(" -- ", " – ") for line in lines]


def hide_constructors(app, what, name, *_):
    """Leave out the signatures of the classes whose fields users do not pass."""
    hidden = ("rlnumba.Anchor", "rlnumba.Config", "rlnumba.RationalSolution")
    return ("", None) if name in hidden else None


def write_examples(app):
    """Write a notebook for each script in examples/, and a page that ends in its figure."""
    for script in (DOCS / "examples").glob("*.py"):
        notebook = jupytext.read(script)
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        notebook.metadata["kernelspec"] = kernel
        jupytext.write(notebook, script.with_suffix(".ipynb"))
        cells = [
            cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
            for cell in notebook.cells
        ]
        links = f"Download the [notebook]({script.stem}.ipynb) or the [script]({script.name})."
        figure = f"![The example's figure](../figures/{script.stem}.png)"
        page = "\n\n".join([cells[0], links, *cells[1:], figure])
        script.with_suffix(".md").write_text(page, encoding="utf-8")


def list_contents(app, name, source):
    """Append the site's menus to the pages whose links define them.

    `source[0]` is the text of the page called `name`. Each row of the table in index.md becomes a
    menu. The examples and the topics of the Python reference become submenus.
    """
    if name == "index":
        for row in source[0].splitlines():
            if row.startswith("| **"):
                pages = [link.partition(".md")[0] for link in row.split("](")[1:]]
                source[0] += _menu(pages, f":caption: {row.split('**')[1]}\n:hidden:")
    elif name == "examples":
        source[0] += _menu(["examples/*"], ":glob:\n:titlesonly:")
    elif name == "python":
        topics = dict.fromkeys(re.findall(r"\]\((python/[\w-]+)\.md", source[0]))
        source[0] += _menu(topics, ":hidden:")


def _menu(pages, options):
    return "\n```{toctree}\n" + "\n".join([options, "", *pages]) + "\n```\n"


def setup(app):
    app.connect("builder-inited", write_examples)
    app.connect("source-read", list_contents)
    app.connect("autodoc-process-docstring", describe_shared, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", dashes, priority=600)
    app.connect("autodoc-process-signature", hide_constructors)
    for command in main.commands.values():  # They inherit this only when they run.
        for option in command.params:
            option.show_default = not option.is_flag
