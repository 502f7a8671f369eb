"""The figures in the README and on the paper's page follow from the tables in `results/`."""

from pathlib import Path

import pandas
import pytest

ROOT = Path(__file__).parents[1]
OPAQUE = "guided (opaque=True)"


def text_of(page):
    return " ".join((ROOT / page).read_text(encoding="utf-8").split())


def mean_lead(report, tasks, champion="guided", cost="simulations", simple=False):
    leads = pandas.read_csv(ROOT / "results" / report / "leads.csv")
    own = leads.query("champion == @champion and cost == @cost and mean_of == @tasks")
    (row,) = own[(own["against"] != "peers") == simple].drop_duplicates().itertuples()
    assert pandas.isna(row.bound)
    return row


def shown(lead):
    return f"{lead:.2f}" if lead < 1 else f"{lead:.1f}"


@pytest.mark.parametrize(
    ("row", "label"),
    [
        ("`unbounded`", "unbounded"),
        ("`bounded`, T = 10", "bounded T=10"),
        ("`bounded`, T = 20", "bounded T=20"),
    ],
)
def test_both_readings_of_the_paper(row, label):
    table = pandas.read_csv(ROOT / "results" / "paper" / "summary.csv", index_col="label")
    runs = table.loc[[f"{label} (literal={each})" for each in (False, True)]]
    paper = runs.iloc[0]
    cells = [*runs["successes"], 100 * paper["paper_success_rate"]]
    cells += [*runs["mean_sim_time"], paper["paper_mean_sim_time"]]
    assert f"| {row} | {' | '.join(f'{cell:.0f}' for cell in cells)} |" in text_of("docs/paper.md")


@pytest.mark.parametrize(
    ("report", "tasks", "champion", "is_tuned"),
    [
        ("arch", "AT and CC", "guided", True),
        ("arch", "AT and CC", OPAQUE, True),
        ("loops", "tuned on", "guided", True),
        ("loops", "not tuned on", "guided", False),
        ("leaderboard", "all tasks", "guided", True),
        ("unseen", "all tasks", "guided", False),
    ],
)
def test_a_row_of_the_readmes_table(report, tasks, champion, is_tuned):
    lead = mean_lead(report, tasks, champion)
    cells = [
        "Yes" if is_tuned else "No",
        f"**{shown(lead.lead)}** ({shown(lead.lead_low)} to {shown(lead.lead_high)})",
        shown(mean_lead(report, tasks, champion, cost="wall_time").lead),
        shown(mean_lead(report, tasks, champion, simple=True).lead),
    ]
    assert f"(results/{report}/summary.md) | {' | '.join(cells)} |" in text_of("README.md")


def test_the_leads_in_simulated_time():
    leads = [mean_lead(report, "all tasks", cost="sim_time").lead for report in ("leaderboard", "unseen")]
    assert f"are {' and '.join(map(shown, leads))}" in text_of("README.md")
