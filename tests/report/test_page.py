"""One report of awkward names, read back by a browser, a Markdown parser, a CSV reader and LaTeX."""

import contextlib
import csv
import html
import io
import json
import os
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from falsbench.report import compare, write_report
from falsbench.report.analysis.groups import group_runs
from falsbench.report.figures.canvas import house_style
from falsbench.report.figures.costs import ecdf_sheets
from falsbench.report.figures.styles import series_styles
from falsbench.report.text import latex

NAMES = [
    "<script>document.title='ran'</script>",
    '"><img src=x>{{ 7*7 }}',
    r"\input{x}50%&#_^~",
    r"$\frac{$ and $x$",
    "[bold red]a[/nothing] :smile:",
    "[link](x.html) ![i](y) *b* `c` a|b",
    "=SUM(1,2)",
    "@A1",
    "_under_",
    "../../outside",
    "café 模型",
]
CONTROL, SPELLED = "a\x1b[31m\nb\u202e", r"a\x1b[31m\nb\u202e"
MODEL = "[m] <b>$1$</b>"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


@pytest.fixture(scope="module")
def records(runs):
    swept = [r for k in (1, 2) for r in runs([k], "swept", MODEL, settings={"method": {"../$k$": k}})]
    return swept + [
        r for name in (*NAMES, CONTROL) for r in runs([3, 4], name, MODEL, crashed=[1], error=name)
    ]


@pytest.fixture(scope="module")
def report(records, stored):
    folder = stored(
        records, {"title": NAMES[0], "command": NAMES[1], "notes": [*NAMES, "# heading", "1. item"]}
    )
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        page = write_report(folder)
    return page.parent, printed.getvalue()


def test_the_terminal_shows_names_as_written(report):
    folder, printed = report
    table = printed[: printed.index("Mean and median")]
    for text in (table, compare(folder.parent)):
        assert all(name in text for name in (*NAMES, SPELLED, MODEL))
    assert "\x1b" not in printed


def test_markdown_renders_names_as_text(report):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse((report[0] / "summary.md").read_text("utf-8"))
    )
    inlines = [
        token.children for token in tokens if token.type == "inline" and "](figures/" not in token.content
    ]
    markup = {
        (child.type, child.content) for children in inlines for child in children if child.type != "text"
    }
    assert markup <= {
        ("strong_open", ""),
        ("strong_close", ""),
        ("html_inline", "<ins>"),
        ("html_inline", "</ins>"),
    }
    tags = re.findall(r"<(.*?)>", "".join(token.content for token in tokens if token.type == "html_block"))
    assert set(tags) == {"details", "/details", "summary", "/summary"}
    texts = ["".join(child.content for child in children) for children in inlines]
    assert all(texts.count(name) >= 2 for name in NAMES)  # as a cell, and as a note
    assert {"# heading", "1. item", SPELLED, MODEL} <= set(texts)


def test_csv_holds_no_formula(report):
    with (report[0] / "summary.csv").open(encoding="utf-8", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert {"'" + name if name[0] in "=@" else name for name in NAMES} <= cells


def test_latex_escapes_every_special_character():
    assert latex(NAMES[2]) == r"\textbackslash{}input\{x\}50\%\&\#\_\textasciicircum{}\textasciitilde{}"
    assert latex("[a]*--$<\n模é") == r"{[}a{]}{*}{-}{-}\$\textless{}\textbackslash{}n(U+6A21)é"


def test_the_latex_tables_compile(report, typeset):
    typeset(report[0], r"\input{summary}\input{tests}\input{tasks}")


def test_figures_take_names_as_text_and_file_names_do_not(records, report):
    groups = group_runs(records)
    with house_style():
        (legend,) = next(ecdf_sheets(groups, series_styles(groups))).figure.legends
    assert {text.get_text().strip() for text in legend.get_texts()} >= {*NAMES, SPELLED}
    assert not any(text.get_parse_math() for text in legend.get_texts())
    assert {path.stem for path in (report[0] / "figures").iterdir()} == {
        "ecdf",
        "costs",
        "effect-1-method_k_",
    }


def in_browser(page, profile):
    """The page's document once it has loaded, with no host name resolving."""
    browser = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        pytest.skip("no Chromium or Chrome was found on PATH or in CHROMIUM, so the page is not tested")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={profile}",
    ]
    done = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, timeout=180, check=True)
    return done.stdout.decode()


def test_the_page_works_offline_in_a_browser(report, tmp_path):
    shutil.copytree(report[0], tmp_path / "moved")
    # The page has no script of its own, so a frame around it looks at what the browser made of it.
    (tmp_path / "frame.html").write_text("""<iframe src="moved/index.html" width="400" onload="
        const page = this.contentDocument, all = (tag) => [...page.querySelectorAll(tag)];
        document.body.textContent = JSON.stringify({
            title: page.title, scripts: all('script').length,
            images: all('img').map((image) => image.naturalWidth > 0),
            methods: all('section tbody tr').map((row) => row.cells[1].textContent),
            fits: page.documentElement.scrollWidth <= page.documentElement.clientWidth,
        })"></iframe>""")
    dom = in_browser(tmp_path / "frame.html", tmp_path / "profile")
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert set(seen.pop("methods")) >= {*NAMES, SPELLED}
    assert seen == {"title": NAMES[0], "scripts": 0, "images": [True] * 3, "fits": True}
