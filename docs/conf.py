"""Build the manual as a site: ``sphinx-build -W docs docs/_build/html``.

The pages are plain Markdown, written to be read in the repository. This file adds the API reference
and the gallery, and points the pages' links to them. Neither the build nor the site uses a network.
"""

import dataclasses
import inspect
import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.ext.napoleon import NumpyDocstring
from sphinx_gallery.sorting import ExplicitOrder

import segkit

DOCS = Path(__file__).resolve().parent

# The gallery must build without a download.
os.environ["SEGKIT_MODEL"] = "colour"

project = html_title = "segkit"
release = segkit.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
# Dashes only: straight quotes are Python strings.
smartquotes_action = "D"

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["segkit.css"]

default_role = "py:obj"
# The docstrings give the types, in terms that a user knows.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
# Only these styles allow several names on one line.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

# Examples write files beside themselves, so the gallery runs a copy of them.
EXAMPLES = DOCS / "_build" / "examples"
FIRST = (
    "quickstart",
    "other_models",
    "several_labels",
    "count_cells",
    "boxes_to_coco",
    "own_model",
    "own_unaries",
)
# These download the paper's data. They are shown but not run.
NOT_RUN = "smallplant", "octopus", "paper_table"
sphinx_gallery_conf = {
    "examples_dirs": str(EXAMPLES),
    "gallery_dirs": "gallery",
    "filename_pattern": rf"[\\/](?!(?:{'|'.join(NOT_RUN)})\.py)\w+\.py$",
    "within_subsection_order": ExplicitOrder(
        [*(f"{name}.py" for name in FIRST), "*", *(f"{name}.py" for name in NOT_RUN)]
    ),
    "default_thumb_file": str(DOCS.parent / "assets" / "cover.png"),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
# No example may use the research data, even on a machine that has it.
os.environ.pop("SEGKIT_DATA", None)


def reference_page(name: str) -> str:
    """Return the page of one public name, which autodoc fills from its docstring."""
    value, title = getattr(segkit, name), f"{name}\n{'=' * len(name)}\n\n"
    if inspect.ismodule(value):
        members = "".join(directive(f"{name}.{one}", getattr(value, one)) for one in value.__all__)
        return f"{title}.. automodule:: segkit.{name}\n\n{members}"
    return title + directive(name, value)


def directive(name: str, value: object) -> str:
    if inspect.isclass(value):
        return f".. autoclass:: segkit.{name}\n   :members:\n   :inherited-members:\n\n"
    if inspect.isfunction(value):
        return f".. autofunction:: segkit.{name}\n\n"
    # An object with a docstring of its own, such as a penalty.
    text = "".join(
        f"   {line}\n" for line in str(NumpyDocstring(inspect.getdoc(value))).split("\n")
    )
    return f".. py:data:: {name.rpartition('.')[2]}\n\n{text}\n"


def write_sources() -> None:
    for folder in (DOCS / "reference", EXAMPLES):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(DOCS.parent / "examples", EXAMPLES)
    (DOCS / "reference").mkdir()
    for name in segkit.__all__:
        # Without the suffix, track and Track would be one file on Windows and macOS.
        stem = f"{name.lower()}-class" if name[0].isupper() else name
        (DOCS / "reference" / f"{stem}.rst").write_text(reference_page(name), "utf-8")


def adapt_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace the links that work in the repository by those that work on the site."""
    text = source[0]
    if page == "index":
        readme = (DOCS.parent / "README.md").read_text("utf-8")
        text = readme.replace("](docs/", "](").replace("](assets/", "](../assets/") + text
    text = text.replace("](../README.md", "](index.md").replace(
        "](examples)", "](gallery/index.rst)"
    )
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", text)
    if page == "api":
        # A name that is missing from the generated reference is then a warning.
        text = re.sub(r"^\| (`([\w.]+)[^`]*`) \|", r"| [\1](#segkit.\2) |", text, flags=re.M)
        text += "\n```{toctree}\n:glob:\n:hidden:\n\nreference/*\n```\n"
    source[0] = text


def escape_stars(app: Sphinx, what: str, name: str, value: object, _: object, lines: list[str]):
    """Keep the star in a type such as ``shape (*shape, C)`` from starting italics."""
    lines[:] = [re.sub(r"(?<=[( ])\*(?=shape\b)", r"\\*", line) for line in lines]


def hide_constructor(app: Sphinx, what: str, name: str, value: object, *_: object):
    """Users receive results and never construct them, so their private fields stay hidden."""
    return ("", None) if what == "class" and dataclasses.is_dataclass(value) else None


def setup(app: Sphinx) -> None:
    write_sources()
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", escape_stars, priority=600)  # After napoleon.
    app.connect("autodoc-process-signature", hide_constructor)
