"""Every recipe loads, and can be simulated and judged."""

import re
from pathlib import Path

import pytest
import yaml

import falsbench

PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text(encoding="utf-8")
BASE, *CHANGES = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL))
RECIPES = dict(zip(re.findall(r"(?m)^### (.*)", PAGE), CHANGES, strict=True))
RECIPES |= {
    title: {"requirements": {"bounded": formula}}
    for title, formula in re.findall(r"(?m)^\| (.+) \| `(.+)` \|$", PAGE)
}


def load(recipe, folder):
    merged = {key: BASE.get(key, {}) | own if isinstance(own, dict) else own for key, own in recipe.items()}
    (folder / "loop.yaml").write_text(yaml.safe_dump(BASE | merged), encoding="utf-8")
    return falsbench.load_model(folder / "loop.yaml")


@pytest.mark.parametrize("title", RECIPES)
def test_it_loads(title, tmp_path):
    assert load(RECIPES[title], tmp_path).horizon == BASE["horizon"]


@pytest.mark.slow
@pytest.mark.parametrize("title", RECIPES)
def test_its_requirement_gets_a_verdict(title, tmp_path):
    model = load(RECIPES[title], tmp_path)
    run = falsbench.falsify(model, "uniform", simulations=3)
    end = falsbench.simulate(model, time=model.horizon, scenario=run.witness or run.closest)
    assert end.status == "done" and end.holds == (run.witness is None)
