import math
import re
from pathlib import Path

from pytest import approx

from falsbench.evaluation.api import simulate

PAGE = Path(__file__).resolve().parents[3] / "docs" / "spaceex.md"


def test_the_example_in_the_manual(sx):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL))
    model = sx.read(blocks["xml"], blocks["ini"])
    end = simulate(model, {"h": 1}, 5, "filling")
    assert end.state == approx([4 * math.exp(-3)])
    assert model.system.contains(model.system.unsafe, model.system.state(end.state, end.mode))
