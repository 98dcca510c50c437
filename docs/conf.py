"""Sphinx's settings. The site is rooted at the repository's top, so that links work in both."""

import shutil
import sys
from typing import Any
from unittest.mock import MagicMock

from fbfgs_ref import __version__

PAGES = {
    "Minimise": [
        "how-it-works",
        "interface",
        "parallel",
        "frameworks",
        "recipes",
        "sharding",
        "troubleshooting",
        "api",
    ],
    "Validate and port": ["conformance", "devices", "porting", "exec", "specification"],
    "Measure": ["benchmarks", "tables"],
    "The project": ["../CONTRIBUTING", "calibration", "../CHANGELOG"],
}

project, release = "fbfgs-ref", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
root_doc = "README"
html_theme, html_show_copyright = "furo", False
smartquotes = False  # smart quotes would turn the tables' mark "--" into a dash
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"

# torch is mocked, because it is a large download and the pages need only its names. Sphinx's own
# mock will not do, as it fails in an annotation such as `Tensor | None`.
DECORATORS = dict.fromkeys(["no_grad", "inference_mode"], lambda *_: lambda method: method)
sys.modules["torch"] = MagicMock(optim=MagicMock(Optimizer=object), **DECORATORS)
sys.modules["fbfgs_ref._libraries.torch"] = MagicMock()


def add_the_contents(app: Any, page: str, source: list[str]) -> None:
    """Append the tables of contents to the README, where only Sphinx could render them."""
    if page == root_doc:
        for caption, names in PAGES.items():
            entries = "\n".join(f"docs/{name}" for name in names)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"


def add_the_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("build-finished", add_the_index)
    app.connect("source-read", add_the_contents)
