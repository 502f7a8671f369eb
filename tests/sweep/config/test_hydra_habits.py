"""What users of Hydra are used to writing either takes effect or is refused by name. Nothing runs here."""

import time
from pathlib import Path

import pytest

from falsbench import InputError
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.overrides import parse_overrides
from falsbench.sweep.config.plan import make_plans

GLOBAL = "# @package _global_\n"


@pytest.fixture
def plans(tmp_path, monkeypatch):
    """The plans for a line of words. `experiment` is the text of one, and `files` are other configs."""
    monkeypatch.chdir(tmp_path)

    def make(line="", experiment=None, files=(), multirun=False):
        words, files = line.split(), dict(files)
        if experiment is not None:
            words, files = ["experiment=e", *words], {**files, "experiment/e": experiment}
        for name, text in files.items():
            (tmp_path / f"mine/{name}").parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / f"mine/{name}.yaml").write_text(text)
        catalog = Catalog("mine" if files else None)
        made = make_plans(Composer(catalog), parse_overrides(words, catalog), multirun)
        made[0].hydra.check()
        return made

    return make


def folders(made):
    return {plan.options.out.as_posix(): [c["model"]["name"] for c in plan.configs] for plan in made}


BOTH = "hydra: {run: {dir: one}, sweep: {dir: many}}"


@pytest.mark.parametrize(
    ("line", "experiment", "multirun", "folder"),
    [
        ("hydra.run.dir=a", None, False, "a"),
        ("hydra.sweep.dir=é,(b)", None, False, "é,(b)"),
        ("hydra.run.dir=. hydra.output_subdir=null hydra/job_logging=disabled out=o", None, False, "o"),
        ("out=${hydra:job.name}/${hydra:runtime.choices.method}", None, False, "falsbench/guided"),
        ("hydra.run.dir=r/${hydra.job.override_dirname} method.M=5", None, False, "r/method.M=5"),
        ("", GLOBAL + BOTH, False, "one"),
        ("", BOTH, True, "many"),
        ("hydra.run.dir=typed", BOTH, True, "typed"),
        ("out=typed", GLOBAL + BOTH, False, "typed"),
        ("hydra.run.dir=typed", "out: stated", False, "typed"),
        ("", "out: ${hydra:runtime.output_dir}/x\n" + BOTH, False, "one/x"),
        ("", "out: ${hydra:runtime.output_dir}", False, "results/runs/e"),
    ],
)
def test_hydras_output_folder_is_the_results_folder(plans, line, experiment, multirun, folder):
    (plan,) = plans(line, experiment, multirun=multirun)
    assert plan.options.out == Path(folder) and not plan.hydra.needs_jobs


def test_each_case_goes_to_the_folder_that_it_names(plans):
    made = plans("model=nav16,lorenz method.M=1,2 out=r/${model.name}")
    assert folders(made) == {"r/nav16": ["nav16"] * 2, "r/lorenz": ["lorenz"] * 2}
    assert len(plans("method.M=1,2,3 out=r/${now:%f}")) == 1


def test_the_seed_in_an_interpolation_is_one_seed(plans):
    made = plans("seed=range(4,6) method.M=${seed} out=r/${seed}")
    assert [(str(p.options.out.name), p.configs[0]["method"]["M"], p.configs[0]["seed"]) for p in made] == [
        ("4", 4, [4]),
        ("5", 5, [5]),
    ]


def test_hydras_resolver(plans, tmp_path):
    (plan,) = plans("model=file model.path=${hydra:runtime.cwd}/m.yaml model.cfg=${hydra:run.dir} out=o")
    assert Path(plan.configs[0]["model"]["path"]) == tmp_path / "m.yaml"
    assert plan.configs[0]["model"]["cfg"] == "o"


@pytest.mark.parametrize(("line", "limits"), [("", [5, 6]), ("method.M=7", [7])])
def test_sweeper_params_vary_each_case(plans, line, limits):
    text = "cases: [method=uniform, method=cmaes]\nhydra: {sweeper: {params: {method.M: '5,6'}}}"
    (plan,) = plans(line, GLOBAL + text)
    assert [(config["method"]["name"], config["method"]["M"]) for config in plan.configs] == [
        (name, limit) for limit in limits for name in ("uniform", "cmaes")
    ]


def test_callbacks_need_jobs_and_a_launcher_may_keep_its_files_apart(plans):
    assert plans("", "hydra: {callbacks: {mine: {_target_: a.b}}}")[0].hydra.needs_jobs
    (plan,) = plans("hydra/launcher=basic hydra.sweep.dir=jobs/${now:%Y} out=o")
    assert (plan.options.out, plan.job_folder) == (Path("o"), Path(f"jobs/{time.strftime('%Y')}"))


def test_a_grid_in_a_group_of_the_users(plans):
    grid = GLOBAL + "hydra: {sweeper: {params: {model: 'nav16,lorenz'}}}"
    assert folders(plans("+grid=big out=o", files={"grid/big": grid})) == {"o": ["nav16", "lorenz"]}


@pytest.mark.parametrize(("line", "limit"), [("", 3), ("size=4", 4), ("method.M=5", 5)])
def test_a_helper_key(plans, line, limit):
    (plan,) = plans(line, "size: 3\nmethod: {M: '${size}'}")
    assert plan.configs[0]["method"]["M"] == limit


NESTED = {
    "method/family/first": "name: first\n_target_: a.b",
    "method/stepper": "defaults: [step: small, _self_]\nname: stepper\n_target_: a.b",
    "method/step/small": "size: 1",
    "method/step/large": "size: 9",
}


@pytest.mark.parametrize(
    ("line", "experiment", "key", "values"),
    [
        ("method=family/first,uniform", None, "name", ["first", "uniform"]),
        ("method=stepper method/step=small,large", None, "step", [{"size": 1}, {"size": 9}]),
        ("method=stepper method/step=glob(l*)", None, "step", [{"size": 9}]),
        ("method/step=large", "cases: [method=stepper]", "step", [{"size": 9}]),
        ("method=uniform +method/step=large method.step.size=2", None, "step", [{"size": 2}]),
        ("method=uniform +method/step@method.pace=large", None, "pace", [{"size": 9}]),
    ],
)
def test_nested_groups(plans, line, experiment, key, values):
    (plan,) = plans(line, experiment, NESTED)
    assert [config["method"][key] for config in plan.configs] == values


def test_a_config_on_hydras_search_path(plans, tmp_path):
    (tmp_path / "far/method").mkdir(parents=True)
    (tmp_path / "far/method/distant.yaml").write_text("name: distant\n_target_: a.b")
    (plan,) = plans("hydra.searchpath=[file://far] method=distant")
    assert plan.configs[0]["method"]["name"] == "distant"


@pytest.mark.parametrize("word", ["~optimizer", "~optimizer=lbfgsb", "optimizer=null"])
def test_the_optimizer_can_be_removed(plans, word):
    assert "optimizer" not in plans(f"method=uniform ~experiment {word}")[0].configs[0]


@pytest.mark.parametrize(
    ("line", "experiment", "message"),
    [
        ("~model", None, "model: a run cannot do without"),
        ("~optimizer method=bounded", None, "method.optimizer: .*'optimizer' not found"),
        ("~method.M=3", None, "its value is 10000"),
        ("method=[uniform,cmaes]", None, "leave out the brackets"),
        ("method/step=large", None, "method/step"),
        ("out=a hydra.run.dir=b", None, "hydra.run.dir: both this and out"),
        ("out=r/${hydra:job.num}", None, "out: .*hydra.job.num"),
        ("hydra.job.chdir=true", None, "hydra.job.chdir: has no effect"),
        ("hydra.verbose=true", None, "hydra.verbose: has no effect"),
        ("hydra/job_logging=stdout", None, "hydra.job_logging.*: has no effect"),
        ("hydra.help.app_name=x", None, "hydra.help.app_name"),
        ("hydra.run.dri=x", None, "hydra.run.dri"),
        ("", "hydra: {run: {dri: x}}", "dri"),
        ("", GLOBAL + "hydra: {job: {env_set: {A: b}}}", "hydra.job.env_set.A: has no effect"),
        ("", GLOBAL + "hydra: {launcher: {n_jobs: 2}}", "n_jobs"),
        ("", "method:\n  N: ???", "method.N: Missing mandatory value"),
        ("", "hydra: {launcher: {n_jobs: 2}}", "n_jobs"),
        ("", "unused: 3", "unknown setting 'unused'"),
    ],
)
def test_what_cannot_take_effect_is_refused_by_name(plans, line, experiment, message):
    with pytest.raises(InputError, match=message):
        plans(line, experiment)


def test_hydras_settings_cannot_differ_between_cases(plans):
    files = {"method/odd": GLOBAL + "method: {name: odd, _target_: a.b}\nhydra: {run: {dir: x}}"}
    with pytest.raises(InputError, match=r"hydra\.run\.dir: this belongs to the whole sweep"):
        plans("method=uniform,odd", files=files)


def test_the_documented_experiment(plans, request):
    page = (request.config.rootpath / "docs/hydra.md").read_text(encoding="utf-8")
    made = plans("", page.split("```yaml\n")[1].split("```")[0])
    assert folders(made) == {"limits/nav16": ["nav16"] * 2, "limits/lorenz": ["lorenz"] * 2}
    assert [(c["method"]["M"], c["budget"]["sim_time"]) for c in made[0].configs] == [
        (100, 5000),
        (500, 5000),
    ]
