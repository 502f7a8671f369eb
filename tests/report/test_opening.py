"""What a report opens with, for each kind of folder."""

import re
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

import falsbench
from falsbench.errors import InputError
from falsbench.report import compare, write_report
from falsbench.report.analysis.collection import collect
from falsbench.report.figures.replays import Replays
from falsbench.report.findings import witness_exhibits

COSTS = np.arange(1.0, 9.0)
KEEP_REPORT = Path(__file__).parents[2] / "experiments" / "keep_report.py"
LEADERBOARD = {"leaderboard": {"champion": "a", "peers": ["b"]}}


@pytest.fixture(autouse=True)
def unrendered(monkeypatch):
    """Every figure is made, but rendering them would take most of the time."""
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: Path(path).touch())
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda engine, figure: None)


def opening(page):
    """The sentence and the picture, which must be the same in both formats and come before any table."""
    head = page.read_text("utf-8").partition("<table")[0].partition("<main>")[0]
    (picture,) = re.findall(r'<img src="figures/(.*?)\.png"', head)
    text = page.with_name("summary.md").read_text("utf-8").partition("\n## ")[0]
    assert re.search(r"!\[(.*?)\]", text)[1] == picture and "| " not in text
    return text.splitlines()[2].strip("*"), picture


@pytest.mark.parametrize(
    ("methods", "tasks", "block", "picture"),
    [
        ("a", "m", None, "ecdf"),
        ("ab", "m", None, "ecdf"),
        ("a", "mn", None, "tasks"),
        ("ab", "mn", None, "pooled"),
        ("ab", "mn", LEADERBOARD, "leads"),
    ],
)
def test_the_picture_suits_the_folder(runs, stored, methods, tasks, block, picture):
    records = [r for k, name in enumerate(methods) for task in tasks for r in runs(COSTS * 20**k, name, task)]
    sentence, shown = opening(write_report(stored(records, block)))
    assert shown == picture and re.search(r"\ba\b", sentence)


def test_an_ablation_opens_with_its_parts(runs, stored):
    records = runs(COSTS, settings={"method": {"without": []}})
    records += runs(20 * COSTS, settings={"method": {"without": ["memory"]}})
    assert opening(write_report(stored(records)))[1] == "ablations"


def test_one_run_opens_with_its_trajectory(runs, stored, ramp):
    start = {"mode": "only", "state": {"x": 0.5}, "duration": 10.0}
    found = runs([1], model_digest=ramp.digest, witness=start | {"duration": 20.0})
    missed = runs([], failed=[1], model_digest=ramp.digest, closest=start | {"distance": 9.5})
    pictures = [opening(write_report(stored(each, sources=[ramp])))[1] for each in (found, missed)]
    assert pictures == ["witnesses", "closest"]


def test_warnings_stay_on_top_while_details_fold_and_are_not_kept(runs, stored):
    records = [r for task in "mn" for r in runs(COSTS, "a", task) + runs(COSTS, "b", task, crashed=[1])]
    text = write_report(stored(records, LEADERBOARD)).with_name("summary.md").read_text("utf-8")
    assert text.index("runs of b on n crashed") < text.index("![leads]") < text.index("## Tasks by methods")
    assert re.findall(r"(?m)^## (.*)", text) == ["Tasks by methods"]
    kept = run_path(str(KEEP_REPORT))["without_details"](text)
    assert re.findall(r"!\[(.*?)\]", kept) == ["leads", "pooled"]
    assert "runs of b on n crashed" in kept and "<summary>Results" in text.replace(kept, "")
    assert "<summary>Results" not in kept and kept.count("<details>") == kept.count("</details>")


def test_studies_are_told_as_what_they_are(tmp_path, capsys):
    model = tmp_path / "ramp.yaml"
    model.write_text(
        "{variables: [x], parameters: {rate: 1}, horizon: 1, flow: {x: rate}, init: 0 <= x <= 1,"
        " requirements: {low: 'always[0,1](x < 1.8)'}}"
    )
    out = tmp_path / "out"
    named = falsbench.mine(model, "rate", (0, 2), simulations=60, out=out)
    unnamed = falsbench.mine(model, "top", (-3, 9), "always[0,1](x < top)", simulations=60, out=out)
    chance = falsbench.estimate(model, simulations=100, out=out)
    falsbench.shrink(model, chance.witness, simulations=20, out=out)
    page = write_report(out)
    printed = capsys.readouterr().out
    for text in (printed, page.read_text("utf-8")):
        assert f"ramp low {named.message.removeprefix('The requirement ')}" in text
        assert (
            f"value) fails at value = {unnamed.fails_at:.10g}, and holds at value = {unnamed.holds_at:.10g}"
            in text
        )
        assert f"fails is {chance.probability:.3g}," in text and "shrink simplified" in text
        assert "ERT" not in text and "probe" not in text
    assert opening(page)[1] == "mined"
    assert all(page.with_name(name).exists() for name in ("summary.csv", "summary.tex", "witnesses.csv"))
    with pytest.raises(InputError):
        compare(out)


def test_among_many_requirements_the_models_take_turns_to_be_drawn(runs, stored):
    records = [r for k in range(14) for r in runs([1], model="m", requirement=f"R{k}")]
    collection = collect(stored(records + runs([1], model="z", requirement="R")))
    replays = Replays(collection, run_code=False)
    assert not list(replays.witness_sheets(witness_exhibits(collection.groups)))  # the folder has no models
    *tried, rest = replays.notes
    assert len(tried) == 12 and "of z R is" in tried[-1] and "12 of 15 requirements" in rest
