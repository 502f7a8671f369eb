"""The package has all that docs/public-surface.md lists. It may have more."""

import inspect
import re
import runpy
from functools import reduce
from importlib.metadata import EntryPoint
from operator import attrgetter, getitem
from pathlib import Path
from pkgutil import resolve_name

import pytest
import yaml

import falsbench
from falsbench.evaluation.tally import Sketch
from falsbench.sweep.config import catalog
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.overrides import parse_overrides

TESTS = Path(__file__).parent
PAGE = (TESTS.parent / "docs/public-surface.md").read_text(encoding="utf-8")
FORMAT_1 = TESTS / "releases/bad1afe/results"
TANK = TESTS / "releases/bad1afe/tank.yaml"
accepts_every_call_of = runpy.run_path(TESTS.parent / "docs/tables.py")["accepts_every_call_of"]


def table(heading):
    """The rows under a heading of the page. A cell is the list of what it sets as code."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")][2:]
    assert rows
    return [[re.findall("`(.+?)`", cell) for cell in row] for row in rows]


def split_call(text):
    name, _, arguments = text.removesuffix(")").partition("(")
    return name, arguments


@pytest.mark.parametrize(
    ("function", "is_accepted"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a=0, b=1, new=0, c=2, **more: None, True),
        (lambda a, b=1: None, False),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=2, needed: None, False),
    ],
)
def test_only_additions_pass_for_the_same_arguments(function, is_accepted):
    assert accepts_every_call_of(function, "a, b=1, *, c=2") == is_accepted


@pytest.mark.parametrize(
    "call", [row[0][0] for row in table("Functions")], ids=lambda call: split_call(call)[0]
)
def test_functions(call):
    path, arguments = split_call(call)
    module, _, name = path.rpartition(".")
    assert name in resolve_name(module).__all__
    assert accepts_every_call_of(resolve_name(f"{module}:{name}"), arguments)


@pytest.mark.parametrize("module", ["falsbench", "falsbench.report", "falsbench.sweep"])
def test_every_export_exists_and_is_on_the_page(module):
    for name in resolve_name(module).__all__:
        assert resolve_name(f"{module}:{name}").__name__ == name and f"`{module}.{name}" in PAGE


def test_objects():
    model, inputs = falsbench.load_model(TANK, parameters={"leak": 0.5}), {"pump": 2}
    simulation = falsbench.simulate(model, [1, 0], 3, "filling", inputs, trace=True)
    objects = {
        "model": model,
        "simulation": simulation,
        "simulations": falsbench.simulate_many(model, [[1, 0]], 1, "filling", inputs),
        "jump": simulation.jumps[0],
        "trace": simulation.trace,
        "sketch": Sketch(),
        "verdict": falsbench.monitor("x > 0", {"t": [0], "x": [1]}),
    }

    def method(problem, simulator, rng):
        trajectory = simulator.run(problem.sample_init(rng), 1.0)
        objects.update(problem=problem, piece=problem.init[0], simulator=simulator, trajectory=trajectory)
        objects["judged"] = simulator.judge(problem.sample_init(rng), 0.01)

    objects["run"] = falsbench.falsify(model, method)
    for (kind,), _, members in table("Objects"):
        for name, arguments in map(split_call, members):
            member = attrgetter(name)(objects[kind])
            assert not arguments or accepts_every_call_of(member, arguments), f"{kind}.{name}"


@pytest.mark.parametrize(("name", "flags"), [(name, flags) for (name,), flags in table("Commands")])
def test_commands(command, name, flags):
    def refusal(flag):
        # Each command lacks a model or a folder, or meets a flag that it refuses, so none runs.
        required = {"run": [], "list": [], "simulate": ["nowhere", "--state", "x=1", "--time", "1"]}
        required["monitor"] = ["x > 0", "nowhere"]
        required |= {"convert": ["nowhere", "--out", "nowhere"], "mine": ["nowhere", "--find", "c=0,1"]}
        answer = command(name, *required.get(name, ["nowhere"]), flag, "--no-such-flag")
        assert answer.status == 2
        return answer.err.partition("usage:")[0]

    def is_unknown(flag):
        return bool(re.search(f"(unknown flag '|unrecognized arguments: ){flag}(?![\\w-])", refusal(flag)))

    assert is_unknown("--made-up")
    assert [flag for flag in flags if is_unknown(flag)] == []


@pytest.mark.parametrize(("choices", "keys"), table("Config keys"))
def test_config_keys(choices, keys):
    composer = Composer(catalog.Catalog())
    for choice in choices:
        config = composer.compose(parse_overrides([choice], composer.catalog))
        for key in keys:
            reduce(getitem, key.split("."), config)


@pytest.mark.parametrize(("choices", "target", "settings"), table("Methods and optimizers"))
def test_methods_and_optimizers(choices, target, settings):
    assert list(inspect.signature(resolve_name(*target)).parameters)[: len(settings)] == settings
    for group, name in (choice.split("=") for choice in choices):
        config = yaml.safe_load(catalog.built_in(group)[name].read_text(encoding="utf-8"))
        assert [config["_target_"]] == target and set(settings) <= set(config)


@pytest.mark.parametrize(("group", "key"), [(group, key) for (group,), (key,) in table("Entry points")])
def test_entry_points(monkeypatch, group, key):
    offered = {group: [EntryPoint("mine", "my_package:Mine", group)]}
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: offered.get(group, []))
    monkeypatch.setattr(catalog, "installed", catalog.installed.__wrapped__)
    assert "mine" in catalog.Catalog().names(key)


def test_record_fields(command):
    made_today = command("rerun", FORMAT_1, "--seed", 1).records[0]
    for record in (command("export", FORMAT_1).records[0], made_today):
        for field in (field for _, fields in table("Record fields") for field in fields):
            reduce(getitem, field.split("."), record)
