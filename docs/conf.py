"""Sphinx's settings for `make docs`. It reads the whole repository, so that links work as they do there."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "falsbench"
root_doc = "README"
include_patterns = ["README.md", "docs/**", "results/README.md", "results/*/summary.md"]
exclude_patterns = [".*", "build", "results/runs"]

extensions = ["myst_parser"]
myst_heading_anchors = 3
suppress_warnings = ["myst.header"]  # a report that was cut short may skip a level of headings
highlight_language = "text"
smartquotes = False  # it would turn --flag into a dash

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_copy_source = html_show_copyright = html_use_index = False

_ROW = re.compile(r"(?m)^\| (.+?) \| (.+) \|$")
_PAGE = re.compile(r"\]\(([\w/-]+\.md)\)")


def _menu(caption: str, pages: list[str], option: str = "") -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", option, "", *pages, "```", ""])


def _add_menus(_: Sphinx, name: str, source: list[str]) -> None:
    """The README's table of pages is the site's menu."""
    if name == root_doc:
        for subject, cell in _ROW.findall(source[0].partition("## Documentation")[2]):
            if pages := _PAGE.findall(cell):
                source[0] += _menu(subject, pages)
    elif name == "results/README":
        source[0] += _menu("Reports", ["*/summary"], ":glob:")


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_menus)
    app.connect("build-finished", _add_index)
