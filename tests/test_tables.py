"""The manual's reference tables are those that docs/tables.py makes from the code."""

import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = runpy.run_path(DOCS / "tables.py")
PAGES = {path.name: path.read_text(encoding="utf-8") for path in sorted(DOCS.glob("*.md"))}


@pytest.mark.parametrize("name", SCRIPT["TABLES"])
def test_each_table_is_on_one_page_and_current(name):
    (page,) = (page for page in PAGES.values() if f"<!-- docs/tables.py: {name} -->\n\n" in page)
    assert page == SCRIPT["renewed"](page), "run python docs/tables.py"


def test_a_stale_table_is_renewed():
    page = PAGES["settings.md"]
    stale = page.replace("| `budget.sim_time` | `null` |", "| `budget.sim_time` | `5` |")
    assert stale != page and SCRIPT["renewed"](stale) == page


def test_every_setting_has_a_meaning():
    assert [row for row in PAGES["settings.md"].splitlines() if row.endswith("|  |")] == []


@pytest.mark.parametrize("call", ["falsbench.gone(model)", "falsbench.monitor(trace, formula)"])
def test_renewing_the_table_of_functions_cannot_drop_a_promise(call):
    with pytest.raises(ValueError, match="is promised"):
        SCRIPT["functions"](f"| `{call}` | Anything |\n")
