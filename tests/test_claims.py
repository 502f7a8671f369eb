"""The README's figures follow from the tables in `results/`."""

from pathlib import Path

import pandas
import pytest
from scipy.stats import gmean

ROOT = Path(__file__).parents[1]
README = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
PEERS = ["uniform", "annealing", "cmaes"]
OPAQUE = "guided (opaque=True)"


def summary(report):
    return pandas.read_csv(ROOT / "results" / report / "summary.csv", index_col="model")


def board(report, champion="guided"):
    table = pandas.read_csv(ROOT / "results" / report / "leaderboard.csv", index_col="model")
    return table[table["champion"] == champion].dropna(subset="lead")


def leads_in_simulations(report, champion="guided"):
    """Failed runs are charged as many simulations per unit of simulated time as the successes."""
    table = summary(report).query("successes > 0")
    costs = table["mean_simulations"] * table["ert"] / table["mean_sim_time"]
    return costs[table["method"].isin(PEERS)].groupby("model").min() / costs[table["method"] == champion]


@pytest.mark.parametrize(
    ("row", "label"),
    [
        ("`unbounded`", "unbounded"),
        ("`bounded`, T = 10", "bounded T=10"),
        ("`bounded`, T = 20", "bounded T=20"),
    ],
)
def test_both_readings_of_the_paper(row, label):
    runs = summary("paper").set_index("label").loc[[f"{label} (literal={each})" for each in (False, True)]]
    paper = runs.iloc[0]
    cells = [*runs["successes"], 100 * paper["paper_success_rate"]]
    cells += [*runs["mean_sim_time"], paper["paper_mean_sim_time"]]
    assert f"| {row} | {' | '.join(f'{cell:.0f}' for cell in cells)} |" in README


def test_the_leads_on_hybrid_systems():
    tuned, unseen = board("leaderboard"), board("unseen")
    counted, unseen_counted = leads_in_simulations("leaderboard"), leads_in_simulations("unseen")
    assert f"| Yes | {gmean(tuned['lead']):.1f} | {gmean(counted):.2f} |" in README
    assert f"on {(counted < 1).sum()} of {len(counted)}, by up to {1 / counted.min():.1f}." in README
    assert f"| No | {gmean(unseen['lead']):.0f} | {gmean(unseen_counted):.1f} |" in README
    ((model, lead),) = unseen_counted[unseen_counted < 1].items()
    assert f"In simulations on `{model}`, by {1 / lead:.1f} |" in README
    charged = [f"{gmean(table['lead_with_sensitivities']):.1f}" for table in (tuned, unseen)]
    assert f"are {' and '.join(charged)}." in README
    for model, count in pandas.concat([tuned, unseen])["witnesses_beyond_horizon"].items():
        assert not count or f"{count} on `{model}`" in README
    refined, counted = board("leaderboard", "refined")["lead"], leads_in_simulations("leaderboard", "refined")
    assert f"is {gmean(refined):.1f} in simulated time, and {gmean(counted):.2f} in simulations" in README


def test_the_lead_with_the_papers_methods_among_the_rivals():
    tasks, rivals = board("leaderboard"), summary("leaderboard").query("method not in ['guided', 'refined']")
    best = rivals["ert"].groupby("model").min()
    leads = best.clip(upper=tasks["reference_ert"]) / tasks["ert"]
    ((model, lead),) = leads[leads < 1].items()
    assert f"is {gmean(leads):.1f}, and `guided` is behind on `{model}`, by {1 / lead:.1f}." in README
    assert f"It is {gmean(best / tasks['ert']):.1f} without" in README


def test_the_leads_on_requirements():
    for report in ("arch", "loops"):
        shown, opaque = (gmean(board(report, champion)["lead"]) for champion in ("guided", OPAQUE))
        assert f"| | {shown:.1f} ({opaque:.1f}) |" in README
    leads = board("arch")["lead"]
    assert f"on {(leads < 1).sum()} of {len(leads)}," in README and f"up to {1 / leads.min():.1f}." in README
    shown, opaque = board("loops"), board("loops", OPAQUE)
    losses = 1 / shown["lead"]["hover holds"], 1 / opaque["lead"]["lane no_swerve"]
    assert "on `hover`, by {:.1f} (on `lane`, by {:.1f})".format(*losses) in README
    losses = [1 / table["lead_in_wall_time"]["lane no_swerve"] for table in (shown, opaque)]
    assert "most on `lane`, by {:.0f} ({:.0f})".format(*losses) in README
