"""Crossed lists of cases, and how a command line narrows `experiment=arch`. Nothing runs here."""

from functools import cache

import pytest

from falsbench import InputError
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.overrides import parse_overrides
from falsbench.sweep.config.plan import make_plans

CROSSED = """\
cases:
  - tasks: [model=lorenz, "model=sc model.instance=1,2"]
    methods: ["method=guided model.opaque=false,true", method=cmaes method.M=7]
  - model=nav16 method=guided
"""
composer = cache(lambda folder: Composer(Catalog(folder)))


def plan(line, folder=None):
    chosen = composer(folder)
    (made,) = make_plans(chosen, parse_overrides(line.split(), chosen.catalog))
    return made


def tasks(made):
    return sorted(
        {tuple(c["model"][key] for key in ("name", "requirement", "instance")) for c in made.configs}
    )


def own(tmp_path, text, line=""):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "own.yaml").write_text(text)
    configs = plan(f"experiment=own {line}", str(tmp_path)).configs
    return [(c["model"]["name"], c["model"]["opaque"], c["method"]["name"]) for c in configs]


def test_lists_are_crossed_and_may_stand_beside_plain_lines(tmp_path):
    cases = own(tmp_path, CROSSED)
    assert len(cases) == 3 * 3 + 1 and cases.count(("sc", True, "guided")) == 2


def test_another_method_takes_the_place_of_whole_lines_of_methods(tmp_path):
    assert own(tmp_path, CROSSED, "method=uniform model=lorenz") == [("lorenz", False, "uniform")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cases: {a: [model=sc], b: [model=at]}", "model: given in more than one of a, b"),
        ("cases: {a: model=sc}", "cases: a: expected a list"),
        ("cases: [model=sc verify=true]", "belongs to the whole sweep"),
        ("export: xls", "unknown format 'xls'"),
        ("verify: 2", "true or false"),
    ],
)
def test_a_bad_experiment_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        own(tmp_path, text)


def test_keys_of_the_users_own_may_be_called_verify_and_export():
    options = plan("+verify=later +export=3").options
    assert (options.verify, options.exports) == (False, [])


def test_the_suite_has_every_task_and_says_that_wt_is_skipped():
    made = plan("experiment=arch method=uniform")
    assert len(tasks(made)) == len(made.configs) == 2 * (10 + 6 + 1 + 1 + 3) + 3 + 1
    assert made.skipped == ["wt is skipped, since it needs model.workspace= to take part."]
    assert (made.options.verify, made.options.exports) == (True, ["arch"])


def test_the_short_suite_keeps_the_slow_tasks_and_verifies_too():
    short = plan("experiment=arch_short method=guided model=nn,afc")
    assert tasks(short) == tasks(plan("experiment=arch method=guided model=nn,afc")) and short.options.verify


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("model=sc", [("sc", "SC", 1), ("sc", "SC", 2)]),
        ("model.requirement=AT2,AFC33 model.instance=2", [("afc", "AFC33", 2), ("at", "AT2", 2)]),
        ("model.instance=1 model=f16,pm", [("f16", "F16", 1), ("pm", "PM", 1)]),
        ("model.requirement=WT3 model.workspace=wt.mat", [("wt", "WT3", 1), ("wt", "WT3", 2)]),
    ],
)
def test_the_suite_is_narrowed_by_model_requirement_and_instance(line, expected):
    made = plan(f"experiment=arch method=guided seed=5 {line}")
    assert tasks(made) == expected and not made.skipped and made.configs[0]["seed"] == [5]


def test_wt_alone_is_refused_without_a_copy():
    with pytest.raises(InputError, match=r"needs model\.workspace=.*nothing to run"):
        plan("experiment=arch model=wt")
