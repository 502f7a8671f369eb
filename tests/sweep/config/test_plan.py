"""From words to resolved configs. Nothing runs here."""

from functools import cache
from pathlib import Path

import pytest

from falsbench import InputError
from falsbench.sweep.config.budget import resolve_budget
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.overrides import parse_overrides, parse_seeds
from falsbench.sweep.config.plan import make_plans


@cache
def composer(folder, name):
    return Composer(Catalog(folder), name)


def plan(*words, folder=None, name="config"):
    chosen = composer(folder, name)
    (made,) = make_plans(chosen, parse_overrides(words, chosen.catalog))
    return made


def labels(made):
    return {(c["model"]["name"], c["method"].get("label", c["method"]["name"])) for c in made.configs}


@pytest.mark.parametrize(
    ("given", "seeds"),
    [
        (0, [0]),
        ("7", [7]),
        ("1,2,3", [1, 2, 3]),
        ("3, 1, 3", [3, 1]),
        ("[4,5]", [4, 5]),
        ("range(3)", [0, 1, 2]),
        ("range(1, 8, 3)", [1, 4, 7]),
        ([9, "range(1,3)"], [9, 1, 2]),
    ],
)
def test_seeds(given, seeds):
    assert parse_seeds(given) == seeds


@pytest.mark.parametrize(
    "given",
    [-1, 1.5, True, None, "", "a", "1..3", [], "range(5,1)", "range(0,1,0.5)", "'a'", "glob(*)", "1,"],
)
def test_bad_seeds(given):
    with pytest.raises(InputError, match=r"^seed: "):
        parse_seeds(given)


def test_seeds_are_no_dimension_of_the_grid():
    made = plan("method=bounded", "seed=range(1,101)", "method.T=10,20", "optimizer=lm,slsqp")
    assert [(c["method"]["label"], c["method"]["optimizer"]["name"]) for c in made.configs] == [
        (f"bounded T={length}", optimizer) for length in (10, 20) for optimizer in ("lm", "slsqp")
    ]
    assert all(config["seed"] == list(range(1, 101)) for config in made.configs)
    assert made.report is None and made.options.out.parent == Path("results/runs")


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("model.unsafe=x>=4.5", ["x>=4.5"]),
        ("model.unsafe='x >= 4.5'", ["x >= 4.5"]),
        ("model.unsafe=max(x, y) >= 1 and θ == 2", ["max(x, y) >= 1 and θ == 2"]),
        ("model.init=x>=1,min(x,y)>=2", ["x>=1", "min(x,y)>=2"]),
        ("model.path=mes modèles/l'été (2), a=b.yaml", ["mes modèles/l'été (2), a=b.yaml"]),
        ("model.cfg=C:\\new\\1.cfg", ["C:\\new\\1.cfg"]),
        ("model.parameters.θ=1e-3,2", [{"θ": 0.001}, {"θ": 2}]),
        ("+model.parameters.k=[1,2]", [{"k": [1, 2]}]),
        ("model.inputs.u.pieces=4", [{"u": {"pieces": 4}}]),
    ],
)
def test_values_need_no_inner_quotes_and_no_plus(word, values):
    key = word.partition("=")[0].split(".")[1]
    assert [config["model"][key] for config in plan("method=uniform", "model=file", word).configs] == values


def test_paths_and_names_can_be_swept(ramp_file):
    made = plan("method=uniform", "model=file", f"model.path={ramp_file},other.yaml", "out=1,2")
    assert [config["model"]["path"] for config in made.configs] == [str(ramp_file), "other.yaml"]
    assert made.options.out == Path("1,2")
    assert labels(plan("method=uniform", "model=glob(nav16*)")) == {
        ("nav16", "uniform"),
        ("nav16_tight", "uniform"),
    }


def test_the_papers_experiment():
    made = plan("experiment=paper")
    assert labels(made) == {
        ("nav16", label) for label in ("unbounded", *(f"bounded T={t}" for t in (1, 10, 20)))
    }
    assert all(config["seed"] == list(range(1, 101)) for config in made.configs)
    assert made.options.out == Path("results/runs/paper")
    assert [entry["mean_sim_time"] for entry in made.report["published"]] == [1937, 1260, 2935]


@pytest.mark.parametrize(
    ("words", "model", "expected"),
    [
        (["method=unbounded"], "nav16", ["unbounded"]),
        (["method.T=5"], "nav16", ["unbounded", "bounded T=5"]),
        (["method=bounded", "model=lorenz"], "lorenz", ["bounded T=1", "bounded T=10", "bounded T=20"]),
        (["method=uniform,unbounded"], "nav16", ["uniform", "unbounded"]),
    ],
)
def test_overrides_narrow_an_experiment(words, model, expected):
    made = plan("+experiment=paper", "seed=3", *words)
    assert labels(made) == {(model, label) for label in expected}
    assert all(config["seed"] == [3] for config in made.configs)


def test_the_leaderboard_has_both_norms_where_they_differ():
    made = plan("experiment=leaderboard", "model=nav16,lorenz", "method=cmaes")
    assert labels(made) == {
        ("nav16", "cmaes euclidean"),
        ("lorenz", "cmaes euclidean"),
        ("lorenz", "cmaes max"),
    }
    assert all(len(c["seed"]) == 20 and c["budget"]["horizons"] == 5000 for c in made.configs)


def test_the_leaderboard_has_the_same_twelve_tasks_for_every_rival_and_two_controls():
    cases = plan("experiment=leaderboard").configs

    def tasks(method):
        return {case["model"]["name"] for case in cases if case["method"]["name"] == method}

    assert len(tasks("uniform")) == 12 and tasks("guided") - tasks("uniform") == {
        "nav16_tight",
        "laub_loomis",
    }
    for rival in cases[0]["report"]["leaderboard"]["peers"]:
        assert tasks(rival) == tasks("uniform")


@pytest.mark.parametrize(
    "text",
    [
        "seed: range(1,4)\ncases: ['method=bounded method.T=3,4']",
        "seed: 1,2,3\ncases: [method=bounded method.T=3, method=bounded method.T=4]",
        "# @package _global_\ndefaults: [override /method: bounded]\nseed: [1, 2, 3]\n"
        "hydra: {sweeper: {params: {method.T: '3,4'}}}",
    ],
)
def test_a_users_experiment(text, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text)
    made = plan("experiment=mine", folder=str(tmp_path))
    assert [(c["method"]["T"], c["seed"]) for c in made.configs] == [(3, [1, 2, 3]), (4, [1, 2, 3])]
    assert made.report == {}


def test_a_users_primary_config(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [config, _self_, override method: uniform]\nseed: range(2,4)"
    )
    (config,) = plan(folder=str(tmp_path), name="mine").configs
    assert (config["method"]["name"], config["seed"]) == ("uniform", [2, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"seeds: 3\ncases: [method=uniform]", "mine: unknown setting 'seeds'; did you mean 'seed'"),
        (b"cases: [method=uniform method.X=1]", "cases: method.X: unknown setting"),
        (b"cases: method=uniform", "cases: expected a list"),
        (b"cases: [method=uniform out=elsewhere]", "cases: out: .* whole sweep"),
        (b"seed: 1\nseed: 2", r"duplicate key seed.*line 2"),
        (b"budget:\n\tsim_time: 1", r"mine\.yaml.*line 2"),
        (b"- 1", "its file must hold settings"),
        (b"# caf\xe9\nseed: 1", r"mine\.yaml.*UTF-8"),
        ("seed: 1".encode("utf-16"), r"mine\.yaml.*UTF-8"),
    ],
)
def test_a_bad_experiment(content, message, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        plan("experiment=mine", "method=uniform", folder=str(tmp_path))


@pytest.mark.parametrize(
    ("given", "sim_time", "wall_time"),
    [
        ({}, None, 120),
        ({"horizons": 50}, 200, 3600),
        ({"horizons": 50, "sim_time": 900, "wall_time": 2}, 900, 2),
        ({"wall_time": float("inf")}, None, None),
    ],
)
def test_budgets(given, sim_time, wall_time):
    assert resolve_budget(given, "m", 4.0) == {"sim_time": sim_time, "wall_time": wall_time}


def test_horizons_need_a_horizon():
    with pytest.raises(InputError, match=r"budget\.horizons: m has no horizon"):
        resolve_budget({"horizons": 5}, "m", None)


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r"C:\new\tank.yaml", r"C:\new\tank.yaml"),
        (r"\\server\share\1.yaml", r"\\server\share\1.yaml"),
        (r'"C:\my models\a.yaml"', r"C:\my models\a.yaml"),
        (r"my\ models/a.yaml", "my models/a.yaml"),
    ],
)
def test_a_path_under_cases_keeps_its_backslashes(written, path, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(f"cases:\n  - model=file model.path={written} seed=2")
    (config,) = plan("experiment=mine", folder=str(tmp_path)).configs
    assert (config["model"]["path"], config["seed"]) == (path, [2])


@pytest.mark.parametrize(
    ("words", "models"),
    [
        ("car.yaml model.unsafe=x>=1", [{"name": "file", "path": "car.yaml", "unsafe": "x>=1"}]),
        ("seed=2 a.YML b/c.xml", [{"name": "file", "path": "a.YML"}, {"name": "file", "path": "b/c.xml"}]),
        ("car.xml other.cfg", [{"path": "car.xml", "cfg": "other.cfg"}]),
        ("car.xml model.cfg=none", [{"cfg": "none"}]),
        ("car.xml model.cfg=none,b.cfg", [{"cfg": "none"}, {"cfg": "b.cfg"}]),
        ("car.py", [{"name": "python", "path": "car.py", "object": "model"}]),
        ("C:\\car.py:make", [{"name": "python", "path": "C:\\car.py", "object": "make"}]),
    ],
)
def test_a_file_stands_for_its_model(words, models):
    for config, model in zip(plan(*words.split()).configs, models, strict=True):
        assert model.items() <= config["model"].items()


@pytest.mark.parametrize(
    ("words", "message"), [("car.yaml model=nav16", "given twice"), ("a.yaml b.py", "different model=")]
)
def test_files_that_do_not_make_one_sweep(words, message):
    with pytest.raises(InputError, match=message):
        plan(*words.split())
