import re
from pathlib import Path

import pytest

from falsbench import limits
from falsbench.evaluation.api import simulate
from falsbench.formulas.numeric import BORDER
from falsbench.readers.loading import builtin_models, load_model

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "models.md").read_text(encoding="utf-8")
THERMOSTAT, GRID = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)


def test_the_thermostat_can_get_too_cold(load_text):
    end = simulate(load_text(THERMOSTAT), {"temp": 20, "loss": 0.3}, 12, inputs={"outside": 0})
    assert end.mode == "on"
    assert end.state[0] < 17.5


def test_the_grid_leads_to_its_unsafe_cell(load_text):
    assert "cell_2_0" in [jump.target for jump in simulate(load_text(GRID), [0.5, 0.5, 0, 0], 10).jumps]


def test_the_stated_limits_and_tolerance_are_the_real_ones():
    page = (DOCS / "limits.md").read_text(encoding="utf-8")
    stated = {int(figure.replace(",", "")) for figure in re.findall(r"\b\d[\d,]*\b(?! MiB)", page)}
    stated |= {int(figure) << 20 for figure in re.findall(r"(\d+) MiB", page)}
    assert {value for name, value in vars(limits).items() if name.startswith("MAX_")} <= stated
    assert f"{BORDER:g}" in PAGE


@pytest.mark.parametrize("name", builtin_models())
def test_each_built_in_model_has_its_row(name):
    model = load_model(name)
    modes = " x ".join(str(len(part.modes)) for part in model.parts)
    row = f"| `{name}` | {len(model.variables)} | {modes} | {model.horizon:g} |"
    assert row in (DOCS / "benchmarks.md").read_text(encoding="utf-8")
